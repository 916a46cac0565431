"""The driver's equations against SciPy, on each kind of domain."""
import re

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sparse

import support
from driver import drive

STIFF = " -ts_type arkimex -ts_arkimex_type 5 -ksp_rtol 1e-12 " + drive.TIGHT


def test_allen_cahn_on_grids_is_the_papers(tmp):
    for dim, n, ranks in (1, 30, 3), (2, 12, 2), (3, 6, 1):
        wave = np.cos(2 * np.pi * np.linspace(-1, 1, n))
        start = 0.1 + 0.1 * np.prod(np.meshgrid(*[wave] * dim), 0).ravel()
        expected = drive.integrate(drive.allen_cahn(drive.grid_laplacian(n, dim, 2), 0.1, 1), start)
        drive.assert_close(drive.solve(tmp, f"-grid {n} -dim {dim} {drive.TIGHT}", ranks), expected, 1e-7)


def test_heat_on_a_cube(tmp):
    inside = np.abs(np.linspace(-1, 1, 17)[1::2]) < 0.5
    start = np.prod(np.meshgrid(inside, inside, inside), 0).ravel()
    expected = scipy.linalg.expm(-0.1 * drive.grid_laplacian(8, 3, 2).toarray()) @ start
    drive.assert_close(drive.solve(tmp, f"-model heat -grid 8 -dim 3 {drive.TIGHT}", 3), expected, 1e-7)


def test_random_data_follows_the_seed_and_not_the_ranks(tmp):
    problem = "-model gierer-meinhardt -grid 40 -ts_max_time 0"
    start = drive.solve(tmp, problem).real
    assert np.array_equal(drive.solve(tmp, problem, 4), start)
    assert (start[1::2] == 0.2).all() and 0.4 <= start[0::2].min() < 0.401 and 0.599 < start[0::2].max() < 0.6
    assert abs(np.corrcoef(drive.solve(tmp, problem + " -seed 1").real[0::2], start[0::2])[0, 1]) < 0.1


def test_gierer_meinhardt_with_each_family_of_integrators(tmp):
    problem = "-model gierer-meinhardt -grid 5 -rates 1,2,3,4 -ksp_rtol 1e-12"
    start = drive.solve(tmp, problem + " -ts_max_time 0").real
    laplacian = drive.grid_laplacian(5, 2, 1, periodic=True)
    expected = drive.integrate(drive.gierer_meinhardt(laplacian, (0.01, 1), (1, 2, 3, 4)), start)
    for integrator, ranks in [("exprk", 2), ("exprk -ts_exprk_type exprb43", 1), ("arkimex", 1), ("rosw", 2), ("rk", 1),
                              ("bdf -ts_bdf_order 5", 1), ("glee -ts_adapt_type none -ts_dt 1e-3", 1)]:
        drive.assert_close(drive.solve(tmp, f"{problem} -ts_type {integrator} {drive.TIGHT}", ranks), expected, 1e-6)


def test_jacobians_are_exact_and_couple_fields_only_when_needed(tmp):
    problem = "-model gierer-meinhardt -grid 4 -rates 1,2,3,4 -ts_max_steps 1 -ts_adapt_type none -ts_dt 0.01"
    for integrator, entries in ("arkimex", 160), ("beuler", 192):
        output = drive.run(tmp, f"{problem} -ts_type {integrator} -snes_test_jacobian -ts_view", 2)
        errors = [float(error) for error in re.findall(r"/\|\|J\|\|_F = (\S+),", output)]
        assert errors and max(errors) < 1e-6, output
        assert f"total: nonzeros={entries}," in output, output


def test_graph_models_do_not_depend_on_the_partition(tmp):
    lower = drive.random_graph(120, 1)
    scipy.io.mmwrite(tmp / "g.mtx", lower + lower.T)
    laplacian = drive.graph_laplacian(lower)
    for options, derivative in [("-diffusion 3", drive.allen_cahn(laplacian, 3, 0.05)),
                                ("-model gierer-meinhardt", drive.gierer_meinhardt(laplacian, (10, 1000), [8] * 4))]:
        start = drive.solve(tmp, f"-graph g.mtx {options} -ts_max_time 0").real
        found = drive.solve(tmp, f"-graph g.mtx {options} -ts_max_time 0.05 {drive.TIGHT}", 3)
        drive.assert_close(found, drive.integrate(derivative, start, 0.05), 1e-7)


def test_own_matrix_need_not_be_symmetric(tmp):
    matrix = 3 * np.eye(20) - 2 * np.eye(20, k=-1) - 0.5 * np.eye(20, k=3)
    start = np.sin(np.arange(20))
    scipy.io.mmwrite(tmp / "a.mtx", sparse.coo_matrix(matrix))
    np.savetxt(tmp / "u.txt", start)
    found = drive.solve(tmp, "-matrix a.mtx -initial u.txt " + drive.TIGHT, 2)
    drive.assert_close(found, scipy.linalg.expm(-matrix) @ start, 1e-7)


def test_mass_matrix_multiplies_the_reaction_too(tmp):
    n = 12
    stiffness = drive.grid_laplacian(n, 1, n) * n
    mass = (4 * np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1) + 0.5 * (np.eye(n, k=5) + np.eye(n, k=-5))) / (6 * n)
    start = np.column_stack([0.5 + 0.1 * np.cos(np.arange(n)), np.full(n, 0.3)])
    for name, value in ("k", stiffness), ("m", sparse.coo_matrix(mass)), ("u", start):
        scipy.io.mmwrite(tmp / f"{name}.mtx", value)
    operator = np.linalg.solve(mass, stiffness.toarray())
    expected = drive.integrate(drive.gierer_meinhardt(operator, (0.01, 0.1), [1] * 4), start.ravel())
    problem = "-model gierer-meinhardt -matrix k.mtx -mass m.mtx -initial u.mtx -diffusion 0.01,0.1 -ksp_rtol 1e-12"
    for integrator, ranks in ("exprk", 2), ("arkimex", 1), ("rosw", 2):
        drive.assert_close(drive.solve(tmp, f"{problem} -ts_type {integrator} {drive.TIGHT}", ranks), expected, 1e-6)
    drive.refuse(tmp, problem + " -ts_type rk", "cannot take -mass")


def test_scale_free_graph_has_the_degrees_of_preferential_attachment(tmp):
    """One Euler step of length 1 takes from the only warm node its degree."""
    n, links = 20000, 3
    start = np.zeros(n)
    start[0] = 1
    np.savetxt(tmp / "u.txt", start)
    problem = "-model heat -initial u.txt -ts_type euler -ts_dt 1"
    output = drive.run(tmp, f"-scale_free {n},{links} {problem} -output a.csv")
    assert f"{n} nodes, {links * n - 6} edges" in output and "merged" not in output and "dropped" not in output, output
    after = drive.read_csv(tmp / "a.csv")[1][:, 0]
    assert 1 - after[0] > 100  # about links * sqrt(n / links); uniform attachment would give links * log(n)
    assert np.array_equal(drive.solve(tmp, f"-scale_free {n},{links},0 {problem}", 2), after)
    assert not np.array_equal(drive.solve(tmp, f"-scale_free {n},{links},1 {problem}"), after)


def test_graph_info(tmp):
    lower = drive.random_graph(60, 2)
    drive.write_edges(tmp / "g.csv", lower)
    info = drive.summary(drive.run(tmp, "-graph g.csv -graph_info", 2))
    assert (int(info["n"]), int(info["|E|"])) == (60, 2 * lower.nnz)
    drive.assert_close(float(info["lambda_max"]) / np.linalg.eigvalsh(drive.graph_laplacian(lower))[-1], 1, 1e-5)


def test_the_papers_networks(tmp):
    for name, n, edges, largest in [("minnesota", 2640, 6604, 6.88), ("usroads_subset", 17502, 46418, 8.22),
                                    ("ak2010", 42381, 204182, 3.32e8), ("luxembourg_osm", 114599, 239332, 7.21)]:
        info = drive.summary(drive.run(tmp, f"-graph {support.shared(f'networks/{name}.mtx')} -graph_info"))
        assert (int(info["n"]), int(info["|E|"]), float(f"{float(info['lambda_max']):.2e}")) == (n, edges, largest)


def test_allen_cahn_on_minnesota_agrees_with_arkimex(tmp):
    problem = f"-graph {support.shared('networks/minnesota.mtx')}"
    expected = drive.solve(tmp, problem + STIFF + " -pc_type cholesky -pc_factor_mat_ordering_type nd")
    drive.assert_close(drive.solve(tmp, f"{problem} {drive.TIGHT}", 2), expected, 1e-4)
