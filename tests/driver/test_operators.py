"""The operators of a model file and -data, against closed forms and SciPy."""
import re

import numpy as np

import support
from driver import drive
from driver.drive import centres, write

# Each species has the solution w under another equation, whose forcing is made to fit
SOLUTION = """
w   = 2 + exp(-t)*cos(p*x + a)*cos(q*y + b)/2
wx  = -p*exp(-t)*sin(p*x + a)*cos(q*y + b)/2
wy  = -q*exp(-t)*cos(p*x + a)*sin(q*y + b)/2
wxx = -p^2*(w - 2)
wyy = -q^2*(w - 2)
k   = 1.5 + cos(pi*x + a)
kx  = -pi*sin(pi*x + a)
A'  = 2 - w + laplace(k*A^2/2) - k*(w*(wxx + wyy) + wx^2 + wy^2) - 2*kx*w*wx + pi^2*(k - 1.5)*w^2/2
B'  = 2 - w + diffuse(k*B, B) - k*(w*(wxx + wyy) + wx^2 + wy^2) - kx*w*wx
C'  = 2 - w + laplace(C) - dx(C^2/2) + dy(k*C) - wxx - wyy + w*wx - k*wy
D'  = 2 - w + dx((1 + dx(D)^2/9)*dx(D)) + dy(dy(D)) - (1 + wx^2/3)*wxx - wyy
E'  = 2 - w + laplace(E) + dx(E)^2 - wxx - wyy - wx^2
domain.x = 0, 2
time.end = 0.1
time.tolerance = 1e-7
"""
SLOPES = {"left": "-wx", "right": "wx", "bottom": "-wy", "top": "wy"}
# p, a, q and b of the solution, and the condition for a side with this outward slope
WALLS = {"dirichlet": ((2, 1, 3, 0.5), "dirichlet w"),
         "neumann": ((2, 1, 3, 0.5), "neumann {}"),
         "robin": ((2, 1, 3, 0.5), "robin 2, 1 + t, 2*w + (1 + t)*{}"),
         "noflux": ((np.pi, 0, np.pi, 0), "noflux"),
         "periodic": ((np.pi, 1, 2 * np.pi, 0.5), "periodic")}


def write_walls(tmp, kind):
    numbers, wall = WALLS[kind]
    write(tmp, SOLUTION + "".join(f"{name} = {x!r}\n" for name, x in zip("paqb", numbers)) +
          "".join(f"{s}.boundary.{side} = {wall.format(slope)}\n" for s in "ABCDE" for side, slope in SLOPES.items()) +
          "".join(f"{s}.initial = w\n" for s in "ABCDE"))


def wall_errors(tmp, kind, n, ranks):
    p, a, q, b = WALLS[kind][0]
    x, y = np.meshgrid(centres(0, 2, 3 * n), centres(0, 1, 2 * n))
    w = 2 + np.exp(-0.1) * np.cos(p * x + a) * np.cos(q * y + b) / 2
    found = drive.solve(tmp, f"-model m -grid {3 * n},{2 * n}", ranks).reshape(*x.shape, 5)
    return np.abs(found - w[..., None]).max((0, 1))


@support.long
def test_each_operator_has_second_order_at_each_wall(tmp):
    for kind in WALLS:
        write_walls(tmp, kind)
        for ranks in 1, 2:
            orders = np.log2(wall_errors(tmp, kind, 8, ranks) / wall_errors(tmp, kind, 16, ranks))
            assert np.abs(orders - 2).max() < 0.2, (kind, ranks, orders)


def test_fourth_order_and_anisotropy_in_a_cube(tmp):
    write(tmp, "w = cos(pi*x)*cos(pi*y)*cos(2*pi*z)\nu' = -laplace(laplace(u))/pi^4\nu.initial = w\n"
               "v.diffusion = 1, 2, 0.5\nv.initial = w\nd.diffusion = 1\nd.diffusion.y = 3\nd.initial = w\n"
               "s' = dz(dz(s))/10 - dz(s)\ns.initial = cos(2*pi*z)\ns.boundary = periodic\ntime.end = 0.02\n")

    def errors(n, ranks):
        z, y, x = np.meshgrid(*[centres(0, 1, n)] * 3, indexing="ij")
        w = np.cos(np.pi * x) * np.cos(np.pi * y) * np.cos(2 * np.pi * z)
        decay = np.exp(-0.02 * np.array([36, 5 * np.pi ** 2, 8 * np.pi ** 2, 0.4 * np.pi ** 2]))
        found = drive.solve(tmp, f"-model m -dim 3 -grid {n} -ts_rtol 1e-6 -ts_atol 1e-6", ranks).reshape(n, n, n, 4)
        error = found - decay * np.stack([w, w, w, np.cos(2 * np.pi * (z - 0.02))], -1)
        return np.sqrt((error ** 2).mean((0, 1, 2)))

    for ranks in 1, 2:
        drive.assert_close(np.log2(errors(8, ranks) / errors(16, ranks)), np.full(4, 2), 0.1)


def test_the_jacobian_is_that_of_the_function(tmp):
    check = "-ts_type beuler -ts_max_steps 1 -snes_test_jacobian -ts_dt 1e-3"
    for kind, args, ranks in (("robin", "m -grid 5,4", 2), ("dirichlet", "m -grid 4,3", 1),
                              ("", "heart -grid 4 -set u.initial=x/64,v.initial=1", 1),
                              ("", "keller-segel -grid 5", 2), ("", "kuramoto -scale_free 40", 2),
                              ("", "cahn-hilliard -grid 3,6", 2)):
        if kind:
            write_walls(tmp, kind)
        output = drive.run(tmp, f"-model {args} {check}", ranks)
        ratios = re.findall(r"\|\|J - Jfd\|\|_F/\|\|J\|\|_F = ([^,]+)", output)
        assert ratios and max(map(float, ratios)) < 1e-6, (args, ratios)


def test_conservative_models_keep_their_sum(tmp):
    write(tmp, "u' = laplace(u^3 - u - 1e-2*laplace(u))\nu.initial = x*y\n"
               "n' = laplace(n^2)/10 - diffuse(n/10, u)\nn.initial = 1 + x\n"
               "b' = diffuse(0.1 + b^2, b) - dx(b^2/2) - dy(b)\nb.initial = sin(2*pi*x) + y\nb.boundary = periodic\n")
    for args, ranks in ("", 1), ("", 2), ("-ts_type rosw -ksp_rtol 1e-12", 1):
        found = drive.solve(tmp, f"-model m -grid 12,9 -ts_max_time 0.05 -ts_rtol 1e-6 -ts_atol 1e-6 {args}", ranks)
        drive.assert_close(found.reshape(-1, 3).mean(0), np.array([0.25, 1.5, 0.5]), 1e-7)


def test_nothing_diffuses_through_a_closed_wall(tmp):
    write(tmp, "p' = laplace(p) + diffuse(p, x^2)\nd' = laplace(d)/2\nd.diffusion = 0.5\nd.velocity = 1\n"
               "n' = dx(dx(n) - n*dx(c))\nc' = laplace(c)\nc.boundary = dirichlet x\n"
               "p.initial = 1\nd.initial = 1\nn.initial = 1\ndomain.dim = 1\ntime.end = 5\n")
    found, x = drive.solve(tmp, "-model m -grid 32", 2).reshape(-1, 4), centres(0, 1, 32)
    drive.assert_close(found[:, :3].mean(0), np.ones(3), 1e-6)
    balance = np.exp(np.column_stack([-x ** 2, x, x]))
    drive.assert_close(found[:, :3], balance / balance.mean(0), 5e-4)


def test_operators_on_what_has_no_derivative(tmp):
    write(tmp, "u' = laplace(t*x^2) + laplace(u > -1)\ndomain.dim = 1\nu.boundary = neumann 0\n")
    drive.assert_close(drive.solve(tmp, "-model m -grid 6", 2), np.ones(6), 1e-7)


def test_a_wave_feels_the_wall_of_its_displacement(tmp):
    write(tmp, "u' = v\nv' = laplace(u)\nu.boundary = dirichlet 0\nu.initial = sin(pi*x)\ndomain.dim = 1\n")
    drive.assert_close(drive.solve(tmp, "-model m -grid 32")[0::2], -np.sin(np.pi * centres(0, 1, 32)), 1e-4)
    assert "v has no boundary" in drive.run(tmp, """-model m -grid 4 -set "v'=laplace(u+v/9)" """)


def test_a_restart_needs_the_weights_that_the_laplacian_hides(tmp):
    write(tmp, "u' = neighbors(u)\n")
    for weight in 1, 4:
        (tmp / f"{weight}.txt").write_text(f"1 2 {weight}\n2 3 {weight}\n")
    drive.run(tmp, "-model m -graph 1.txt -graph_laplacian random-walk -checkpoint c")
    drive.refuse(tmp, "-model m -graph 4.txt -graph_laplacian random-walk -restart c", "of another graph")


def test_each_family_of_integrators_takes_the_operators(tmp):
    write(tmp, "u' = laplace(u^3 - u - 1e-2*laplace(u))\nu.reaction = t - u\nu.diffusion = 0.1\nu.initial = x*y\n")
    minus, x = drive.grid_laplacian(6, 2, 1), centres(0, 1, 6)
    expected = drive.integrate(lambda t, u: t - u - minus @ (u ** 3 - 0.9 * u + 1e-2 * (minus @ u)),
                               np.outer(x, x).ravel(), 0.1)
    for integrator in "exprk", "rk", "bdf", "arkimex":
        drive.assert_close(drive.solve(tmp, f"-model m -grid 6 -ts_max_time 0.1 -ts_type {integrator}"), expected, 1e-5)


def test_operators_on_a_network_for_each_laplacian(tmp):
    lower, n = drive.random_graph(40, 3), 40
    random = np.random.default_rng(5)
    k, start = random.uniform(0.5, 2, n), random.uniform(0, 1, (n, 3))
    np.save(tmp / "k.npy", k)
    np.save(tmp / "u.npy", start)
    write(tmp, "k = 1\nu' = laplace(u^2)\nv' = diffuse(k + u, v)\ns' = (1 - s)*neighbors(k*s)/4 - s\n")
    for form, ranks in ("combinatorial", 2), ("consensus", 1), ("normalized", 2), ("random-walk", 1), ("walkers", 2):
        w = lower.toarray()
        w = w + w.T * (1 if form == "normalized" else random.uniform(0, 2, (n, n)).round())
        np.savetxt(tmp / "g.txt", [(i, j, w[i, j]) for i, j in zip(*np.nonzero(w))], "%d %d %.17g")
        degree = w.sum(1)
        over = np.divide(1, degree, np.zeros(n), where=degree > 0)[:, None]
        gain, loss = {"combinatorial": (w.T, w), "consensus": (w, w), "random-walk": (over * w, over * w),
                      "normalized": (np.sqrt(over * over.T) * w, over * w), "walkers": ((over * w).T, over * w)}[form]

        def derivative(t, state, w=w, gain=gain, loss=loss):
            u, v, s = state.reshape(-1, 3).T
            d = np.add.outer(k + u, k + u) / 2
            return np.column_stack([gain @ u ** 2 - loss.sum(1) * u ** 2, d * gain @ v - (d * loss).sum(1) * v,
                                    (1 - s) * (w @ (k * s)) / 4 - s]).ravel()

        found = drive.solve(tmp, f"-model m -graph g.txt -graph_laplacian {form} -data k=k.npy -initial u.npy " +
                            "-graph_directed" * (form != "normalized"), ranks)
        drive.assert_close(found, drive.integrate(derivative, start.ravel()), 1e-6)


def test_data_on_a_grid_act_as_their_formula_and_bind_a_restart(tmp):
    x, y = np.meshgrid(centres(0, 1, 6), centres(0, 1, 5))
    np.save(tmp / "d.npy", 1 + x * y)
    np.savetxt(tmp / "r.csv", (x - y).ravel())
    write(tmp, "D = 1 + x*y\nr = x - y\nu.diffusion = D\nu' = r*u + diffuse(D, u^2)\nu.initial = D\ntime.end = 0.1\n")
    expected = drive.solve(tmp, "-model m -grid 6,5")
    drive.run(tmp, "-model m -grid 6,5 -data D=d.npy,r=r.csv -ts_max_time 0.05 -checkpoint c")
    drive.assert_close(drive.solve(tmp, "-model m -grid 6,5 -data r=r.csv,D=d.npy -restart c", 2), expected, 1e-7)
    for args, words in (("D=d.npy,r=d.npy -restart c", "another -data"), ("d=d.npy", 'no parameter "d"'),
                        ("d.npy", "expected NAME=FILE"), ("u=d.npy", "u is a species"),
                        ("D=d.npy -output d.npy", "would overwrite"), ("D=d.npy -data r=r.csv", "only the last -data")):
        drive.refuse(tmp, "-model m -grid 6,5 -data " + args, words)
    drive.refuse(tmp, "-model m -grid 7 -data r=r.csv", "values for 30 nodes", 2)


def test_operators_that_the_domain_lacks(tmp):
    for text, args, words in [("u' = neighbors(u)", "-grid 8", "m, line 1: u' uses neighbors"),
                              ("u' = dx(dx(u))", "-scale_free 9", "need a grid"),
                              ("u.diffusion = 1, 2", "-scale_free 9", "only a grid has"),
                              ("u.diffusion = 1, 2", "-grid 3 -dim 3", "three axes"),
                              ("u' = diffuse(u, v)\nv.boundary = periodic", "-grid 8", "one is periodic"),
                              ("u' = laplace(log(u))", "-grid 8", "m, line 1: u' is not a finite number"),
                              ("u' = laplace(u)", "-mesh a.msh", "reads no meshes")]:
        write(tmp, text)
        drive.refuse(tmp, "-model m " + args, words)


def test_lines_without_effect_are_named(tmp):
    write(tmp, "u.boundary.top = dirichlet 5\nu.velocity = 0,5\nu' = dy(u) - dx(u)\nu_t = -u\n")
    output = drive.run(tmp, "-model m -dim 1 -grid 4 -ts_max_time 0")
    for words in ("line 1: u.boundary.top is ignored", "line 2: u.velocity is ignored in part", "line 3: u' uses dy",
                  "can cross a wall", "line 4: u_t is a parameter that nothing uses"):
        assert words in output, output
    assert "u.velocity = 0,5 is read as the values of x and y" in drive.run(tmp, "-model m -grid 4 -ts_max_time 0")


def test_each_named_model_runs_without_a_warning(tmp):
    for path in sorted((support.ROOT / "models").glob("*.model")):
        domain = "-scale_free 30" if "network" in path.read_text() else "-grid 12"
        output = drive.run(tmp, f"-model {path.stem} {domain} -ts_max_steps 3")
        assert "warning" not in output and "finished" in output, output
