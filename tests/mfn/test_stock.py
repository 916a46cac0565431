"""SLEPc's own MFN programs, not recompiled, print the same results with the plug-in."""
import functools
import re

import numpy as np
import scipy.sparse

import stock
import support


def results(output):
    """Without the lines that describe the method."""
    return [line for line in output.splitlines() if not re.search("iterations|dimension|Stopping", line)]


def compare(name, args, tmp):
    program = stock.example("slepc", f"mfn/{name}.c")
    ours = support.run(program, f"{args} {stock.PLUG_IN} -mfn_type ratkrylov", 2, cwd=tmp)
    assert results(ours) == results(support.run(program, args, 2, cwd=tmp))
    rational = support.run(program, f"{args} {stock.PLUG_IN} -mfn_type ratkrylov -phi_type rational", 2, cwd=tmp)
    assert [line for line in results(rational) if "diff" not in line] == [x for x in results(ours) if "diff" not in x]


test_ex23 = functools.partial(compare, "tutorials/ex23", "")
test_ex37 = functools.partial(compare, "tutorials/ex37", "")
test_ex39 = support.long(functools.partial(compare, "tutorials/ex39", ""))
test_ex39_combined = support.long(functools.partial(compare, "tutorials/ex39", "-combine"))
test_test2 = functools.partial(compare, "tests/test2", "")


def test_test1(tmp):
    """On a nonsymmetric matrix, of which it also takes the transpose."""
    matrix = scipy.sparse.diags([3.0, -np.arange(1.0, 61), 0.5], [-1, 0, 2], shape=(60, 60), format="csr")
    index = ">i8" if support.petsc_has("USE_64BIT_INDICES") else ">i4"
    with open(tmp / "matrix", "wb") as file:
        structure = np.concatenate([[1211216, 60, 60, matrix.nnz], np.diff(matrix.indptr), matrix.indices])
        structure.astype(index).tofile(file)
        matrix.data.astype(">c16" if support.petsc_has("USE_COMPLEX") else ">f8").tofile(file)
    compare("tests/test1", "-file matrix", tmp)


def test_other_functions_are_refused(tmp):
    output = support.run(stock.example("slepc", "mfn/tutorials/ex26.c"), f"{stock.PLUG_IN} -mfn_type ratkrylov", 2,
                         fails=True)
    assert "type sqrt" in output and "-mfn_type krylov" in output
