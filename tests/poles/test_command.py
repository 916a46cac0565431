"""The command exprk-poles, and through it the built-in tables and RKFIT, against independent approximations."""
import re
import subprocess
import sys

import numpy as np
from mpmath import mp

import support

COMMAND = support.BUILD / "bin" / "exprk-poles"


def poles_of(text):
    return np.loadtxt(text.splitlines(), ndmin=2) @ [1, 1j]


def misfit_of(text):
    return float(re.search(r"misfit (\S+)", text)[1])


def extended_error(poles):
    """The largest error of a least-squares fit to exp(z) with these poles, at Chebyshev points of the half line."""
    n = len(poles)
    with mp.workdps(60):
        z = [-0.6 * (n + 1) * mp.tan(mp.pi * (i + 0.5) / (6 * n + 40)) ** 2 for i in range(3 * n + 20)]
        parts = [[1 / (x - mp.mpc(pole)) for x in z] for pole in poles]
        columns = [[y.real if pole.imag >= 0 else y.imag for y in part] for pole, part in zip(poles, parts)]
        done = []
        for v in [[mp.one] * len(z), *columns, [mp.exp(x) for x in z]]:
            for u, square in done:
                c = mp.fdot(u, v) / square
                v = [a - c * b for a, b in zip(v, u)]
            done.append((v, mp.fdot(v, v)))
        return float(max(map(abs, v)))


def uniform_error(poles, bound, times):
    """The same in double precision for exp(-t x) on [0, bound], at other points and times than RKFIT's."""
    x = np.append(0, np.geomspace(1e-4 / times[-1], bound, 1500))
    basis = np.ones((len(x), 1)) / np.sqrt(len(x))
    for factor in [1 / (times[-1] * x + pole) for pole in poles] + [x] * (len(poles) // 6):
        v = factor * basis[:, -1]
        for _ in range(3):
            v = v - basis @ (basis.conj().T @ v)
        basis = np.column_stack([basis, v / np.linalg.norm(v)])
    f = np.exp(-np.outer(x, np.geomspace(*times, 23)))
    return abs(f - basis @ (basis.conj().T @ f)).max()


def test_best_poles_reach_halphens_rate(tmp):
    for n in 2, 7, 16, 26:
        poles = poles_of(support.run(COMMAND, f"table best -degree {n}"))
        assert 0.95 < extended_error(poles) / (2 * 9.28902549 ** -(n + 0.5)) < 1.05, n
    poles[:2] *= 1 + 1e-10
    assert extended_error(poles) > 1e-25  # the check sees the tenth digit of one pair
    # At degree 30 the rounding of the poles to double precision outweighs the best error, 6e-30.
    assert extended_error(poles_of(support.run(COMMAND, "table best"))) < 1e-28


def test_best_table_is_what_its_script_writes(tmp):
    script = [sys.executable, support.ROOT / "scripts" / "best_poles.py", "--degree", "6"]
    written = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    assert "{6, " in written and (support.ROOT / "src/phi/poles/best.def").read_text().startswith(written)


def test_rkfit_tables_are_accurate(tmp):
    for degree, bound, limit in (30, 1e6, 2e-7), (60, 1e8, 2e-9):
        poles = poles_of(support.run(COMMAND, f"table rkfit -degree {degree}"))
        assert uniform_error(poles, bound, (0.01, 1)) < limit


def test_default_fit_gives_the_table(tmp):
    assert np.allclose(poles_of(support.run(COMMAND, "fit")), poles_of(support.run(COMMAND, "table rkfit")), rtol=1e-4)


def test_table_is_near_the_papers_poles(tmp):
    theirs = poles_of(support.shared("rkfit-35-30-poles.txt").read_text())
    ours = poles_of(support.run(COMMAND, "table rkfit"))
    assert max(abs(ours / pole - 1).min() for pole in theirs) < 1e-2


def test_fit_to_a_users_times(tmp):
    said = support.run(COMMAND, "fit -interval 300 -times 20,50 -degree 13 -output own.txt", ranks=2, cwd=tmp)
    written = (tmp / "own.txt").read_text()
    poles = poles_of(written)
    assert len(poles) == 13 and (poles.real > 0).all() and misfit_of(said) == misfit_of(written) < 1e-6
    assert 0.3 < uniform_error(poles, 300, (20, 50)) / misfit_of(said) < 10
    assert (poles_of(support.run(COMMAND, "show own.txt", cwd=tmp)) == poles).all()


def test_polynomials_serve_a_short_interval(tmp):
    support.run(COMMAND, "fit -interval 0.1 -degree 8 -output short.txt", cwd=tmp)
    assert support.run(COMMAND, "show short.txt", cwd=tmp).count("inf") == 8


def test_errors_are_one_line(tmp):
    (tmp / "bad.txt").write_text("1\ntwo\n")
    for args, words in [("fit -degre 8", '"-degre"'), ("fit -degree 101", "1 to 100"), ("fit -times 1,0.1", "shorter"),
                        ("fit -interval 1e3x", "one number"), ("fit -interval nan", "product"),
                        ("table best -output absent/p.txt", "Cannot write"), ("show bad.txt", "bad.txt, line 2")]:
        # Without the launcher, which adds its own lines
        done = subprocess.run([COMMAND, *args.split()], cwd=tmp, capture_output=True, text=True)
        assert done.returncode == 1 and not done.stdout, args
        assert done.stderr.count("\n") == 1 and words in done.stderr, done.stderr
