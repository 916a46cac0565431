"""Equations from files, against closed forms and SciPy. tests/driver/formulas.c has the language itself."""
import numpy as np

import support
from driver import drive
from driver.drive import centres, write

# Each species has the same solution w and meets it with other walls. Its reaction is w' - div(D grad w - v w).
WALLS = """
w  = exp(-t)*sin(2*x + 1)*cos(3*y - t)
wx = 2*exp(-t)*cos(2*x + 1)*cos(3*y - t)
wy = -3*exp(-t)*sin(2*x + 1)*sin(3*y - t)
D  = 1 + x*y/2 + t
f  = -w - wy/3 + 13*D*w - (y*wx + x*wy)/2 + w + x*wx - t*wy
domain.x = -0.5, 1
domain.y = 0, 0.8
time.end = 0.3
dirichlet.boundary = dirichlet w
neumann.boundary.left   = neumann -wx
neumann.boundary.right  = neumann wx
neumann.boundary.bottom = neumann -wy
neumann.boundary.top    = neumann wy
robin.boundary.left   = robin 2, 1 + t, 2*w - (1 + t)*wx
robin.boundary.right  = robin 1 + y, 0.5, (1 + y)*w + 0.5*wx
robin.boundary.bottom = robin 1, 1, w - wy
robin.boundary.top    = robin 0, 2, 2*wy
""" + "".join(f"{s}.diffusion = D\n{s}.velocity = x, -t\n{s}.reaction = f + w - {s}\n{s}.initial = w\n"
              for s in ("dirichlet", "neumann", "robin")) + """
# A wave that drifts through the periodic seam, and a profile that drift and diffusion balance between closed walls
periodic.boundary  = periodic
periodic.diffusion = 0.1
periodic.velocity  = 1
periodic.initial   = sin(4*pi*x/3)*cos(2.5*pi*y)
closed.diffusion   = 1
closed.velocity    = 1, -2
closed.initial     = exp(x - 2*y)
"""


def wall_errors(tmp, n, ranks):
    x, y = np.meshgrid(centres(-0.5, 1, 3 * n), centres(0, 0.8, 2 * n))
    w = np.exp(-0.3) * np.sin(2 * x + 1) * np.cos(3 * y - 0.3)
    wave = np.sin(4 * np.pi * (x - 0.3) / 3) * np.cos(2.5 * np.pi * y) * np.exp(-0.03 * np.pi ** 2 * (16 / 9 + 6.25))
    found = drive.solve(tmp, f"-model m -grid {3 * n},{2 * n} -ts_rtol 1e-6 -ts_atol 1e-6", ranks).reshape(*x.shape, 5)
    return np.abs(found - np.stack([w, w, w, wave, np.exp(x - 2 * y)], -1)).max((0, 1))


@support.long
def test_each_wall_has_second_order(tmp):
    write(tmp, WALLS)
    for ranks in 1, 2:
        orders = np.log2(wall_errors(tmp, 10, ranks) / wall_errors(tmp, 20, ranks))
        drive.assert_close(orders, np.full(5, 2), 0.15)


def test_walls_of_a_cube_with_each_family_of_integrators(tmp):
    """The scheme is exact for a solution that is linear in space."""
    write(tmp, "w = t*(x + 2*y + 3*z)\nu.diffusion = 1 + t\nu.reaction = x + 2*y + 3*z + (w - u)*v\nv.initial = 1\n"
               "u.boundary.back = neumann -3*t\nu.boundary = dirichlet w\nu.boundary.front = robin 1, 2, w + 6*t\n")
    z, y, x = np.meshgrid(centres(0, 2, 5), centres(0, 2, 4), centres(0, 2, 3), indexing="ij")
    for integrator, ranks in ("exprk", 3), ("rk", 1), ("bdf", 2), ("arkimex", 1):
        found = drive.solve(tmp, f"-model m -grid 3,4,5 -domain 0,2 -ts_type {integrator} -ksp_rtol 1e-12", ranks)
        drive.assert_close(found[0::2], (x + 2 * y + 3 * z).ravel(), 1e-6)


def test_layers_reach_their_steady_state(tmp):
    write(tmp, "u.diffusion = x < 0.5 ? 1 : 3\nu.boundary = dirichlet x\ndomain.dim = 1\n")
    output = drive.run(tmp, "-model m -grid 10 -steady 1e-7 -ts_max_time 1e9 -output u.csv", 2)
    assert drive.summary(output)["status"] == "finished at a steady state"
    assert float(drive.summary(output)["time reached"]) < 1e4
    x = centres(0, 1, 10)
    drive.assert_close(drive.read_csv(tmp / "u.csv")[1][:, 0], np.minimum(1.5 * x, 0.5 + 0.5 * x), 1e-7)
    assert "no steady state by t = 0.01" in drive.run(tmp, "-model m -grid 10 -steady 1e-7 -ts_max_time 0.01")


def test_gierer_meinhardt_as_a_file_from_windows_is_the_built_in_one(tmp):
    text = (support.ROOT / "tests/driver/gierer-meinhardt.model").read_text()
    (tmp / "m").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    expected = drive.solve(tmp, "-model gierer-meinhardt -grid 16 -seed 3 -rates 1,2,1,1")
    drive.assert_close(drive.solve(tmp, "-model m -grid 16 -seed 3 -set mu=2 -output u.npy", 2), expected, 1e-7)
    drive.assert_close(drive.solve(tmp, "-model u.npy.model -seed 3 -ts_exprk_type exprb43"), expected, 1e-6)


def test_sir_on_a_network_with_observables_across_a_restart(tmp):
    lower = drive.random_graph(40, 8)
    drive.write_edges(tmp / "g.csv", lower, 10 * np.arange(40))
    laplacian = drive.graph_laplacian(lower)

    def derivative(t, u):
        s, i, r = u.reshape(-1, 3).T
        cases = 2 * s * i / (s + i + r)
        travel = -0.01 * (1 + t) * laplacian @ u.reshape(-1, 3)
        return (np.column_stack([-cases, cases - 0.1 * i, 0.1 * i]) + travel).ravel()

    tight = "-ts_rtol 1e-9 -ts_atol 1e-12"  # the outbreak magnifies what is lost while the numbers are small
    problem = (f"-model sir -graph g.csv {tight} -observe o.csv -observe_interval 1 -observe_nodes 390,0 -set "
               "'beta=2,travel=0.01*(1+t),observe.spread=sqrt(mean((I-mean(I))^2)),observe.k=max(degree*(node==70))'")
    drive.run(tmp, problem + " -ts_max_time 2 -checkpoint c", 2)
    with open(tmp / "o.csv", "a") as file:
        file.write("2.5,from a job that was killed\n2.7")
    drive.run(tmp, problem + " -ts_max_time 4 -restart c")
    table = np.genfromtxt(tmp / "o.csv", delimiter=",", names=True, deletechars="")
    assert list(table["time"]) == [0, 1, 2, 3, 4]
    start = np.array([0.99, 0.01, 0] + [1, 0, 0] * 39)
    for row in table[1:]:
        s, i, r = drive.integrate(derivative, start, row["time"]).reshape(-1, 3).T
        expected = {"S.min": s.min(), "I.mean": i.mean(), "R.max": r.max(), "spread": i.std(), "I[390]": i[39],
                    "S[0]": s[0], "incidence": (2 * s * i / (s + i + r)).sum(), "k": laplacian[7, 7]}
        drive.assert_close(np.array([row[name] for name in expected]), np.array(list(expected.values())), 1e-7)


def test_a_front_of_fisher_has_its_speed(tmp):
    """Bramson: the front is at 2t - 1.5 log t, apart from a constant and terms that decay."""
    drive.run(tmp, "-model fisher-kpp -observe o.csv -observe_interval 10 -ts_rtol 1e-6 -ts_atol 1e-12")
    front = drive.read_csv(tmp / "o.csv")[1][:, -1]
    drive.assert_close((front[4] - front[3]) / 10, 2 - 0.15 * np.log(4 / 3), 0.02)


def test_a_files_tolerance_yields_to_either_option(tmp):
    write(tmp, "u.reaction = -u\nu.initial = 1\ntime.tolerance = 1e-2\nU.diffusion = 1")
    errors = [abs(drive.solve(tmp, "-model m -grid 3 -ts_type rk" + args)[0] - np.exp(-1))
              for args in ("", " -ts_rtol 1e-8")]
    assert errors[0] > 1e-5 and errors[1] < 1e-7, errors
    assert "the species U never changes" in drive.run(tmp, "-model m -grid 3 -ts_max_time 0")


def test_faults_that_show_only_on_the_domain(tmp):
    for text, args, words in [("u.diffusion = 0.7 - y", "-grid 8", "m, line 1: u.diffusion is negative at"),
                              ("\nu.initial = log(0.7 - y)", "-grid 8", "m, line 2: u.initial is not a finite number"),
                              ("u.reaction = 1/u", "-grid 8", "m, line 1: u.reaction is not a finite number"),
                              ("u.initial = x", "-scale_free 9", "need -coordinates"),
                              ("u.boundary = dirichlet 1", "-scale_free 9", "only a grid has walls")]:
        write(tmp, text)
        drive.refuse(tmp, "-model m " + args, words, 2)
