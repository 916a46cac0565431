"""Runs PETSc's tutorials on derivatives with the plug-in, against a stock integrator: part of "make apps".

The table says where a program leaves its result. Printed numbers are compared one by one, and a vector by its largest.
"""
import csv
import pathlib
import re
import tempfile

import numpy as np

import stock
import support

NUMBER = r"(?<![\w.])-?\d+\.\d*(?:e[-+]\d+)?"


def result(program, row, args, ranks):
    with tempfile.TemporaryDirectory(dir=support.BUILD) as folder:
        output = support.run(program, f"{row['app_args']} -ts_max_steps 1000000 {args}", ranks, cwd=folder)
        path = pathlib.Path(folder, row["result"])
        if path.suffix == ".bin":
            return support.read_vec(path)
        return np.array(re.findall(NUMBER, output if row["result"] == "printed" else path.read_text()), float)


def check(row, extra):
    source, *others = row["sources"].split()
    program = stock.example("petsc", source, *(str(stock.examples("petsc") / other) for other in others))
    reference, tolerance = result(program, row, row["reference_args"], 1), float(row["rtol"])
    size = np.abs(reference).max() if row["result"].endswith(".bin") else np.abs(reference)
    ours = f"{stock.PLUG_IN} -ts_type exprk -ts_rtol {tolerance} -ts_atol {tolerance / 100} {extra}"
    for ranks in (1, 2) if row["two_ranks"] == "yes" else (1,):
        error = (np.abs(result(program, row, ours, ranks) - reference) / size).max()
        print(f"{'ok  ' if error < 1e-5 else 'FAIL'} {row['name']:22} -n {ranks}  error {error:.1e} "
              f"in {len(reference)} numbers", flush=True)
        yield bool(error < 1e-5)


def table():
    return list(csv.DictReader(pathlib.Path(__file__).with_suffix(".tsv").read_text().splitlines(), delimiter="\t"))
