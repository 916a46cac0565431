"""Runs the experiments of Bergermann and Stoll, and draws them into build/paper.

An experiment is a PETSc option file. Its first comment is the title, and further comments say what varies:
"quick:" and "full:" list the cases, parted by |; each "series NAME:" is a curve; "figure:" names the kind of picture.
"""
import argparse
import pathlib
import re
import subprocess
import sys
from typing import Any, Iterator, Optional

import matplotlib
import numpy as np

matplotlib.use("Agg")
import matplotlib.pyplot as plt  # noqa: E402

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2] / "scripts"))
import launch  # noqa: E402

OUT = launch.BUILD / "paper"


class Experiment:
    def __init__(self, path: pathlib.Path, size: str, ranks: int, limit: float) -> None:
        self.path, self.ranks, self.limit, self.text = path, ranks, limit, path.read_text()
        self.title = self.text.splitlines()[0][2:]
        self.series = re.findall(r"^# series (.*?): (.*)", self.text, re.M)
        self.cases = []
        for case in " | ".join(self.field(size)).format(networks=launch.NETWORKS).split(" | "):
            absent = [word for word in case.split() if word.endswith(".mtx") and not pathlib.Path(word).exists()]
            if absent:
                print(f"  skipped {absent[0]}, which is absent; EXPRK_NETWORKS names the folder")
            else:
                self.cases.append(case)

    def field(self, name: str) -> list[str]:
        return re.findall(rf"^# {name}: (.*)", self.text, re.M)

    def run(self, options: str) -> Optional[launch.Run]:
        """None if the method does not converge within the limit, which is a result too."""
        try:
            return launch.launch(launch.BUILD / "bin" / "exprk", f"-options_file {self.path} {options}", self.ranks,
                                 self.limit)
        except RuntimeError as error:
            if "cannot step" not in str(error):
                raise
            return None

    def curves(self, cases: list[str]) -> Iterator[tuple[str, list[launch.Run]]]:
        for i, (name, options) in enumerate(self.series):
            runs = []
            for j, case in enumerate(cases):
                if sys.stdout.isatty():
                    print(f"  run {i * len(cases) + j + 1} of {len(self.series) * len(cases)}\r", end="", flush=True)
                runs.append(self.run(f"{case} {options}"))
            missing = f" ({runs.count(None)} did not finish)" if None in runs else ""
            yield name + missing, [run for run in runs if run]

    def axes(self, count: int) -> Any:
        figure, axes = plt.subplots(1, count, figsize=(max(6.5, 3.6 * count + 1.5), 3.6), squeeze=False,
                                    layout="constrained")
        figure.suptitle(self.title)
        return axes[0]

    def save(self, axis: Any) -> None:
        axis.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        axis.figure.savefig(OUT / f"{self.path.stem}.png", dpi=80)
        plt.close(axis.figure)


def show(name: str, **rows: Any) -> None:
    print(f"  {name:42}", *(f"{key}: {' '.join(f'{x:.3g}' for x in row)};" for key, row in rows.items()), flush=True)


def sizes(experiment: Experiment) -> None:
    left, right = experiment.axes(2)
    for i, (name, runs) in enumerate(experiment.curves(experiment.cases)):
        n, seconds = [len(run.state) for run in runs], [run.figure("solve seconds") for run in runs]
        vectors = [run.figure("basis vectors") / run.figure("requests") for run in runs if "requests" in run.output]
        left.loglog(n[:len(vectors)], vectors, f"C{i}o-")
        right.loglog(n, seconds, f"C{i}o-", label=name)
        show(name, n=n, vectors=vectors, seconds=seconds)
    for axis in left, right:
        axis.tick_params(axis="x", which="minor", labelbottom=False)
    left.set(xlabel="n", ylabel="basis vectors per request")
    right.set(xlabel="n", ylabel="seconds")
    experiment.save(right)


def steps(experiment: Experiment) -> None:
    axis, = experiment.axes(1)
    for i, (name, runs) in enumerate(experiment.curves(experiment.cases)):
        seconds = [run.figure("solve seconds") for run in runs]
        axis.plot([run.figure("steps") for run in runs], seconds, f"C{i // 2}o{'--' if i % 2 else '-'}", label=name)
        show(name, seconds=seconds)
    axis.set(xlabel="steps", ylabel="seconds")
    experiment.save(axis)


def orders(experiment: Experiment) -> None:
    axis, = experiment.axes(1)
    case, h = experiment.cases[0], 0.5 ** np.arange(1, 7)
    exact = launch.drive(f"-options_file {experiment.path} {case} {' '.join(experiment.field('reference'))}").state
    for name, runs in experiment.curves([f"{case} -ts_dt {step}" for step in h]):
        errors = np.array([np.abs(run.state - exact).max() for run in runs])
        axis.loglog(h, errors, "o-", label=name)
        show(name, orders=np.log2(errors[:-1] / errors[1:]))
    axis.set(xlabel="h", ylabel="largest error at t = 1")
    experiment.save(axis)


def estimate(experiment: Experiment) -> None:
    axes = experiment.axes(len(experiment.cases))
    for axis, case in zip(axes, experiment.cases):
        for i, (name, options) in enumerate(experiment.series):
            run = launch.launch(launch.BUILD / "runs" / "estimate", f"-options_file {experiment.path} {case} {options}")
            assert run
            m, estimates, errors = np.loadtxt(run.output.splitlines()).T
            axis.semilogy(m, errors, f"C{i}o-", label=f"error, {name}")
            axis.semilogy(m, estimates, f"C{i}x--", label="estimate")
            ratios = (estimates / errors)[errors > 1e-12]
            show(f"{case}, {name}", estimate_over_error=[ratios.min(), ratios.max()])
        axis.set(title=case.split()[1], xlabel="dimension")
    experiment.save(axes[-1])


def patterns(experiment: Experiment) -> None:
    series = OUT / f"{experiment.path.stem}.pvd"
    launch.drive(f"-options_file {experiment.path} {experiment.cases[-1]} -output {series}", experiment.ranks)
    subprocess.run([launch.BUILD / "bin" / "exprk-plot", series, "-o", series.with_suffix(".png")], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", choices=["quick", "full"], default="quick")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--limit", type=float, default=150, help="seconds after which a run of a curve is given up")
    parser.add_argument("words", nargs="*", help="run only the experiments whose names hold one of these")
    options = parser.parse_args()
    OUT.mkdir(parents=True, exist_ok=True)
    paths = [path for path in sorted(pathlib.Path(__file__).resolve().parent.glob("*.opts"))
             if not options.words or any(word in path.stem for word in options.words)]
    kinds = {function.__name__: function for function in (sizes, steps, orders, estimate, patterns)}
    for i, path in enumerate(paths, 1):
        print(f"[{i}/{len(paths)}] {path.stem}", flush=True)
        experiment = Experiment(path, options.size, options.ranks, options.limit)
        if experiment.cases:
            kinds[(experiment.field("figure") or ["sizes"])[0]](experiment)
    print(f"The figures are in {OUT}")


if __name__ == "__main__":
    main()
