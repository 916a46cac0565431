"""Time to reach a given error: exprk at its default options against the best stock settings.

Every entrant runs down a ladder of tolerances, or of fixed steps, until it reaches the error. That run is then
repeated, in turns with the other winners, and the least time counts. Writes build/bench/race.png.
"""
import argparse
import dataclasses
import json
import math
import pathlib
import sys
from typing import Iterator, Optional

import numpy as np

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2] / "scripts"))
import launch  # noqa: E402

OUT = launch.BUILD / "bench"
HERE = pathlib.Path(__file__).parent
SETTINGS = json.loads((HERE / "race.json").read_text())
KINDS = ("exprk", "adaptive", "frozen")


@dataclasses.dataclass
class Result:
    entrant: str
    options: str
    rung: str
    error: float
    seconds: float


def expand(entrant: str) -> str:
    return " ".join(SETTINGS["words"][word] for word in entrant.split())


def ladder(kind: str, problem: dict) -> Iterator[tuple[str, str]]:
    for i in range(14):
        if kind == "frozen":
            steps = problem["fewest_steps"] << i
            yield f"{steps} steps", f"{expand('frozen')} -ts_dt {1 / steps}"
        else:
            tolerance = f"{problem['loosest'] * 10 ** (-i / 2):.1e}"
            yield f"tolerance {tolerance}", f"-ts_rtol {tolerance} -ts_atol {tolerance}"


def reference(name: str, model: str, problem: dict) -> np.ndarray:
    """A stock integrator at a step far below the one that the race needs; kept from run to run."""
    path = OUT / f"reference-{name}.npy"
    if not path.exists():
        options = f"{expand(problem['reference'])} {expand('frozen')} -ts_dt {1 / problem['reference_steps']}"
        np.save(path, launch.drive(f"{model} {options}").state)
    return np.load(path)


def descend(kind: str, entrant: str, model: str, problem: dict, exact: np.ndarray, limit: float) -> list[Result]:
    """The runs of an entrant, until it reaches the error or is slower than the limit."""
    results = []
    for rung, options in ladder(kind, problem):
        options = f"{model} {expand(entrant)} {options}"
        try:
            run = launch.launch(launch.BUILD / "bin" / "exprk", options, timeout=1.2 * limit + 2)
        except RuntimeError:
            continue  # too long a step, or too loose a tolerance, for it to be stable
        if run is None:
            break
        results.append(Result(entrant, options, rung, float(np.abs(run.state - exact).max()),
                              run.figure("solve seconds")))
        print(f"  {kind:9}{entrant:34}{rung:19} error {results[-1].error:.1e} {results[-1].seconds:7.2f} s", flush=True)
        stalled = len(results) > 4 and results[-1].error > results[-5].error / 2  # on its linear solver's tolerance
        if results[-1].error <= problem["error"] or results[-1].seconds > limit or stalled:
            break
    return results


def race(name: str, problem: dict, search: bool, repeats: int) -> Optional[dict[str, list[Result]]]:
    model = problem["options"].format(networks=launch.NETWORKS)
    if "-graph" in model and not launch.NETWORKS.is_dir():
        print(f"{name}: skipped, since {launch.NETWORKS} is absent; set EXPRK_NETWORKS")
        return None
    print(f"{name}, to an error of {problem['error']:g}", flush=True)
    exact = reference(name, model, problem)
    best: dict[str, list[Result]] = {}
    for kind in KINDS:
        entrants = ["exprk"] if kind == "exprk" else problem[kind] + (SETTINGS["search"][kind] if search else [])
        for entrant in dict.fromkeys(entrants):
            limit = best[kind][-1].seconds if kind in best else 60
            results = descend(kind, entrant, model, problem, exact, limit)
            if results and results[-1].error <= problem["error"] and results[-1].seconds < limit:
                best[kind] = results
    for _ in range(repeats):
        for *_, winner in best.values():
            winner.seconds = min(winner.seconds, launch.drive(winner.options).figure("solve seconds"))
    return best


def draw(races: dict[str, dict[str, list[Result]]]) -> None:
    import matplotlib
    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(races), figsize=(3.3 * len(races), 3.6), squeeze=False, layout="constrained")
    for axis, (name, best) in zip(axes[0], races.items()):
        for kind, results in best.items():
            label = kind if kind == "exprk" else f"{kind}: {results[-1].entrant}"
            axis.loglog([r.error for r in results], [r.seconds for r in results], "o-", label=label)
        axis.axvline(SETTINGS["problems"][name]["error"], color="gray", linestyle=":")
        axis.set(title=name, xlabel="largest error at t = 1")
        axis.legend(fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
    axes[0, 0].set_ylabel("seconds")
    figure.savefig(OUT / "race.png", dpi=90)


def report(races: dict[str, dict[str, list[Result]]]) -> None:
    print("\n| problem | exprk | best adaptive | ratio | best frozen | ratio |\n|---|---|---|---|---|---|")
    ratios = []
    for name, best in races.items():
        ours, *peers = (best[kind][-1] for kind in KINDS)
        ratios.append([peer.seconds / ours.seconds for peer in peers])
        cells = [f"{p.seconds:.2f} s ({p.entrant}, {p.rung}) | {r:.1f}" for p, r in zip(peers, ratios[-1])]
        print(f"| {name} | {ours.seconds:.2f} s ({ours.rung}) | {' | '.join(cells)} |")
    means = [math.prod(column) ** (1 / len(column)) for column in zip(*ratios)]
    print(f"| geometric mean | | | {means[0]:.1f} | | {means[1]:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--search", action="store_true", help="try all stock settings, not only the past winners")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("problems", nargs="*", default=list(SETTINGS["problems"]))
    options = parser.parse_args()
    OUT.mkdir(parents=True, exist_ok=True)
    results = {name: race(name, SETTINGS["problems"][name], options.search, options.repeats)
               for name in options.problems}
    races = {name: best for name, best in results.items() if best}
    report(races)
    draw(races)


if __name__ == "__main__":
    main()
