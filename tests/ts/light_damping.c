/*
  A lightly damped string, whose fast modes keep whatever noise a step leaves in them. Its stray Ritz values and that
  noise must not drive a long step into thousands of substeps.
*/
// TEST
#include <exprk.h>
#include "check.h"

enum { NODES = 1200, MAX_VECTORS = 2500 };
static const PetscReal End = 2.3;

/* M (u'' + damping u') + K u = 0, with linear finite elements */
typedef struct {
  Mat       M, K;
  PetscReal damping;
  Vec       work;
} String;

static PetscErrorCode Residual(TS ts, PetscReal t, Vec u, Vec v, Vec a, Vec r, void *context)
{
  String *s = context;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(s->work, s->damping, v, a));
  PetscCall(MatMult(s->M, s->work, r));
  PetscCall(MatMultAdd(s->K, u, r, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Vec v, Vec a, PetscReal shift_v, PetscReal shift_a, Mat J,
                               Mat P, void *context)
{
  String *s = context;

  PetscFunctionBegin;
  PetscCall(MatCopy(s->K, P, SAME_NONZERO_PATTERN));
  PetscCall(MatAXPY(P, shift_a + s->damping * shift_v, s->M, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Tridiagonal(PetscReal diagonal, PetscReal beside, Mat *X)
{
  PetscFunctionBegin;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, NODES, NODES, 3, NULL, X));
  for (PetscInt i = 0; i < NODES; i++)
    for (PetscInt j = PetscMax(i - 1, 0); j <= PetscMin(i + 1, NODES - 1); j++)
      PetscCall(MatSetValue(*X, i, j, i == j ? diagonal : beside, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*X, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*X, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solution is exp(-decay t) cos(omega t) times the lowest mode, whose undamped frequency is the root of omega2 */
static PetscErrorCode Run(String *s, Vec mode, PetscReal omega2)
{
  const PetscReal decay = s->damping / 2, omega = PetscSqrtReal(omega2 - decay * decay);
  const PetscReal exact = PetscExpReal(-decay * End) * PetscCosReal(omega * End);
  PetscReal       error;
  PetscInt        vectors;
  Vec             u, v;
  Mat             J;
  Phi             phi;
  TS              ts;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(s->M, &u, &v));
  PetscCall(VecCopy(mode, u));
  PetscCall(VecCopy(mode, v));
  PetscCall(VecScale(v, -decay));
  PetscCall(MatDuplicate(s->M, MAT_COPY_VALUES, &J));
  PetscCall(TSCreate(PETSC_COMM_SELF, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetI2Function(ts, NULL, Residual, s));
  PetscCall(TSSetI2Jacobian(ts, J, J, Jacobian, s));
  PetscCall(TS2SetSolution(ts, u, v));
  PetscCall(TSSetTolerances(ts, 1e-8, NULL, 1e-6, NULL));
  PetscCall(TSSetTimeStep(ts, 1e-3));
  PetscCall(TSSetMaxTime(ts, End));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSolve(ts, NULL));
  PetscCall(VecAXPY(u, -exact, mode));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  CheckBelow(error, 1e-6);
  PetscCall(TSExpRKGetPhi(ts, &phi));
  PetscCall(PhiGetCounts(phi, NULL, &vectors, NULL, NULL));
  CheckBelow(vectors, MAX_VECTORS);
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&J));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const PetscReal dx = 1.0 / (NODES + 1), sine = PetscSinReal(PETSC_PI * dx / 2);
  String          s;
  Vec             mode;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCall(Tridiagonal(4 * dx / 6, dx / 6, &s.M));
  PetscCall(Tridiagonal(2 / dx, -1 / dx, &s.K));
  PetscCall(MatCreateVecs(s.M, &mode, &s.work));
  for (PetscInt i = 0; i < NODES; i++)
    PetscCall(VecSetValue(mode, i, PetscSinReal(PETSC_PI * (i + 1) * dx), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(mode));
  PetscCall(VecAssemblyEnd(mode));
  for (PetscInt k = 1; k <= 30; k++) {
    s.damping = 0.02 * k;
    PetscCall(Run(&s, mode, 4 * sine * sine / (dx * dx * (1 - 2 * sine * sine / 3))));
  }
  PetscCall(VecDestroy(&mode));
  PetscCall(VecDestroy(&s.work));
  PetscCall(MatDestroy(&s.M));
  PetscCall(MatDestroy(&s.K));
  PetscCall(PetscFinalize());
  return 0;
}
