"""The built-in RKFIT poles in a time integration, against the poles that the paper used."""
import re

import support

PROBLEMS = ["-model allen-cahn -grid 50 -ts_exprk_type sw2 -ts_dt 0.5 -phi_tol 1e-8",
            "-model gierer-meinhardt -grid 40 -ts_exprk_type etd3rk -ts_dt 0.01 -ts_max_steps 4 -phi_tol 1e-9"]


def vectors_per_request(problem, poles):
    args = f"{problem} -ts_adapt_type none -phi_type rational -phi_poles '{poles}' -phi_converged_reason"
    return [int(count) for count in re.findall(r"CONVERGED_TOL after (\d+) vectors", support.run(support.DRIVER, args))]


def test_rkfit_needs_at_most_two_more_vectors_than_the_papers_poles(tmp):
    reference = support.shared("rkfit-35-30-poles.txt")
    for problem in PROBLEMS:
        ours, theirs = vectors_per_request(problem, "rkfit"), vectors_per_request(problem, reference)
        assert len(ours) == len(theirs) >= 4
        assert all(a <= b + 2 for a, b in zip(ours, theirs)), (problem, ours, theirs)


def test_a_fitted_file_serves_its_problem(tmp):
    support.run(support.BUILD / "bin" / "exprk-poles", "fit -interval 500 -times 0.25,0.5 -degree 16 -output own.txt",
                cwd=tmp)
    counts = vectors_per_request(PROBLEMS[0], tmp / "own.txt")
    assert len(counts) >= 4 and max(counts) <= 16  # no polynomial steps after the poles
