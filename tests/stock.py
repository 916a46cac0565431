"""PETSc's and SLEPc's own example programs, compiled as they are."""
import os
import pathlib
import subprocess
import threading

import support

PLUG_IN = f"-dll_append {support.LIBRARY}"
_lock = threading.Lock()


def examples(package):
    """The src folder of PETSc's or SLEPc's examples: Debian's package, or a source tree."""
    tree = os.environ.get(f"{package.upper()}_DIR")
    if tree:
        folders = [pathlib.Path(tree, "src"), pathlib.Path(tree, "share", package, "examples", "src")]
    else:
        folders = list(pathlib.Path("/usr/share").glob(f"{package}*/3.*/share/{package}/examples/src"))
        folders += pathlib.Path("/usr/share").glob(f"{package}*/**/examples/src")
    for folder in folders:
        if folder.is_dir():
            return folder
    raise support.Skip(f"the examples of {package} are absent")


def compile_program(source, program, *extra, packages=("slepc", "PETSc")):
    """Against PETSc alone, or with SLEPc: the program knows nothing of exprk unless extra says so."""
    fortran = source.suffix.lower().startswith(".f")
    if fortran and not os.environ.get("MPIFC"):
        raise support.Skip("PETSc has no Fortran compiler")
    compiler = [os.environ["MPIFC"], "-ffree-line-length-none"] if fortran else os.environ.get("MPICC", "mpicc").split()
    flags = support.pkg_config("--cflags", "--libs", *packages)
    paths = [f"-Wl,-rpath,{flag[2:]}" for flag in flags if flag.startswith("-L")]
    result = subprocess.run([*compiler, "-O1", str(source), "-o", str(program), *extra, *flags, *paths, "-lm"],
                            cwd=program.parent, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def example(package, name, *extra):
    """The compiled example, such as ts/tutorials/ex3.c."""
    program = support.BUILD / "stock" / package / name.replace("/", "_").replace(".", "_")
    with _lock:
        if not program.exists():
            program.parent.mkdir(parents=True, exist_ok=True)
            packages = ("PETSc",) if package == "petsc" else ("slepc", "PETSc")
            compile_program(examples(package) / name, program, *extra, packages=packages)
    return program
