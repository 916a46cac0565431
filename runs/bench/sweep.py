"""Looks for cliffs in the cost: a tolerance that takes over twice the time of a tighter one.

Each problem of the race runs at three sizes and ten tolerances, with and without a Jacobian for its reaction, and with
and without its DM. Times are those of the processor. A cliff counts if it stays when the looser run is repeated.
The exit status is 1 if there is a cliff, a run that fails, or a series of which no run ends in time.
"""
import argparse
import concurrent.futures
import dataclasses
import itertools
import math
import re
import sys

from course import BUILD, SETTINGS, Course, tier_of

TOLERANCES = (1e-8, 1e-7, 1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2)
VARIANTS = {"as written": (), "no Jacobian": ("SWEEP_NO_JACOBIAN",), "no DM": ("SWEEP_NO_DM",),
            "neither": ("SWEEP_NO_JACOBIAN", "SWEEP_NO_DM")}
SIZES = ("small", "middle", "race")
CLIFF = 2.0  # times the seconds of a tighter tolerance
RESOLUTION = 0.02  # seconds: a shorter run counts as this long
OVERRUN = 5.0  # times the seconds of a tighter tolerance, after which a run is ended
REPEATS = 2


@dataclasses.dataclass
class Series:
    """The runs of one problem, size and variant."""
    name: str
    size: str
    variant: str
    seconds: dict[float, float] = dataclasses.field(default_factory=dict)  # infinite for a run that was ended
    failed: list[float] = dataclasses.field(default_factory=list)

    def course(self) -> Course:
        course = Course(self.name, self.size == "small", 1, True, BUILD, variant=VARIANTS[self.variant])
        if self.size == "middle":
            course.size = between(course.problem["small"], course.problem["size"])
        return course

    def fastest_tighter(self, tolerance: float) -> float:
        """The tighter tolerance with the least time, or 0 if none has finished."""
        return min((t for t, seconds in self.seconds.items() if t < tolerance and seconds < math.inf),
                   key=lambda t: self.seconds[t], default=0)

    def is_cliff(self, tolerance: float) -> bool:
        tighter = self.fastest_tighter(tolerance)
        return bool(tighter) and self.seconds[tolerance] > CLIFF * max(self.seconds[tighter], RESOLUTION)

    def faults(self) -> int:
        endless = min(self.seconds.values()) == math.inf
        return sum(endless or t in self.failed or self.is_cliff(t) for t in TOLERANCES)

    def measure(self, tolerance: float, patience: float) -> None:
        tighter = self.fastest_tighter(tolerance)
        limit = OVERRUN * max(self.seconds[tighter], RESOLUTION) if tighter else patience
        run, _ = self.course().solve("exprk", tolerance, limit, 1)
        self.seconds[tolerance] = min(self.seconds.get(tolerance, math.inf), run.seconds)
        if run.status == "failed":
            self.failed.append(tolerance)

    def sweep(self, patience: float) -> "Series":
        for tolerance in TOLERANCES:
            self.measure(tolerance, patience)
            for _ in range(REPEATS):
                if tolerance not in self.failed and self.is_cliff(tolerance):
                    self.measure(tolerance, patience)
        return self

    def cell(self, tolerance: float) -> str:
        seconds = self.seconds[tolerance]
        text = "failed" if tolerance in self.failed else "ended" if seconds == math.inf else f"{seconds:.3g}"
        return f"**{text}**" if self.is_cliff(tolerance) else text


def between(small: str, large: str) -> str:
    """The options of a size at the geometric mean. Each number is odd, as some problems demand."""
    numbers = iter(re.findall(r"\d+", small))
    return re.sub(r"\d+", lambda found: str(round(math.sqrt(int(found[0]) * int(next(numbers)))) | 1), large)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("words", nargs="*", help="only the problems whose names hold one of these")
    add("--size", choices=SIZES, action="append", help="only this size")
    add("--variant", choices=VARIANTS, action="append", help="only this variant")
    add("--patience", type=float, default=120, metavar="SECONDS", help="for a run with no tighter one to compare with")
    add("--jobs", type=int, default=1, help="runs at a time")
    return parser.parse_intermixed_args()


def main() -> None:
    options = parse()
    names = [name for name in SETTINGS["problems"]
             if tier_of(name) == "standard" and any(word in name for word in options.words or [""])]
    wanted = [Series(name, size, variant) for size, name, variant in
              itertools.product(options.size or SIZES, names, options.variant or VARIANTS)]
    # A network has no middle size
    wanted = [s for s in wanted if not s.course().lacks() and (s.size != "middle" or "-graph" not in s.course().size)]
    if not wanted:
        sys.exit(f"no such problem; there are {', '.join(SETTINGS['problems'])}")
    print("| problem | size | variant |", " | ".join(f"{t:g}" for t in TOLERANCES), "|")
    print("|---" * (3 + len(TOLERANCES)) + "|")
    faults = 0
    with concurrent.futures.ThreadPoolExecutor(options.jobs) as pool:
        for s in pool.map(lambda series: series.sweep(options.patience), wanted):
            print(f"| {s.name} | {s.size} | {s.variant} |", " | ".join(map(s.cell, TOLERANCES)), "|", flush=True)
            faults += s.faults()
    print(f"\n{faults} cliffs or failures in {len(wanted) * len(TOLERANCES)} runs")
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
