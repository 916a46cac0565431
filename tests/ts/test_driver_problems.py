"""The integrator on the driver's problems: every kind of pole and solver, tolerances, and the paper's networks."""
import functools
import re

import numpy as np

import support

STOCK = "-ts_type arkimex -ts_arkimex_type 5 -ts_adapt_type none -snes_type ksponly"
FROZEN = f"{STOCK} -ksp_type preonly -pc_type lu -snes_lag_jacobian -2 -snes_lag_jacobian_persists"
ITERATED = f"{STOCK} -ksp_type cg -pc_type jacobi -ksp_rtol 1e-13"  # in 3.25, FROZEN diverges on heat


def solve(tmp, args, ranks=1):
    output = support.run(support.DRIVER, f"{args} -ts_view -ts_view_solution binary:u.bin", ranks, cwd=tmp)
    return support.read_vec(tmp / "u.bin"), output


def check_poles(solver, tmp):
    """Against the polynomial method, which shares no solver with them."""
    if solver == "mumps":
        support.require("HAVE_MUMPS")
    problem = "-model gierer-meinhardt -grid 40 -ts_exprk_type etd3rk -phi_tol 1e-9 -ts_max_steps 2"
    exact, _ = solve(tmp, f"{problem} -phi_type polynomial", 2)
    for poles in "real", "rkfit", "best":
        u, output = solve(tmp, f"{problem} -phi_type rational -phi_poles {poles} -phi_solver {solver}", 2)
        assert np.abs(u - exact).max() < 1e-7 and f"solver: {solver}" in output, poles


test_poles_mumps = support.long(functools.partial(check_poles, "mumps"))
test_poles_amg = support.long(functools.partial(check_poles, "amg"))


def test_work_does_not_grow_with_the_mesh(tmp):
    for options in "-phi_solver direct", "-phi_solver amg -phi_poles rkfit":
        counts = []
        for size in 40, 160:
            _, output = solve(tmp, f"-model allen-cahn -grid {size} -ts_exprk_type sw2 -phi_tol 1e-8 {options}")
            counts.append([int(n) for n in re.search(r"solves: (\d+), with (\d+) iterations", output).groups()])
        assert max(counts)[0] <= 64 and all(fine <= 1.3 * coarse for coarse, fine in zip(*counts)), counts


def check_tolerances(problem, steps, slack, tmp, reference=FROZEN):
    exact, _ = solve(tmp, f"{problem} {reference} -ts_dt {1 / steps}")
    for digits in 3, 5, 8, 10:
        for method in "auto", "recycled -phi_solver amg", "rational -phi_solver amg":
            u, _ = solve(tmp, f"{problem} -ts_rtol 1e-{digits} -ts_atol 1e-{digits} -phi_type {method}")
            assert np.abs(u - exact).max() < slack * 10 ** -digits * max(1, np.abs(exact).max()), (digits, method)


test_tolerance_allen_cahn = functools.partial(check_tolerances, "-model allen-cahn -grid 48", 512, 10)
test_tolerance_gierer_meinhardt = functools.partial(check_tolerances, "-model gierer-meinhardt -grid 16", 8192, 10)
# A linear problem has only the error of its phi functions, which are given a small share of the tolerance.
test_tolerance_heat = functools.partial(check_tolerances, "-model heat -grid 48", 512, 0.2, reference=ITERATED)


def test_network(tmp):
    problem = f"-model allen-cahn -graph {support.shared('networks/minnesota.mtx')} -diffusion 5e3"
    exact, _ = solve(tmp, f"{problem} {FROZEN} -ts_dt {1 / 2048}")
    for method in "rational", "recycled", "recycled -phi_solver amg":
        u, _ = solve(tmp, f"{problem} -ts_rtol 1e-8 -ts_atol 1e-8 -phi_type {method}", 2)
        assert np.abs(u - exact).max() < 1e-6, method


def test_runs_repeat_exactly(tmp):
    first, second = (solve(tmp, "-model gierer-meinhardt -grid 48", 2)[0] for _ in range(2))
    assert np.array_equal(first, second)
