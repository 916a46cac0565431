"""An installed copy, whose source is gone, serves the driver, the plug-in, pkg-config and the examples."""
import functools
import os
import pathlib
import re
import shutil
import subprocess
import sys
import threading

import stock
import support

EXAMPLES = support.ROOT / "runs" / "examples"
lock = threading.Lock()


@functools.lru_cache(maxsize=None)
def install():
    """Staged under DESTDIR and then moved into place, as a package manager would."""
    stage, prefix = support.BUILD / "stage", support.BUILD / "installed"
    for folder in stage, prefix:
        shutil.rmtree(folder, ignore_errors=True)
    subprocess.run(["make", "install", f"BUILD={os.environ['EXPRK_BUILD']}", f"DESTDIR={stage}", f"PREFIX={prefix}"],
                   cwd=support.ROOT, check=True, capture_output=True)
    (stage / prefix.relative_to("/")).rename(prefix)
    return prefix


def installed():
    with lock:
        return install()


def check_example(tmp, name, args=""):
    source, program = EXAMPLES / name, tmp / "example"
    stock.compile_program(source, program, packages=[str(installed() / "lib" / "pkgconfig" / "exprk.pc")])
    check_error(support.run(program, args, 2))


def check_error(output):
    assert float(re.search(r"error +(\S+)", output)[1]) < 1e-7, output


def test_commands_use_the_installed_library(tmp):
    prefix = installed()
    libraries = subprocess.run(["ldd", prefix / "bin" / "exprk"], capture_output=True, text=True).stdout
    assert pathlib.Path(re.search(r"libexprk.so.\d+ => (\S+)", libraries)[1]).resolve().parent == prefix / "lib"
    assert "finished" in support.run(prefix / "bin" / "exprk", "-grid 16", 2, cwd=tmp)
    for model in (support.ROOT / "models").iterdir():
        domain = "-scale_free 20" if "neighbors(" in model.read_text() else "-grid 8"
        output = support.run(prefix / "bin" / "exprk", f"-model {model.stem} {domain} -ts_max_time 0.1", cwd=tmp)
        assert "finished" in output and "warning" not in output, output
    subprocess.run([prefix / "bin" / "exprk-plot", "--help"], check=True, capture_output=True)
    output = support.run(support.BUILD / "tests" / "programs" / "allen_cahn",
                         f"-dll_append {prefix}/lib/libexprk.so -ts_type exprk -ts_view", 2)
    assert "scheme: exprk5s10" in output


def test_the_library_needs_none_of_the_commands_packages(tmp):
    needed = subprocess.run(["readelf", "-d", support.LIBRARY], capture_output=True, text=True, check=True).stdout
    assert "petsc" in needed and not re.search(r"lib(matio|z\.|hdf5)", needed), needed


def test_only_public_names_are_exported(tmp):
    table = subprocess.run(["nm", "-D", "--defined-only", support.LIBRARY], capture_output=True, text=True).stdout
    exported = {line.split()[-1].rstrip("_") for line in table.splitlines()} - {"__bss_start", "_edata", "_end"}
    declared = set(re.findall(r"PETSC_EXTERN PetscErrorCode (\w+)", (support.ROOT / "include/exprk.h").read_text()))
    assert exported == declared | {"PetscDLLibraryRegister_exprk", "exprkinitialize"}


def test_c_example(tmp):
    check_example(tmp, "heat.c")


def test_phi_example(tmp):
    check_example(tmp, "phi.c")


def test_finite_element_example(tmp):
    check_example(tmp, "elements.c")


def test_parameter_fit_example(tmp):
    support.require("!USE_COMPLEX")  # TAO's solvers are real
    check_example(tmp, "fit.c")


@support.long
def test_flow_example(tmp):
    """Index 2 with a free constant in the pressure, by exprk's own solver and by the program's fieldsplit."""
    stock.compile_program(EXAMPLES / "flow.c", tmp / "flow")
    schur = ("-pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_0_fields 0,1 -pc_fieldsplit_1_fields 2 "
             "-pc_fieldsplit_schur_precondition selfp -fieldsplit_ksp_type preonly -fieldsplit_0_pc_type redundant "
             "-fieldsplit_1_pc_type svd")
    for args, solver in ("", "direct"), (schur, "program"):
        output = support.run(tmp / "flow", f"{stock.PLUG_IN} -ts_type exprk -ts_rtol 1e-7 -ts_atol 1e-7 -ts_view "
                             f"-da_grid_x 12 -da_grid_y 12 {args}", 2)
        errors = [float(error) for error in re.findall(r"error of the \w+: (\S+)", output)]
        assert f"solver: {solver}" in output and len(errors) == 2 and max(errors) < 1e-7, output


def test_fortran_example(tmp):
    check_example(tmp, "logistic.F90")


def test_complex_example(tmp):
    support.require("USE_COMPLEX")
    check_example(tmp, "schroedinger.c")
    check_error(support.run(tmp / "example", "-viscosity 1"))
    check_error(support.run(tmp / "example", "-viscosity 1 -phi_poles rkfit -ts_exprk_type exprk4s6"))


def test_python_example(tmp):
    modules = pathlib.Path(support.pkg_config("--variable=prefix", "PETSc")[0], "lib", "python3", "dist-packages")
    if not (modules / "petsc4py").is_dir():
        raise support.Skip("this PETSc has no petsc4py")
    check_error(support.run(sys.executable, [EXAMPLES / "logistic.py", "-dll_append", installed() / "lib/libexprk.so"],
                            2, env={"PYTHONPATH": str(modules)}))
