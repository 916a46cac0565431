/* The registry of solver types. A new one also needs a value of PhiSolverType in exprk.h, and SHIFT_NUM_TYPES. */
#include "shift/solvers/solvers.h"

const char *const PhiSolverTypes[] = {"auto",    "direct",    "mumps",         "amg",         "ilu", "jacobi",
                                      "program", "chebyshev", "PhiSolverType", "PHI_SOLVER_", NULL};

const ShiftSolverOps *ShiftGetOps(PhiSolverType type)
{
  static const ShiftSolverOps *const ops[SHIFT_NUM_TYPES] = {
      [PHI_SOLVER_AUTO] = &ShiftDirect,       [PHI_SOLVER_DIRECT] = &ShiftDirect,
      [PHI_SOLVER_MUMPS] = &ShiftMUMPS,       [PHI_SOLVER_AMG] = &ShiftMultigrid,
      [PHI_SOLVER_ILU] = &ShiftILU,           [PHI_SOLVER_JACOBI] = &ShiftJacobi,
      [PHI_SOLVER_PROGRAM] = &ShiftUserPCOps, [PHI_SOLVER_CHEBYSHEV] = &ShiftChebyshev};

  return ops[type];
}
