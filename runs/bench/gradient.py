"""Time to an error of 1e-6 in a gradient: exprk against the types of PETSc that have an adjoint.

The program is PETSc's Gray-Scott tutorial ex5adj, and the time is that of TSSolve() and TSAdjointSolve() together.
"""
import argparse
import math
import pathlib

from course import BUILD, Course
from ladder import Ladder

TARGET = 1e-6
PATIENCE = 30  # seconds
RUN = ("ex5adj -implicitform 0 -ts_max_steps 100000 -ts_trajectory_type memory -ts_trajectory_solution_only 0 "
       "-da_grid_x {0} -da_grid_y {0}")
PEERS = {"rk5": 8, "rk8": 7, "rk3": 8, "cn": 4}  # with the rung at which each starts


class Gradient(Course):
    """The name is the size of the grid."""

    @property
    def problem(self) -> dict:
        return {"run": RUN.format(self.name), "size": "", "references": [["rk5", 1e-10], ["rk8", 1e-9]]}

    def command(self, racer: str, tolerance: float) -> list[str]:
        if racer != "cn":
            return super().command(racer, tolerance)
        # It has no error estimate, and its error goes as the square of the step.
        return [*super().command("", tolerance), "-ts_type", "cn", "-ts_dt", f"{100 * math.sqrt(tolerance):g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", type=int, default=128, help="points on each side")
    parser.add_argument("--cpu", action="store_true", help="time by the processor, on a busy machine")
    parser.add_argument("--references", type=pathlib.Path, default=BUILD / "bench" / "references")
    options = parser.parse_args()
    course = Gradient(str(options.grid), False, 1, options.cpu, options.references)
    print(f"gradient of Gray-Scott on {options.grid} x {options.grid}", flush=True)
    course.prepare()
    ours, peers, best = Ladder("exprk"), [], float(PATIENCE)
    ours.walk(course, TARGET, 6, PATIENCE)
    for racer, rung in PEERS.items():
        peers.append(Ladder(racer))
        peers[-1].walk(course, TARGET, rung, best)
        best = min(best, peers[-1].time(TARGET))
    peer = min(peers, key=lambda ladder: ladder.time(TARGET))
    print(f"\nTo an error of {TARGET:g} in the gradient: exprk {ours.time(TARGET):.2f} s, "
          f"{peer.racer} {peer.time(TARGET):.2f} s")
    reached = ours.bracket(TARGET)
    if reached is not None:
        run = ours.runs[reached]
        print(f"At the tolerance 1e-{reached}, exprk's adjoint takes "
              f"{run.adjoint / (run.seconds - run.adjoint):.1f} times as long as its forward solve")


if __name__ == "__main__":
    main()
