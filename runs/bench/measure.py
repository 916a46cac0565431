"""The measurements other than the race: how work, time, memory and messages grow, and SLEPc's MFN types."""
import argparse
import pathlib
import sys

import numpy as np
import scipy.io
import scipy.sparse

from course import Course

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2] / "scripts"))
import launch  # noqa: E402

SIZES = {"allen-cahn": (380, 1200), "gierer-meinhardt": (128, 405), "heat": (48, 103), "elements": (21, 47)}


def tolerance(value: float) -> str:
    return f"-ts_rtol {value} -ts_atol {value}"


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def mesh() -> None:
    """Solves as the mesh is refined, and their share of the time."""
    row("grid", "set-ups", "solves", "seconds", "share of set-up and solves")
    for size in 50, 100, 200, 400, 800:
        run = launch.drive(f"-grid {size} -ts_exprk_type sw2 -ts_dt 0.5 -phi_tol 1e-8 -phi_solver direct -log_view")
        share = (run.event("PhiShiftSetUp")[1] + run.event("PhiShiftSolve")[1]) / run.event("TSStep")[1]
        row(size, run.figure("set-ups"), run.figure("solves"), run.figure("solve seconds"), f"{share:.0%}")


def size() -> None:
    """The race's problems at 1e-6 with default options: ten times the unknowns, and those on two ranks."""
    row("problem", "unknowns", "seconds", "MiB", "unknowns", "seconds", "MiB", "growth", "on two ranks", "speed-up")
    for name, grids in SIZES.items():
        runs = []
        for grid, ranks in (grids[0], 1), (grids[1], 1), (grids[1], 2):
            course = Course(name, False, ranks, False, launch.BUILD, size=f"-grid {grid}")
            runs.append(course.solve("exprk", 1e-6, 600, ranks))
        (small, few), (large, many), (paired, _) = runs
        row(name, len(few), small.seconds, small.mib, len(many), large.seconds, large.mib,
            large.seconds / small.seconds, paired.seconds, large.seconds / paired.seconds)


def memory() -> None:
    """Two large runs; the second needs 14 GB."""
    row("run", "seconds", "MiB")
    for options in "-model gierer-meinhardt -grid 400 -phi_solver direct", "-grid 3000 -phi_solver amg":
        run = launch.drive(f"{options} {tolerance(1e-5)}")
        row(options, run.figure("solve seconds"), int(run.figure("peak memory MiB")))


def messages() -> None:
    """Counts per attempted step, for a model of scaling. The ranks may outnumber the cores."""
    row("ranks", "attempts", "cycles", "products", "reductions", "messages per rank", "flops per unknown")
    for ranks in 1, 2, 4, 8:
        run = launch.drive(f"-grid 240 -phi_solver amg {tolerance(1e-6)} -log_view", ranks)
        attempts = run.figure("steps") + run.figure("rejected steps")
        _, _, flops, sent, reductions = (value / attempts for value in run.event("TSStep"))
        products = sum(run.event(name)[0] for name in ("MatMult", "MatMultAdd", "PhiProduct")) / attempts
        row(ranks, attempts, run.figure("solves") / attempts, products, reductions, sent / ranks,
            round(flops * ranks / 240 ** 2))


def write_laplacian(name: str) -> pathlib.Path:
    weights = scipy.sparse.csr_matrix(scipy.io.mmread(launch.NETWORKS / f"{name}.mtx"))
    matrix = scipy.sparse.csr_matrix(scipy.sparse.diags(np.ravel(weights.sum(1))) - weights)
    matrix.sort_indices()
    path = launch.BUILD / f"{name}.bin"
    with open(path, "wb") as file:
        header = [1211216, *matrix.shape, matrix.nnz]  # the first number marks a matrix in PETSc's binary format
        np.concatenate([header, np.diff(matrix.indptr), matrix.indices]).astype(">i4").tofile(file)
        matrix.data.astype(">f8").tofile(file)
    return path


def exponential() -> None:
    """One exp(-tA)b at tolerance 1e-8; the least time of three runs, or of one that takes over a second."""
    if not launch.NETWORKS.is_dir():
        print(f"skipped, since {launch.NETWORKS} is absent; set EXPRK_NETWORKS")
        return
    row("network", "-mfn_type", "seconds", "relative difference from the first row")
    for name, time in ("luxembourg_osm", 12500), ("usroads_subset", 125):
        problem, states = f"-file {write_laplacian(name)} -time {time} -mfn_max_it 10000", []
        for method in "ratkrylov", "ratkrylov -phi_type polynomial", "expokit", "krylov", "krylov -mfn_ncv 120":
            seconds: list[float] = []
            while len(seconds) < 3 and sum(seconds) < 1:
                run = launch.launch(launch.BUILD / "runs" / "exponential", f"{problem} -mfn_type {method}")
                assert run
                seconds.append(run.figure("solve seconds"))
                states.append(run.state)
            row(name, method, min(seconds), float(np.linalg.norm(states[-1] - states[0]) / np.linalg.norm(states[0])))


def main() -> None:
    parts = {function.__name__: function for function in (mesh, size, memory, messages, exponential)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    for name in parser.parse_args().parts:
        print(f"\n{name}: {parts[name].__doc__}")
        parts[name]()


if __name__ == "__main__":
    main()
