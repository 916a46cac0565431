"""Runs the driver, and solves its problems independently with SciPy."""
import csv
import os
import subprocess

import numpy as np
import scipy.integrate
import scipy.sparse as sparse

import support

TIGHT = "-ts_rtol 1e-9 -ts_atol 1e-9"
QUICK = "-ts_type rk " + TIGHT  # for problems that are small and mild


def run(tmp, args, ranks=1):
    """The output of a run that must succeed and leak nothing."""
    output = support.run(support.DRIVER, args + " -malloc_dump", ranks, cwd=tmp)
    assert " bytes " not in output, output
    return output


def build_flags():
    """What the makefile has given the compiler and the linker for the command's optional packages."""
    return [line.split() for line in (support.BUILD / "obj" / "driver.flags").read_text().splitlines()]


def require(*packages):
    for package in packages:
        if f"-DEXPRK_HAVE_{package}" not in build_flags()[0]:
            raise support.Skip(f"needs {package.lower()}")


def summary(output):
    return dict(line.split(": ", 1) for line in output.splitlines() if ": " in line)


def solve(tmp, args, ranks=1):
    """The final state, as -ts_view_solution gives it."""
    run(tmp, args + " -ts_view_solution binary:final.bin", ranks)
    return support.read_vec(tmp / "final.bin")


def refuse(tmp, args, words, ranks=1):
    """The run must end with status 1 and one line of error that holds the words."""
    done = subprocess.run(support.command(support.DRIVER, args, ranks), cwd=tmp, text=True, errors="replace",
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=120,
                          env=os.environ | {"OMPI_MCA_odls_base_sigkill_timeout": "0"})
    errors = [line for line in done.stdout.splitlines() if line.startswith("exprk: error: ")]
    assert done.returncode == 1 and len(errors) == 1 and words in errors[0], f"{args}\n{done.stdout}"
    assert "PETSC ERROR" not in done.stdout and "MPI_ABORT" not in done.stdout, done.stdout
    return done.stdout


def write(tmp, text):
    """The model file m."""
    (tmp / "m").write_text(text)


def centres(lower, upper, n):
    return np.linspace(lower, upper, 2 * n + 1)[1::2]


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    return [row[0] for row in rows], np.array([row[1:] for row in rows], float)


def assert_close(found, expected, tolerance):
    assert np.shape(found) == np.shape(expected), (np.shape(found), np.shape(expected))
    error = np.abs(found - expected).max()
    assert error <= tolerance, f"error {error:.2e} exceeds {tolerance}"


def grid_laplacian(n, dim, length, periodic=False):
    line = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    line[0, -1 if periodic else 0] -= 1
    line[-1, 0 if periodic else -1] -= 1
    total = line = sparse.csr_matrix(line * (n / length) ** 2)
    for _ in range(dim - 1):
        total = sparse.kronsum(total, line)
    return total.tocsr()


def random_graph(n, seed):
    """The lower triangle of a connected weighted graph."""
    random = np.random.default_rng(seed)
    lower = np.tril(random.random((n, n)) < 2 / n, -1)
    lower[np.arange(1, n), [random.integers(i) for i in range(1, n)]] = True
    return sparse.coo_matrix(lower * random.uniform(0.5, 2, (n, n)))


def graph_laplacian(lower):
    weights = (lower + lower.T).toarray()
    return np.diag(weights.sum(1)) - weights


def write_edges(path, lower, names=None):
    names = range(lower.shape[0]) if names is None else names
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows((names[i], names[j], float(w)) for i, j, w in zip(lower.row, lower.col, lower.data))


def allen_cahn(laplacian, diffusion, epsilon):
    return lambda t, u: -epsilon * diffusion * (laplacian @ u) + (u - u ** 3) / epsilon


def gierer_meinhardt(laplacian, diffusion, rates):
    def derivative(t, u):
        a, h = u[0::2], u[1::2]
        return np.column_stack([-diffusion[0] * (laplacian @ a) + rates[0] * a * a / h - rates[1] * a,
                                -diffusion[1] * (laplacian @ h) + rates[2] * a * a - rates[3] * h]).ravel()
    return derivative


def integrate(derivative, start, time=1):
    return scipy.integrate.solve_ivp(derivative, (0, time), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
