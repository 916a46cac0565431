"""Graphs and initial data through the command. tests/driver/readers.c has the many spellings."""
import gzip
import os
import pathlib
import re
import subprocess

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sparse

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


def test_graphs_from_matlab_numpy_and_gzip(tmp):
    drive.require("MATIO", "ZLIB")
    lower = drive.random_graph(9, 6)
    weights, points = (lower + lower.T).tocsc(), np.random.default_rng(0).random((9, 2))
    problem = {"Problem": {"name": "g", "Zeros": sparse.eye(9).tocsc(), "A": weights, "aux": {"coord": points}}}
    scipy.io.savemat(tmp / "g.mat", problem, do_compression=True)
    scipy.io.savemat(tmp / "two.mat", {"W": weights.toarray(), "other": np.eye(9)})
    np.save(tmp / "g.npy", weights.toarray())
    drive.write_edges(tmp / "g.csv", lower)
    text = (tmp / "g.csv").read_bytes()
    (tmp / "g.gz").write_bytes(gzip.compress(text[:30]) + gzip.compress(text[30:]))
    (tmp / "m").write_text("u.diffusion = 1\nu.initial = x + 2*y")
    expected = scipy.linalg.expm(-drive.graph_laplacian(lower)) @ points @ [1, 2]
    for name in "g.mat", "two.mat:W", "g.npy", "g.gz":
        found = drive.solve(tmp, f"-graph {name} -coordinates g.mat -model m {drive.QUICK}")
        drive.assert_close(found, expected, 1e-7)
    drive.refuse(tmp, "-graph two.mat", "several arrays would fit (W, other)")
    (tmp / "cut.mat").write_bytes((tmp / "g.mat").read_bytes()[:-20])
    drive.refuse(tmp, "-graph cut.mat", "truncated")


def test_arrays_keep_their_axes(tmp):
    state = 1 + np.arange(24).reshape(3, 4, 2)
    problem = "-model gierer-meinhardt -grid 4,3 -ts_max_time 0"
    outputs = ["u.npy"] + ["u.h5"] * support.petsc_has("HAVE_HDF5")
    np.save(tmp / "a.npy", np.asfortranarray(state, ">f4"))
    np.save(tmp / "b.npy", state.transpose(2, 0, 1).astype("i2"))
    np.savetxt(tmp / "c.txt", np.vstack([state[..., 0], state[..., 1]]))
    drive.run(tmp, f"{problem} -initial a.npy -output {','.join(outputs)}", 2)
    assert np.array_equal(np.load(tmp / "u.npy"), state)
    for name in "b.npy", "c.txt", outputs[-1]:
        assert np.array_equal(drive.solve(tmp, f"{problem} -initial {name}"), state.ravel())
    drive.refuse(tmp, "-model gierer-meinhardt -grid 3,4 -initial u.npy", "the array is 3 x 4 x 2")


def test_laplacians_and_weights(tmp):
    """One Euler step of length 1 multiplies by I - L. Node 3 is a sink, and nodes 4 and 5 are a component apart."""
    edges = [(0, 1, 3), (1, 0, 5), (1, 2, 1), (2, 0, 2), (2, 3, 4), (4, 5, 7)]
    (tmp / "g.csv").write_text("b,year,a,km\n" + "".join(f"{j},1999,{i},{w}\n" for i, j, w in edges))
    w = sparse.coo_matrix((np.array(edges)[:, 2], np.array(edges).T[:2]), (6, 6)).toarray()
    start = np.sin(np.arange(6))
    np.savetxt(tmp / "u.txt", start)

    def laplacian(weights, left=0, right=0):
        degree = weights.sum(1)
        scale = np.where(degree > 0, degree, 1.0)
        return (np.diag(degree) - weights) / scale[:, None] ** left / scale ** right

    problem = "-model heat -graph g.csv -graph_columns a,1 -graph_components all -initial u.txt -ts_type euler -ts_dt 1"
    for args, matrix in [("km -graph_directed", laplacian(w).T),
                         ("km -graph_directed -graph_laplacian consensus", laplacian(w)),
                         ("km -graph_directed -graph_laplacian random-walk", laplacian(w, 1)),
                         ("4 -graph_directed -graph_laplacian walkers", laplacian(w, 1).T),
                         ("km -graph_symmetrize sum -graph_laplacian normalized", laplacian(w + w.T, 0.5, 0.5)),
                         ("km -graph_symmetrize max", laplacian(np.maximum(w, w.T))),
                         ("none", laplacian(1.0 * (w + w.T > 0)))]:
        drive.assert_close(drive.solve(tmp, f"{problem} -graph_weights {args}"), start - matrix @ start, 1e-13)


def test_a_partitioned_directed_graph(tmp):
    lower = drive.random_graph(80, 7)
    drive.write_edges(tmp / "g.csv", lower)
    matrix = np.diag(lower.toarray().sum(1)) - lower.toarray().T
    found = drive.solve(tmp, f"-model heat -graph g.csv -graph_directed {drive.TIGHT}", 2)
    drive.assert_close(found, scipy.linalg.expm(-matrix) @ (np.arange(80) < 40), 1e-6)


def test_doubtful_files_get_a_warning(tmp):
    for text, doubts in [("5 4\n1 2\n2 3\n3 4\n1 5\n", ["-graph_skip 1"]),
                         ("Ab c 1300000000\nc aB 1300000050\nG\u00f6 Go\u0308 1300000070\n",
                          ["looks like times", "letter case", "accents", "2 of 5 nodes"]),
                         ("u v\n1 2\n2 3\n", [])]:
        (tmp / "g").write_text(text, "utf-8")
        said = subprocess.run(support.command(support.DRIVER, "-graph g -graph_info"), cwd=tmp, check=True,
                              capture_output=True, text=True).stderr
        assert said.count("warning") == len(doubts) and all(doubt in said for doubt in doubts), said


def write_samples(tmp):
    """Sound files in the formats that tests/driver/fuzz.c cannot write."""
    weights = drive.random_graph(4, 0).toarray()
    np.save(tmp / "a.npy", weights + weights.T)
    (tmp / "b.gz").write_bytes(gzip.compress(b"1 2\n2 3\n" * 9, mtime=0))
    problem = {"Problem": {"A": sparse.csc_matrix(weights + weights.T), "aux": {"coord": weights[:, :2]}}}
    scipy.io.savemat(tmp / "c.mat", problem)
    scipy.io.savemat(tmp / "d.mat", problem, do_compression=True)
    if not support.petsc_has("HAVE_HDF5"):
        return "a.npy,b.gz,c.mat,d.mat"
    drive.run(tmp, "-model gierer-meinhardt -dim 1 -grid 4 -ts_max_time 0 -output e.h5")
    return "a.npy,b.gz,c.mat,d.mat,e.h5"


@support.long
def test_fuzzing_under_sanitizers(tmp):
    """EXPRK_FUZZ gives the options of a longer run."""
    driver = support.ROOT / "src" / "driver"
    sources = [support.ROOT / "tests/driver/fuzz.c", *driver.glob("input/*.c"), *driver.glob("model/*.c"),
               driver / "output/checkpoint.c"]
    compiler = os.environ.get("MPICC", "mpicc").split()
    flags = ["-std=c99", "-D_XOPEN_SOURCE=700", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    (tmp / "empty.c").write_text("int main(void) { return 0; }\n")
    if subprocess.run([*compiler, *flags, "empty.c"], cwd=tmp, capture_output=True).returncode:
        raise support.Skip("the compiler has no sanitizers")
    own_flags, libraries = drive.build_flags()
    libraries += support.pkg_config("--libs", "PETSc")
    libraries += [f"-Wl,-rpath,{word[2:]}" for word in libraries if word.startswith("-L")]
    flags += [f"-I{support.ROOT / name}" for name in ("include", "src", "tests")] + own_flags
    subprocess.run([*compiler, *flags, *support.pkg_config("--cflags", "PETSc"), *sources,
                    "-Wl,--no-as-needed", support.LIBRARY, f"-Wl,-rpath,{support.BUILD / 'lib'}",
                    support.BUILD / "obj/internal.a", *libraries, "-lm", "-o", "fuzz"], cwd=tmp, check=True)
    # MPI leaks on its own; the plain run of fuzz.c looks for the readers' leaks
    args = f"-rounds 3000 -malloc_debug 0 -samples {write_samples(tmp)} {os.environ.get('EXPRK_FUZZ', '')}"
    settings = "detect_leaks=0:allocator_may_return_null=1:quarantine_size_mb=16:log_path=report"
    try:
        output = support.run(tmp / "fuzz", args, cwd=tmp, timeout=3600,
                             env={"ASAN_OPTIONS": settings, "UBSAN_OPTIONS": settings})
    finally:  # the child that reads .mat and .h5 may die in a library, but not in our code
        for report in map(pathlib.Path.read_text, tmp.glob("report.*")):
            assert not re.search(r"runtime error|#0 .*(src/driver|/fuzz\+)", report), report
    assert "readings accepted" in output
