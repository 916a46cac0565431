"""The plug-in in a program that knows nothing of it, against stock ARKIMEX."""
import functools
import os
import pathlib
import re
import subprocess

import numpy as np

import stock
import support

PROGRAM = support.BUILD / "tests" / "programs" / "allen_cahn"
EXPRK = f"{stock.PLUG_IN} -ts_type exprk"


def solve(tmp, args, ranks=1):
    output = support.run(PROGRAM, f"{args} -ts_view_solution binary:u.bin -malloc_dump", ranks, cwd=tmp)
    assert " bytes " not in output, output
    return support.read_vec(tmp / "u.bin"), output


def reference(tmp):
    return solve(tmp, "-ts_type arkimex -ts_arkimex_type 5 -ts_adapt_type none -ts_dt 0.00390625 -snes_type ksponly "
                 "-pc_type lu -snes_lag_jacobian -2 -snes_lag_jacobian_persists")[0]


def test_orders(tmp):
    exact = reference(tmp)
    for order, scheme in enumerate(("euler", "sw2", "etd3rk", "krogstad4"), 1):
        errors = [np.abs(solve(tmp, f"{EXPRK} -ts_exprk_type {scheme} -ts_dt {h} -phi_tol 1e-13")[0] - exact).max()
                  for h in (1 / 32, 1 / 64)]
        assert abs(np.log2(errors[0] / errors[1]) - order) < 0.15, (scheme, errors)


def check_solver(solver, tmp):
    if solver == "mumps":
        support.require("HAVE_MUMPS")
    exact = reference(tmp)
    for ranks in 1, 2, 3:
        u, _ = solve(tmp, f"{EXPRK} -ts_exprk_type krogstad4 -ts_dt 0.03125 -phi_tol 1e-10 -phi_solver {solver}", ranks)
        assert np.abs(u - exact).max() < 1e-7, ranks


test_auto, test_direct, test_mumps, test_amg = (functools.partial(check_solver, solver)
                                                for solver in ("auto", "direct", "mumps", "amg"))
support.long(test_mumps)


def test_steps_make_no_objects(tmp):
    for method in "rational", "recycled", "polynomial":
        _, output = solve(tmp, f"{EXPRK} -ts_adapt_type none -ts_dt 0.1 -phi_type {method} -phi_solver direct", 2)
        assert "objects made under way: 0" in output, output


def test_unknown_values_list_the_valid_ones(tmp):
    for option, valid in [("-ts_exprk_type", "krogstad4"), ("-phi_type", "recycled"), ("-phi_solver", "amg"),
                          ("-phi_poles", "rkfit"), ("-phi_estimate", "paper")]:
        assert valid in support.run(PROGRAM, f"{EXPRK} {option} nonsense", fails=True)


def test_a_bad_solve_is_no_solution(tmp):
    for options in "-phi_ksp_type preonly -phi_pc_type jacobi", "-phi_pc_type none -phi_ksp_max_it 2":
        output = support.run(PROGRAM, f"{EXPRK} -ts_exprk_type sw2 -phi_type rational {options}", 2, fails=True)
        assert "the solve for the pole" in output and "-phi_solver direct" in output


def test_options_are_in_help_and_manual(tmp):
    options = set(re.findall(r"^  (-phi_\w+|-ts_exprk_\w+)", support.run(PROGRAM, f"{EXPRK} -help"), re.M))
    options = {name for name in options if not re.match("-phi_(ksp|pc|mat|sub|redundant)_", name)}
    assert options == set(re.findall(r"^\| `(-phi_\w+|-ts_exprk_\w+)[` ]",
                                     (support.ROOT / "docs" / "options.md").read_text(), re.M))


def test_other_petsc_is_refused(tmp):
    support.require("!USE_COMPLEX", "!USE_64BIT_INDICES")
    for build, words in ("petsc-complex", "other scalars"), ("petsc64-real", "32-bit indices"):
        description = pathlib.Path("/usr/lib/petscdir", build, "lib", "pkgconfig", "PETSc.pc")
        if os.environ.get("PETSC_DIR") or not description.exists():
            raise support.Skip(f"Debian's {build} is not in use")
        stock.compile_program(support.ROOT / "tests/programs/allen_cahn.c", tmp / "other", packages=[str(description)])
        done = subprocess.run(support.command(tmp / "other", EXPRK), capture_output=True, text=True)
        assert done.returncode and words in done.stdout + done.stderr


def test_saved_object_of_format_version_1(tmp):
    support.require("!USE_COMPLEX", "!USE_64BIT_INDICES")
    # PETSc's own part of the file holds a PetscBool, which has one byte since 3.24.
    version = tuple(map(int, support.pkg_config("--modversion", "PETSc")[0].split(".")[:2]))
    saved = support.ROOT / "tests/data" / ("ts-version-1.bin" if version < (3, 24) else "ts-version-1-petsc-3.25.bin")
    support.run(support.BUILD / "tests" / "ts" / "saved", ["-file", saved], 2)


def test_serial_vectors_in_a_parallel_ts(tmp):
    """Each rank of this program solves its own copy of the problem."""
    program, states = stock.example("petsc", "ts/tutorials/ex1f.F90"), []
    args = "-mx 10 -my 10 -ts_max_time 0.5 -ts_exact_final_time matchstep -ts_adapt_type basic -ts_dt 0.01"
    for method in "rk -ts_rk_type 5dp", f"exprk {stock.PLUG_IN}":
        support.run(program, f"{args} -ts_type {method} -ts_rtol 1e-9 -ts_atol 1e-11 -ts_max_steps 100000 "
                    "-ts_view_solution binary:u.bin", 2, cwd=tmp)
        states.append(support.read_vec(tmp / "u.bin"))
    assert np.abs(states[1] - states[0]).max() < 1e-7
