"""The command line: help, the summary, progress, and what is refused."""
import graphlib
import os
import pty
import re
import subprocess

import support
from driver import drive


def test_help_fits_a_screen_and_comes_first(tmp):
    short = subprocess.run([support.DRIVER, "--help"], capture_output=True, text=True, check=True).stdout
    assert len(short.splitlines()) < 24 and max(map(len, short.splitlines())) <= 80
    full = support.run(support.DRIVER, "-help", cwd=tmp)
    assert full.startswith(short) and "-ts_exprk_type" in full and "status: finished" not in full


def test_summary_counts_the_work(tmp):
    ours = drive.summary(drive.run(tmp, "-grid 20 -ts_exprk_type sw2 -ts_adapt_type none -phi_type rational"))
    assert [ours[name] for name in ("status", "time reached", "steps", "rejected steps")] == ["finished", "1", "2", "0"]
    assert min(int(ours[name]) for name in ("requests", "basis vectors", "solves", "set-ups", "peak memory MiB")) > 0
    assert float(ours["solve seconds"]) >= 0
    one_solve = "-ts_type beuler -ts_max_steps 1 -snes_type ksponly -ksp_type preonly"
    stock = drive.summary(drive.run(tmp, "-grid 20 " + one_solve))
    assert stock["status"] == "finished at -ts_max_steps"
    assert (stock["time reached"], stock["linear iterations"]) == ("0.5", "1")


def test_only_a_terminal_gets_a_redrawn_line(tmp):
    line = support.command(support.DRIVER, "-grid 5 -ts_type cn -ts_dt 0.25")
    env = os.environ | {"TERM": "xterm"}
    assert "progress" not in subprocess.run(line, capture_output=True, text=True, env=env, check=True).stdout
    master, slave = pty.openpty()
    subprocess.run(line, stdin=subprocess.DEVNULL, stdout=slave, env=env, check=True, timeout=120)
    shown = os.read(master, 65536).decode()
    os.close(master)
    os.close(slave)
    assert "progress:  25%" in shown and "dt = 0.25\r\033[K" in shown, shown
    assert "left" not in shown  # four steps are too few for an estimate


def test_meaningless_parameters(tmp):
    for args, words in [("-model heet", "allen-cahn, gierer-meinhardt and heat"), ("-grid 2.5", "not an integer"),
                        ("-grid 100000", "the limit is"), ("-grid 5 -graph g.txt", "only one of"),
                        ("-diffusion -1", "negative"), ("-diffusion nan", "finite"), ("-diffusion 0,5", "1 value"),
                        ("-epsilon 0", "positive"), ("-model heat -rates 1,1,1,1", "not a parameter"),
                        ("-wall_time 5", "needs -checkpoint"), ("-checkpoint c -wall_time 1h", "give seconds")]:
        drive.refuse(tmp, args, words)


def test_meaningless_time_stepping(tmp):
    for args, words in [("-ts_dt 0", "positive"), ("-ts_max_time", "needs a value"), ("-ts_type bfd", "arkimex, bdf"),
                        ("-ts_type pseudo", "another kind"), ("-output u.csv -output_times 2", "goes from 0 to 1")]:
        drive.refuse(tmp, "-grid 5 " + args, words, 2)


def test_misspelt_options(tmp):
    for args, words in [("-difusion 2", "did you mean -diffusion?"), ("--seed 2", "did you mean -seed?"),
                        ("-o u.csv", "did you mean -output?"), ("-out u.csv", "did you mean -output?"),
                        ("-T 5", "did you mean -ts_max_time?"), ("-dt 1", "did you mean -ts_dt?"),
                        ("-seed=2", "put a space"), ("-seed 1 2", '"2" belongs to no option')]:
        drive.refuse(tmp, "-grid 5 " + args, words)
    output = drive.run(tmp, "-grid 5 -ts_type bdf -pc_typ lu -ksp_rtol 1e-9", 2)
    assert output.count("warning") == 1 and "-pc_typ was not used" in output, output


def test_a_failed_run_writes_no_result(tmp):
    for args, words in [("-ts_type euler -ts_dt 0.05 -diffusion 1e3", "not finite"),
                        ("-ts_type beuler -snes_max_it 0 -ts_max_reject 2", "the run ended at t = 0")]:
        drive.refuse(tmp, f"-grid 9 {args} -output u.csv -checkpoint c -ts_view_solution binary:u.bin", words, 2)
        assert not list(tmp.iterdir())


def test_version(tmp):
    shown = subprocess.run([support.DRIVER, "--version"], capture_output=True, text=True, check=True).stdout
    assert shown == f"exprk {support.LIBRARY.resolve().name.split('.so.')[1]}\n"


def test_lack_of_memory_is_foreseen_and_named(tmp):
    done = subprocess.run(support.command("sh", ["-c", f"ulimit -v 1000000; exec {support.DRIVER} -dim 3"]), cwd=tmp,
                          capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "200 x 200 x 200 cells (-grid) may need" in done.stderr, done.stderr
    assert "exprk: error: out of memory" in done.stderr and "(in " not in done.stderr, done.stderr


def test_no_circle_among_the_files(tmp):
    """A file needs those whose symbols it uses, and its headers."""
    source, needs, home = support.ROOT / "src" / "driver", {}, {}
    for path in source.rglob("*.[ch]"):
        included = re.findall(r'#include "(.*)"', path.read_text())
        assert all(name.startswith("driver/") or "/" not in name or name == "sys/compat.h" for name in included), path
        needs[path] = {source.parent / name if "/" in name else path.parent / name for name in included}
    objects = support.BUILD / "obj" / "src" / "driver"
    tables = {path: subprocess.run(["nm", "-Pg", objects / path.relative_to(source).with_suffix(".o")],
                                   capture_output=True, text=True, check=True).stdout for path in source.rglob("*.c")}
    for path, table in tables.items():
        home |= {name: path for name in re.findall(r"^(\w+) [^U]", table, re.M)}
    for path, table in tables.items():
        needs[path] |= {home[name] for name in re.findall(r"^(\w+) U", table, re.M) if name in home}
    assert source / "input" / "load.c" in needs[source / "input" / "formats.c"]
    graphlib.TopologicalSorter(needs).prepare()
