/*
  The error that the embedded solution cannot show. The stages carry every error through K_A = M / s + A, where s is a
  good part of the step, while the equation would carry it through K_J = M / s - J. Where A damps a mode that the
  equation does not, it slows the solution and the embedded one alike, and the true error is

    K_J^-1 K_A times the estimate.

  No comparison of rows can bound that factor, since the eigenvalue of a slow mode is lost in their sums. So it is found
  by solving with the true Jacobian, matrix-free, wherever the error of A is large enough to allow it.
*/
#include "ts/errorcontrol/errorcontrol.h"

/* h / s: errors arise all along the step, so on average they have half of it to grow in */
static const PetscReal ShiftTimesStep = 2;
/* An algebraic row has no M / s. This fraction of its row of A stands for the least eigenvalue of the constraints. */
static const PetscReal AlgebraicRowWeight = 1e-4;
/* If a bound from the rows is below this, the factor is taken to be 1, and no system is solved */
static const PetscReal HarmlessBound = 4;
/* A factor above this has to be confirmed by a second application */
static const PetscReal ConfirmAboveFactor = 2;
/* K_J over K_A at which the stages of a fixed step no longer converge */
static const PetscReal MaxUnderdamping = 2.5;
/* A fixed step has diverged if its change exceeds the state, plus what its first stage suggests, by this factor */
static const PetscReal MaxChangeFactor = 10;

enum { GMRES_RESTART = 20, MAX_ITERATIONS = 100 };

/* The rows of M / s, by which residuals are divided */
#define RowWeights(c) ((c)->work[2])

PetscErrorCode OverdampingReset(ErrorControl *c)
{
  return KSPDestroy(&c->overdamping.ksp);
}

static PetscErrorCode SetRowWeights(ErrorControl *c)
{
  Problem           *p      = c->stages->problem;
  const PetscBool    hidden = (PetscBool)(IndexGetKind(p) == INDEX_ONE_HIDDEN); /* any row may then be algebraic */
  const Vec          v[2]   = {MassRowSums(p), JacobianRowSums(p)};
  const PetscScalar *a[2];
  PetscScalar       *w;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArrayWrite(RowWeights(c), &w));
  for (PetscInt i = 0; i < n; i++) {
    if (a[0][i] != 0 && (!hidden || a[1][i] == 0)) w[i] = ShiftTimesStep / c->stages->h * a[0][i];
    else w[i] = AlgebraicRowWeight * a[1][i];
  }
  PetscCall(VecRestoreArrayWrite(RowWeights(c), &w));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (K_A - K_J) x, and K_A x into work[0] of the problem */
static PetscErrorCode BothProducts(ErrorControl *c, Vec x, Vec y)
{
  Problem  *p = c->stages->problem;
  const Mat M = MassMatrix(p);

  PetscFunctionBegin;
  PetscCall(JacobianErrorMult(p, c->stages->end, x, y));
  if (M) PetscCall(SparseMultiply(M, x, p->work[0]));
  PetscCall(ExprkCombine(p->work[0], 2, (PetscScalar[2]){ShiftTimesStep / c->stages->h, 1},
                         (Vec[2]){M ? p->work[0] : x, p->work[2]}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = K_J x, with its rows weighted */
static PetscErrorCode Mult(Mat K, Vec x, Vec y)
{
  ErrorControl *c;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(K, &c));
  PetscCall(BothProducts(c, x, y));
  PetscCall(VecAYPX(y, -1, c->stages->problem->work[0]));
  PetscCall(ExprkDivide(y, y, RowWeights(c)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The preconditioner of the Phi object if it has one, and otherwise Jacobi's with row sums */
static PetscErrorCode Precondition(PC pc, Vec b, Vec x)
{
  ErrorControl *c;
  Problem      *p;
  PetscBool     done;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &c));
  p = c->stages->problem;
  PetscCall(VecPointwiseMult(p->work[0], b, RowWeights(c)));
  PetscCall(ScalingApply(p, p->work[0]));
  PetscCall(PhiPrecondition(c->stages->phi, p->work[0], x, &done));
  if (done) PetscCall(ScalingUndo(p, x));
  else {
    PetscCall(VecWAXPY(p->work[0], 1, JacobianRowSums(p), RowWeights(c)));
    PetscCall(ExprkDivide(x, RowWeights(c), p->work[0]));
    PetscCall(VecPointwiseMult(x, x, TypicalMagnitudes(p)));
    PetscCall(VecPointwiseMult(x, x, b));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The probe vector has the smooth modes, and the error estimate those that are over-damped. z gets both. */
static PetscErrorCode SetDirection(ErrorControl *c, Vec z)
{
  Stages   *s = c->stages;
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(z, -1, s->embedded ? StagesEmbedded(s) : s->U[0], StagesSolution(s)));
  PetscCall(NormsRelative(s->problem, z, &norm));
  PetscCall(VecAXPBY(z, 1, norm > PETSC_SMALL * PETSC_SMALL ? 0.5 / norm : 0, ProbeVector(s->problem)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One step of a power iteration with K_J^-1 K_A = I + K_J^-1 (K_A - K_J), for a z whose relative norm is about 1 */
static PetscErrorCode Amplify(ErrorControl *c, Vec z, PetscReal *factor)
{
  Problem  *p = c->stages->problem;
  const Vec r = c->work[1], x = c->samples[0];
  const KSP ksp = c->overdamping.ksp;
  PetscReal bound, before, after;
  PetscInt  iterations;

  PetscFunctionBegin;
  *factor = 1;
  PetscCall(JacobianErrorMult(p, c->stages->end, z, r));
  PetscCall(ExprkDivide(r, r, RowWeights(c)));
  PetscCall(VecNorm(r, NORM_INFINITY, &bound));
  if (bound <= HarmlessBound) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecNorm(r, NORM_2, &before));
  PetscCall(KSPSetTolerances(ksp, 1 / bound, 0, PETSC_MAX_REAL, MAX_ITERATIONS));
  PetscCall(KSPSolve(ksp, r, x));
  PetscCall(KSPGetResidualNorm(ksp, &after));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  c->overdamping.iterations += iterations + 1;
  PetscCall(VecAXPY(z, 1, x));
  PetscCall(NormsRelative(p, z, factor));
  if (*factor > 0) PetscCall(VecScale(z, 1 / *factor));
  /* The residual that the solve has left counts as if nothing damped it */
  *factor = PetscMax(PetscMax(*factor, bound * after / before), 1);
  if (!(*factor <= 1 + bound)) *factor = 1 + bound;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The factor by which the error estimate may be too small. What a fast unknown passes on to a slow one just once, the
  stages pass on too, and the estimate shows it; so a large factor counts only if a second application repeats it.
*/
PetscErrorCode OverdampingFactor(ErrorControl *c, PetscReal *factor)
{
  const JacobianError *error = JacobianTestError(c);

  PetscFunctionBegin;
  *factor = 1;
  if (error->stiffness <= HarmlessBound * ShiftTimesStep && error->constraint <= HarmlessBound * AlgebraicRowWeight)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ErrorControlAllocate(c, 3, c->work));
  PetscCall(ErrorControlAllocate(c, 1, c->samples));
  if (!c->overdamping.ksp) {
    PetscCall(ProblemCreateShellSolver(c->stages->problem, Mult, Precondition, c, &c->overdamping.ksp));
    PetscCall(KSPGMRESSetRestart(c->overdamping.ksp, GMRES_RESTART));
  }
  PetscCall(SetRowWeights(c));
  PetscCall(SetDirection(c, c->work[0]));
  PetscCall(Amplify(c, c->work[0], factor));
  if (*factor > ConfirmAboveFactor) PetscCall(Amplify(c, c->work[0], factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a fixed step, which has no estimate: whether the equation is far stiffer than A in the direction of the change */
PetscErrorCode UnderdampingTest(ErrorControl *c, PetscBool *unstable)
{
  Stages     *s = c->stages;
  Problem    *p = s->problem;
  PetscReal   change, first_stage, state;
  PetscScalar dots[2];

  PetscFunctionBegin;
  PetscCall(ErrorControlAllocate(c, 2, c->work));
  PetscCall(VecWAXPY(c->work[0], -1, p->u, StagesSolution(s)));
  PetscCall(VecWAXPY(c->work[1], -1, p->u, s->U[1]));
  PetscCall(VecNorm(c->work[0], NORM_INFINITY, &change));
  PetscCall(VecNorm(c->work[1], NORM_INFINITY, &first_stage));
  PetscCall(VecNorm(p->u, NORM_INFINITY, &state));
  *unstable = (PetscBool)(change > MaxChangeFactor * (state + first_stage / s->scheme->c[1]));
  if (*unstable || JacobianTestError(c)->stiffness <= MaxUnderdamping) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BothProducts(c, c->work[0], c->work[1]));
  PetscCall(VecMDot(c->work[0], 2, (Vec[2]){p->work[0], c->work[1]}, dots));
  *unstable = (PetscBool)(PetscAbsScalar(dots[0] - dots[1]) > MaxUnderdamping * PetscAbsScalar(dots[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
