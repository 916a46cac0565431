"""What the tests share: where the build is, how to run a program, and how to read what it wrote."""
import contextlib
import functools
import os
import pathlib
import shlex
import signal
import subprocess
import tempfile
import threading

import numpy as np

ROOT = pathlib.Path(__file__).resolve().parent.parent
BUILD = (ROOT / os.environ.get("EXPRK_BUILD", "build")).resolve()
SHARED = ROOT.parent / "shared" / "data"
LIBRARY = BUILD / "lib" / "libexprk.so"
DRIVER = BUILD / "bin" / "exprk"


class Skip(Exception):
    """Raised by a test that cannot run here, with the reason."""


def long(test):
    """Marks one of the slowest tests, which make test leaves to make test-long."""
    test.is_long = True
    return test


def pkg_config(*words):
    return subprocess.run(["pkg-config", *words], capture_output=True, text=True, check=True).stdout.split()


@functools.lru_cache(maxsize=None)
def petsc_has(name):
    """Whether petscconf.h defines PETSC_<name>, such as USE_COMPLEX or HAVE_MUMPS."""
    header = pathlib.Path(pkg_config("--variable=includedir", "PETSc")[0]) / "petscconf.h"
    return f"#define PETSC_{name} 1" in header.read_text()


def require(*names):
    """Skips the test unless PETSc has each name; a leading ! asks for its absence."""
    for name in names:
        if petsc_has(name.lstrip("!")) == name.startswith("!"):
            raise Skip(f"needs {name}")


def shared(name):
    """A file of the optional reference data beside the checkout."""
    if not (SHARED / name).exists():
        raise Skip(f"../shared/data/{name} is absent")
    return SHARED / name


def command(program, args="", ranks=1):
    words = shlex.split(args) if isinstance(args, str) else [str(word) for word in args]
    return [str(ROOT / "scripts" / "mpirun.sh"), str(ranks), str(program), *words]


CORES = min(len(os.sched_getaffinity(0)), 8)
_free, _queue = threading.Semaphore(CORES), threading.Lock()


@contextlib.contextmanager
def cores(ranks):
    """Waits for a core for each rank: ranks that share a core with another test spend their time waiting."""
    count = min(int(ranks), CORES)
    with _queue:
        for _ in range(count):
            _free.acquire()
    try:
        yield
    finally:
        _free.release(count)


# One rank needs no launcher, whose start takes longer than most runs.
ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self",
         "OPENBLAS_NUM_THREADS": "1"}


def run(program, args="", ranks=1, fails=False, cwd=None, timeout=240, env=None):
    """Runs a program under MPI and returns its output. It must succeed, or with fails=True must not."""
    line = command(program, args, ranks)
    if int(ranks) == 1 and "MPIEXEC" not in os.environ:
        line, env = line[2:], {**ALONE, **(env or {})}
    # Without a launcher, two runs of Open MPI would share their session folder, and one may remove it
    with cores(ranks), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as session, \
            subprocess.Popen(line, cwd=cwd, env={**os.environ, "OMPI_MCA_orte_tmpdir_base": session, **(env or {})},
                             stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                             errors="replace") as process:
        try:
            output, _ = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.send_signal(signal.SIGTERM)
            raise AssertionError(f"no end after {timeout} s: {shlex.join(line)}\n{process.communicate()[0]}") from None
    assert (process.returncode != 0) == fails, f"exit status {process.returncode}: {shlex.join(line)}\n{output}"
    return output


def read_vec(path):
    """The first vector of a PETSc binary file."""
    index = ">i8" if petsc_has("USE_64BIT_INDICES") else ">i4"
    with open(path, "rb") as file:
        _, size = np.fromfile(file, index, 2)
        return np.fromfile(file, ">c16" if petsc_has("USE_COMPLEX") else ">f8", size)
