"""Runs stock PETSc applications with the plug-in, against a stock integrator: "make apps".

A row of the table gives a program, its arguments, a reference integrator, and whether exprk must solve or refuse it.
"""
import argparse
import concurrent.futures
import csv
import pathlib
import re
import subprocess
import sys
import tempfile
import time

import numpy as np

import derivative_apps
import stock
import support


def solve(program, args, ranks, folder):
    """The final state or None, the output, and the seconds taken."""
    result = pathlib.Path(folder, "u.bin")
    result.unlink(missing_ok=True)
    line = support.command(program, f"{args} -ts_view_solution binary:{result}", ranks)
    with support.cores(ranks):
        start = time.time()
        done = subprocess.run(["timeout", "60", *line], cwd=folder, capture_output=True, errors="replace",
                              stdin=subprocess.DEVNULL)
    state = support.read_vec(result) if done.returncode == 0 and result.exists() else None
    return state, done.stdout + done.stderr, time.time() - start


def judge(row, reference, state, output, seconds, permuted):
    """Whether the run meets the row's expectation, and what happened."""
    if state is None:
        messages = [line for line in re.findall(r"PETSC ERROR: (.*)", output) if re.search(r"exprk", line)]
        refused = bool(messages) and "-ts_type" in messages[0] and "Caught signal" not in output
        return refused and "refuse" in row["expectation"], (messages or [output[-300:]])[0][:160]
    if reference is None:
        return False, "no refusal, or no reference"
    if permuted:
        state, reference = np.sort(state), np.sort(reference)
    error = np.abs(state - reference).max() / np.abs(reference).max()
    return "solve" in row["expectation"] and error < 1e-5 and seconds < 30, f"error {error:.1e}, {seconds:.1f} s"


def check(row, extra):
    if "result" in row:
        return list(derivative_apps.check(row, extra))
    program = stock.example("petsc", row["source"], "-lblas")
    args, outcomes = f"{row['app_args']} -ts_dt {row['dt']}", []
    with tempfile.TemporaryDirectory(dir=support.BUILD) as folder:
        reference = None
        if row["expectation"] != "refuse":
            reference = solve(program, f"{args} {row['reference_args']}", 1, folder)[0]
        size = 1 if reference is None else np.abs(reference).max()
        ours = f"{stock.PLUG_IN} -ts_type exprk -ts_adapt_type basic -ts_rtol 1e-8 -ts_atol {1e-10 * size} {extra}"
        for ranks in (1, 2) if row["two_ranks"] == "yes" else (1,):
            run = solve(program, f"{ours} {args}", ranks, folder)
            good, what = judge(row, reference, *run, permuted=ranks > 1 and "-dm_plex" in args)
            print(f"{'ok  ' if good else 'FAIL'} {row['name']:22} -n {ranks}  {what}", flush=True)
            outcomes.append(good)
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", type=pathlib.Path,
                        default=[pathlib.Path(__file__).with_name("apps.tsv"), support.SHARED / "petsc-apps.tsv"])
    parser.add_argument("--options", default="", help="more options for exprk")
    parser.add_argument("names", nargs="*", help="run only these rows")
    options = parser.parse_args()
    rows = derivative_apps.table()
    for table in options.tables:
        if table.exists():
            rows += csv.DictReader(table.read_text().splitlines(), delimiter="\t")
        else:
            print(f"skipped: {table} is absent")
    rows = [row for row in rows if not options.names or row["name"] in options.names]
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        outcomes = sum(pool.map(lambda row: check(row, options.options), rows), [])
    print(f"{outcomes.count(True)} passed, {outcomes.count(False)} failed")
    return 0 if outcomes and all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
