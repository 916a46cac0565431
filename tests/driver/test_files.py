"""Graphs and initial data through the command. tests/driver/readers.c has the many spellings."""
import os
import subprocess

import numpy as np
import scipy.linalg

import support
from driver import drive

HEAT = "-model heat " + drive.QUICK


def test_names_survive_and_never_become_formulas(tmp):
    names = ["=1+1", "+a", "-b", "@c", "'=d", 'say "x", then;=y', "Köln", "-5", "007", "12"]
    written = ["'=1+1", "'+a", "'-b", "'@c", "''=d", *names[5:]]
    lower = drive.random_graph(10, 3)
    drive.write_edges(tmp / "g.csv", lower, names)
    with open(tmp / "g.csv", "a") as file:
        file.write("x,y,1\nz,z,1\n12,x,0\n")
    output = drive.run(tmp, f"-graph g.csv {HEAT} -ts_max_time 0 -output start.csv")
    assert "1 self-loop" in output and "1 edge(s) of weight 0" in output and "3 node(s) in 2 smaller" in output, output
    drive.run(tmp, f"-graph g.csv {HEAT} -initial start.csv -output end.csv", 2)
    order, start = drive.read_csv(tmp / "start.csv")
    assert order[:2] == ["007", "12"] and sorted(order) == sorted(written)
    place = [order.index(name) for name in written]
    expected = scipy.linalg.expm(-drive.graph_laplacian(lower)) @ start[place]
    drive.assert_close(drive.read_csv(tmp / "end.csv")[1][place], expected, 1e-7)


def test_petsc_binary_of_any_build(tmp):
    lower = drive.random_graph(9, 4)
    weights, start = (lower + lower.T).tocsr(), np.arange(9.)
    expected = scipy.linalg.expm(-drive.graph_laplacian(lower)) @ start
    for index, scalar in (">i4", ">c16"), (">i8", ">f8"):
        head = [1211216, 9, 9, weights.nnz, *np.diff(weights.indptr), *weights.indices]
        (tmp / "g.bin").write_bytes(np.array(head, index).tobytes() + weights.data.astype(scalar).tobytes())
        (tmp / "u.bin").write_bytes(np.array([1211214, 9], index).tobytes() + start.astype(scalar).tobytes())
        drive.assert_close(drive.solve(tmp, f"-graph g.bin -initial u.bin {HEAT}"), expected, 1e-7)


def test_an_error_on_one_rank_ends_all(tmp):
    (tmp / "g.txt").write_text("1 2\n2 3\n3\n")
    drive.refuse(tmp, "-graph g.txt", "g.txt, line 3: found 1 fields", 3)
    (tmp / "u.txt").write_text("1 1\n1 0\n1 1\n")
    drive.refuse(tmp, "-model gierer-meinhardt -dim 1 -grid 3 -initial u.txt", "inhibitor at node 1 is 0", 2)


def test_reference_files_give_one_result(tmp):
    paths = support.shared("graph-files").glob("same-*")
    assert len({drive.solve(tmp, f"-graph {path} {HEAT}").tobytes() for path in paths}) == 1


def test_bad_reference_files_are_refused(tmp):
    for name, line in ("directions-disagree", 4), ("index-on-line-4", 4), ("negative-weight", 4), ("truncated", 5):
        drive.refuse(tmp, f"-graph {support.shared(f'graph-files/bad-{name}.mtx')}", f"bad-{name}.mtx, line {line}: ")


def test_fuzzing_under_sanitizers(tmp):
    driver = support.ROOT / "src" / "driver"
    sources = [support.ROOT / "tests/driver/fuzz.c", *driver.glob("input/*.c"), driver / "output/checkpoint.c"]
    compiler = os.environ.get("MPICC", "mpicc").split()
    flags = ["-std=c99", "-D_XOPEN_SOURCE=700", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    (tmp / "empty.c").write_text("int main(void) { return 0; }\n")
    if subprocess.run([*compiler, *flags, "empty.c"], cwd=tmp, capture_output=True).returncode:
        raise support.Skip("the compiler has no sanitizers")
    libraries = support.pkg_config("--libs", "PETSc")
    libraries += [f"-Wl,-rpath,{word[2:]}" for word in libraries if word.startswith("-L")]
    flags += [f"-I{support.ROOT / name}" for name in ("include", "src", "tests")]
    subprocess.run([*compiler, *flags, *support.pkg_config("--cflags", "PETSc"), *sources,
                    support.BUILD / "obj/internal.a", *libraries, "-lm", "-o", "fuzz"], cwd=tmp, check=True)
    # MPI leaks on its own; the plain run of fuzz.c looks for the readers' leaks
    output = support.run(tmp / "fuzz", "-rounds 20000 -malloc_debug 0", cwd=tmp, env={"ASAN_OPTIONS": "detect_leaks=0"})
    assert "20000 files" in output
