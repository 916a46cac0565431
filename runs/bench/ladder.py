"""One racer's runs on one problem at the tolerances 10^-rung, and the time to a given error that follows from them."""
import dataclasses
import math
from typing import Optional

from course import Course, Run

LOOSEST, TIGHTEST = 2, 12
# A rung that brackets a target may take this much longer than the time at the target.
OVERSHOOT = 1.6


@dataclasses.dataclass
class Ladder:
    racer: str
    runs: dict[int, Run] = dataclasses.field(default_factory=dict)

    def bracket(self, target: float) -> Optional[int]:
        """The loosest rung that reaches the target."""
        return min((rung for rung, run in self.runs.items() if run.error <= target), default=None)

    def deciding(self, target: float) -> list[int]:
        """The rungs between which the time is interpolated; only one if the looser did not finish."""
        rung = self.bracket(target)
        if rung is None:
            return []
        looser = self.runs.get(rung - 1)
        return [rung - 1, rung] if looser and looser.status == "finished" else [rung]

    def time(self, target: float) -> float:
        """Linear in the logarithms of time and error, and never above a run that reaches the target."""
        times = [run.seconds for run in self.runs.values() if run.error <= target]
        pair = [self.runs[rung] for rung in self.deciding(target)]
        if len(pair) == 2 and pair[0].seconds < pair[1].seconds:
            share = math.log(pair[0].error / target) / math.log(pair[0].error / pair[1].error)
            times.append(pair[0].seconds * (pair[1].seconds / pair[0].seconds) ** share)
        return min(times, default=math.inf)

    def climb(self, course: Course, rung: int, limit: float) -> None:
        """Runs a rung, and keeps the least time."""
        run, kept = course.run(self.racer, 10.0 ** -rung, limit), self.runs.get(rung)
        if kept is None or run.seconds < kept.seconds:
            self.runs[rung] = run
        figures = f"error {run.error:.1e} {run.seconds:7.3f} s {run.mib:5} MiB {run.steps:6} + {run.rejected} steps"
        print(f"  {self.racer:32} 1e-{rung:<3}{figures if run.status == 'finished' else run.status}", flush=True)

    def all_are(self, status: str, *rungs: int) -> bool:
        return all(rung in self.runs and self.runs[rung].status == status for rung in rungs)

    def walk(self, course: Course, target: float, rung: int, best: float) -> None:
        """From the given rung until neighbours bracket the target, or the time `best` cannot be beaten."""
        low, high = LOOSEST - 1, TIGHTEST + 1  # the target lies between these rungs
        while low + 1 < high:
            rung = max(low + 1, min(high - 1, rung))
            if rung not in self.runs:
                self.climb(course, rung, OVERSHOOT * best)
            run = self.runs[rung]
            if run.error <= target or run.status == "late":
                high = rung
                rung -= 1 if run.status == "late" else max(1, round(math.log10(target / run.error)))
                if self.all_are("late", high, high + 1):
                    return
            elif run.status == "failed":
                low, rung = rung, rung + 1
                if self.all_are("failed", low - 2, low - 1, low):
                    return
            elif run.seconds > best:
                return
            else:
                low, rung = rung, rung + max(1, round(math.log10(run.error / target)))
