"""exprk from petsc4py: u' = u^2 - u from u = 1/2. Run it as: python3 logistic.py -dll_append /path/to/libexprk.so"""
import math
import sys

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402


def rate(ts: PETSc.TS, t: float, u: PETSc.Vec, f: PETSc.Vec) -> None:
    f.array[:] = u.array_r ** 2 - u.array_r


u = PETSc.Vec().createMPI(10)
u.set(0.5)

ts = PETSc.TS().create()
ts.setType("exprk")
ts.setRHSFunction(rate, u.duplicate())
ts.setMaxTime(1)
ts.setTolerances(rtol=1e-8, atol=1e-8)
ts.setFromOptions()
ts.solve(u)

u.shift(-1 / (1 + math.e))
PETSc.Sys.Print(f"error {u.norm(PETSc.NormType.INFINITY):.1e}")
