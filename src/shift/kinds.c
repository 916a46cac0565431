/* The table of solvers */
#include "shift/solvers/solvers.h"

const char *const PhiSolverTypes[] = {"auto",    "direct",    "mumps",         "amg",         "ilu", "jacobi",
                                      "program", "chebyshev", "PhiSolverType", "PHI_SOLVER_", NULL};

const ShiftKind *ShiftGetKind(PhiSolverType type)
{
  static const ShiftKind *const kinds[SHIFT_KINDS] = {&ShiftDirect, &ShiftDirect, &ShiftMUMPS,   &ShiftMultigrid,
                                                      &ShiftILU,    &ShiftJacobi, &ShiftProgram, &ShiftChebyshev};

  return kinds[type];
}
