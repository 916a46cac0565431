"""Stopping, killing and restarting a run."""
import contextlib
import os
import pathlib
import random
import resource
import shutil
import signal
import struct
import subprocess
import time
import zlib

import numpy as np

import support
from driver import drive

STOPPED = 75
SAMPLE = pathlib.Path(__file__).with_name("version1.ckpt")
SAMPLE_PROBLEM = "-model gierer-meinhardt -dim 1 -grid 4 -rates 1,2,3,4"
ENDLESS = "-model heat -grid 100 -ts_type euler -ts_dt 1e-4 -ts_max_time 1e6 -checkpoint c -checkpoint_interval 0"


def unpack(path):
    """The time and the state, by the layout in docs/files.md."""
    data = path.read_bytes()
    assert data[:16] == b"EXPRKCKP" + (1).to_bytes(8, "big")
    assert zlib.crc32(data[:-8]) == int.from_bytes(data[-8:], "big")
    return struct.unpack_from(">d", data, 8 * 18)[0], np.frombuffer(data[8 * 22:-8], ">f8")


@contextlib.contextmanager
def started(tmp, args, ranks=1):
    """The launcher, and the process id of the last rank."""
    (tmp / "ranks").write_text("")
    line = support.command("sh", ["-c", f'echo $$ >> ranks; exec "{support.DRIVER}" {args}'], ranks)
    with open(tmp / "log", "w") as log:
        process = subprocess.Popen(line, cwd=tmp, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                   env=os.environ | {"OMPI_MCA_odls_base_sigkill_timeout": "0"})
    try:
        wait_for(lambda: len((tmp / "ranks").read_text().split()) == ranks)
        yield process, int((tmp / "ranks").read_text().split()[-1])
    finally:
        process.terminate()
        process.wait()


def wait_for(condition):
    deadline = time.time() + 120
    while not condition():
        assert time.time() < deadline
        time.sleep(0.002)


def test_sigterm_on_one_rank_and_restart_on_two(tmp):
    """The run waits at a pipe for its initial data, so the signal cannot come too late."""
    problem = "-model gierer-meinhardt -grid 32"
    drive.run(tmp, problem + " -ts_max_time 0 -output start.csv")
    expected = drive.solve(tmp, problem)
    os.mkfifo(tmp / "pipe")
    with started(tmp, problem + " -initial pipe -checkpoint c -ts_view_solution binary:final.bin") as (process, rank):
        with open(tmp / "pipe", "w") as pipe:
            os.kill(rank, signal.SIGTERM)
            pipe.write((tmp / "start.csv").read_text())
        assert process.wait(120) == STOPPED
    assert 0 < unpack(tmp / "c")[0] < 1 and "stopped by a signal" in (tmp / "log").read_text()
    assert np.array_equal(support.read_vec(tmp / "final.bin"), expected)  # the stopped run has left it alone
    drive.assert_close(drive.solve(tmp, problem + " -restart c -seed 7", 2), expected, 1e-7)


def test_restart_from_the_middle_on_a_graph(tmp):
    problem = "-model gierer-meinhardt -scale_free 200 -ts_max_time 0.3 -output_interval 0.1"
    steps = int(drive.summary(drive.run(tmp, problem + " -output a.csv"))["steps"])
    drive.run(tmp, f"{problem} -output b.csv -checkpoint c -ts_max_steps {steps // 2}", 3)
    resumed = drive.summary(drive.run(tmp, f"{problem} -output b.csv -restart c -initial absent.txt", 2))
    assert resumed["time reached"] == "0.3"
    drive.assert_close(*(drive.read_csv(sorted(tmp.glob(f"{name}_*.csv"))[-1])[1] for name in "ab"), 1e-7)


def test_sigusr1_on_any_rank_stops_all(tmp):
    with started(tmp, ENDLESS, 2) as (process, rank):
        wait_for((tmp / "c").exists)
        os.kill(rank, signal.SIGUSR1)
        assert process.wait(120) == STOPPED
    assert f"time reached: {unpack(tmp / 'c')[0]:.12g}" in (tmp / "log").read_text()


def test_ctrl_c_saves_and_a_forgotten_restart_loses_nothing(tmp):
    (tmp / "c").write_text("older")
    (tmp / "c.1").write_text("oldest")
    with started(tmp, ENDLESS) as (process, rank):
        wait_for(lambda: (tmp / "log").read_text().count("saved") > 2)
        os.kill(rank, signal.SIGINT)
        assert process.wait(120) == STOPPED
    assert "-restart c would go on" in (tmp / "log").read_text() and unpack(tmp / "c")[0] > 0
    assert {path.name: path.read_text() for path in tmp.glob("c.*")} == {"c.1": "oldest", "c.2": "older"}


def test_a_chain_of_jobs_continues_one_series(tmp):
    problem = "-grid 6 -ts_type ssp -ts_dt 0.25 -output u.csv -output_interval 0.375"
    drive.run(tmp, problem.replace("u.csv", "whole.csv"))
    statuses = []
    while len(statuses) < 9 and 0 not in statuses:
        restart = "-restart c" if statuses else ""
        with started(tmp, f"{problem} -checkpoint c -wall_time 0:00 {restart}") as (process, _):
            statuses.append(process.wait(120))
    assert len(statuses) > 2 and statuses == [STOPPED] * (len(statuses) - 1) + [0]
    drive.run(tmp, problem + " -restart c")  # once more, with nothing left to do
    assert (tmp / "u.csv.times").read_text() == (tmp / "whole.csv.times").read_text().replace("whole", "u")
    assert all((tmp / f"u_{k:04}.csv").read_text() == (tmp / f"whole_{k:04}.csv").read_text() for k in range(4))


def test_a_kill_at_any_moment_leaves_a_good_checkpoint(tmp):
    moments, reached = random.Random(0), 0
    for attempt in range(6):
        with started(tmp, ENDLESS + (" -restart c" if attempt else "")) as (process, rank):
            wait_for(lambda: (tmp / "c").exists() and unpack(tmp / "c")[0] > reached)
            time.sleep(moments.uniform(0, 0.03))
            os.kill(rank, signal.SIGKILL)
            assert process.wait(120) not in (0, STOPPED)
        reached = unpack(tmp / "c")[0]


def test_a_full_disk_leaves_the_last_checkpoint(tmp):
    if not hasattr(resource, "prlimit"):
        raise support.Skip("needs prlimit")
    with started(tmp, ENDLESS) as (process, rank):
        wait_for((tmp / "c").exists)
        resource.prlimit(rank, resource.RLIMIT_FSIZE, (40000, 40000))
        assert process.wait(120) == 1
    assert "c: cannot be written" in (tmp / "log").read_text() and not (tmp / "c.tmp").exists()
    assert unpack(tmp / "c")[1].size == 10000


def test_a_full_disk_ends_each_format_alike(tmp):
    """The run waits at a pipe, so the limit comes after the start of MPI and before the output."""
    if not hasattr(resource, "prlimit"):
        raise support.Skip("needs prlimit")
    os.mkfifo(tmp / "pipe")
    for name in ["u.bin", "u.npy"] + ["u.h5"] * support.petsc_has("HAVE_HDF5"):
        with started(tmp, f"-grid 100 -initial pipe -ts_max_time 0 -output {name}") as (process, rank):
            with open(tmp / "pipe", "w") as pipe:
                resource.prlimit(rank, resource.RLIMIT_FSIZE, (40000, 40000))
                pipe.write("1\n" * 10000)
            assert process.wait(120) == 1
        said = (tmp / "log").read_text().split("-----")[0].splitlines()
        assert len(said) == 1 and f"{name}: cannot be written" in said[0] and not list(tmp.glob("u.*")), said


def test_version_2_opens_only_with_its_model(tmp):
    """The file is of two species that decay, stopped at t = 0.5."""
    lines = ["k = 2", "u.reaction = -k*u", "u.initial = x", "v.reaction = -v", "v.initial = 1", "domain.x = 0, 3"]
    restart = f"-model m -dim 1 -grid 3 {drive.QUICK} -restart {SAMPLE.with_name('version2.ckpt')}"
    (tmp / "m").write_text("\n".join(["# respelt", *lines[1:], "k=2.0", "observe.w = u", "time.end = 2"]))
    expected = np.column_stack([np.array([0.5, 1.5, 2.5]) * np.exp(-4), np.full(3, np.exp(-2))]).ravel()
    drive.assert_close(drive.solve(tmp, restart, 2), expected, 1e-7)
    for args, words in [("-set k=3", '"k = 2" where this run has "k = 3"'), ("-domain 0,4", "domain.x = 0, 4"),
                        ("-set v.reaction=-2*v", "v.reaction = -v"), ("-set u.boundary=periodic", "u.sides")]:
        drive.refuse(tmp, f"{restart} {args}", words)
    drive.run(tmp, "-grid 3,4 -ts_max_time 0 -checkpoint c")
    drive.refuse(tmp, "-grid 3,4 -domain 0,1 -restart c", "domain.x = -1, 1")


def test_version_1_still_opens(tmp):
    reached, state = unpack(SAMPLE)
    derivative = drive.gierer_meinhardt(drive.grid_laplacian(4, 1, 1, True), (0.01, 1), (1, 2, 3, 4))
    found = drive.solve(tmp, f"{SAMPLE_PROBLEM} -restart {SAMPLE} {drive.QUICK}", 2)
    drive.assert_close(found, drive.integrate(derivative, state, 1 - reached), 1e-7)


def test_damaged_checkpoints(tmp):
    good = SAMPLE.read_bytes()
    for data, words in [(good[:-9], "truncated"), (good[:200] + b"\1" + good[201:], "checksum"),
                        (good[:15] + b"\3" + good[16:], "version 3"), (b"1 2\n" * 99, "not a checkpoint")]:
        (tmp / "c").write_bytes(data)
        drive.refuse(tmp, SAMPLE_PROBLEM + " -restart c", words)


def test_checkpoints_of_other_problems(tmp):
    shutil.copy(SAMPLE, tmp / "c")
    for args, words in [("-dim 1 -grid 8", "-model gierer-meinhardt, not allen-cahn"),
                        (SAMPLE_PROBLEM + " -grid 5", "-grid 4, not 5"),
                        (SAMPLE_PROBLEM + " -rates 1,2,3,5", "-rates 4, not 5"),
                        (SAMPLE_PROBLEM + " -ts_max_time 0.1", "after its end")]:
        drive.refuse(tmp, args + " -restart c", words, 2)
    drive.run(tmp, "-scale_free 20,2,1 -ts_max_time 0 -checkpoint c")
    drive.refuse(tmp, "-scale_free 20,2,2 -restart c", "another graph")
