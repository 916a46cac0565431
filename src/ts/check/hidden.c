/*
  What the error estimate cannot see. The stages carry every error through K_A = M/s + A, where s is a good part of the
  step, while the equation would carry it through K_J = M/s - J. Where A damps a mode that the equation does not, it holds
  back the solution and the embedded one alike, and the true error is K_J^-1 K_A times the estimate. No comparison of rows
  can bound that factor, since the rate of a slow mode is lost in them; so it is found by solving with the true Jacobian.
*/
#include "ts/check/check.h"

static const PetscReal Rate = 2; /* h / s: errors arise all along the step */
static const PetscReal ConstraintMass =
    1e-4;                              /* of its row: the least that a slow mode of constraints is taken to weigh */
static const PetscReal Harmless = 4;   /* a bound on the factor that calls for no solve */
static const PetscReal Doubtful = 2;   /* a factor that calls for a second */
static const PetscReal Unstable = 2.5; /* K_J over K_A at which the stages no longer converge */
static const PetscReal Runaway  = 10;  /* a change this much beyond both the state and the first stage's */
enum { RESTART = 20, MOST_ITERATIONS = 100 };

/* The rows of M / s, which the check keeps in work[2] */
static PetscErrorCode SetRowWeights(Checker *c)
{
  Problem           *p    = c->stages->problem;
  const Vec          v[2] = {p->M ? p->M_sums : p->sizes, p->A_sums};
  const PetscScalar *a[2];
  PetscScalar       *w;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(p->u, &n));
  PetscCall(ExprkGetArrays(2, v, a));
  PetscCall(VecGetArrayWrite(c->work[2], &w));
  for (PetscInt i = 0; i < n; i++)
    w[i] = a[0][i] != 0 && (p->index != INDEX_HIDDEN || a[1][i] == 0) ? Rate / c->stages->h * a[0][i]
                                                                      : ConstraintMass * a[1][i];
  PetscCall(VecRestoreArrayWrite(c->work[2], &w));
  PetscCall(ExprkRestoreArrays(2, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* work[0] = K_A x and y = (K_A - K_J) x, in the problem's work vectors */
static PetscErrorCode BothProducts(Checker *c, Vec x, Vec y)
{
  Problem *p = c->stages->problem;

  PetscFunctionBegin;
  PetscCall(ProblemMiss(p, c->stages->end, x, y));
  if (p->M) PetscCall(SparseMultiply(p->M, x, p->work[0]));
  PetscCall(ExprkCombine(p->work[0], 2, (PetscScalar[2]){Rate / c->stages->h, 1},
                         (Vec[2]){p->M ? p->work[0] : x, p->work[2]}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mult(Mat K, Vec x, Vec y)
{
  Checker *c;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(K, &c));
  PetscCall(BothProducts(c, x, y));
  PetscCall(VecAYPX(y, -1, c->stages->problem->work[0]));
  PetscCall(ExprkDivide(y, y, c->work[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rough solve of the Phi object, or else Jacobi */
static PetscErrorCode Precondition(PC pc, Vec b, Vec x)
{
  Checker  *c;
  Problem  *p;
  PetscBool done;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &c));
  p = c->stages->problem;
  PetscCall(VecPointwiseMult(p->work[0], b, c->work[2]));
  if (p->S) PetscCall(VecPointwiseMult(p->work[0], p->work[0], p->S));
  PetscCall(PhiPrecondition(c->stages->phi, p->work[0], x, &done));
  if (done && p->S) PetscCall(VecPointwiseDivide(x, x, p->S));
  if (done) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(p->work[0], 1, p->A_sums, c->work[2]));
  PetscCall(ExprkDivide(x, c->work[2], p->work[0]));
  PetscCall(VecPointwiseMult(x, x, p->sizes));
  PetscCall(VecPointwiseMult(x, x, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On the right, so that no preconditioner can make the residual look small */
static PetscErrorCode CreateSolver(Checker *c)
{
  Mat K;
  PC  pc;

  PetscFunctionBegin;
  PetscCall(ProblemCreateShell(c->stages->problem, Mult, c, &K));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)K), &c->solver));
  PetscCall(KSPSetOperators(c->solver, K, K));
  PetscCall(MatDestroy(&K));
  PetscCall(KSPSetType(c->solver, KSPFGMRES));
  PetscCall(KSPGMRESSetRestart(c->solver, RESTART));
  PetscCall(KSPGetPC(c->solver, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, c));
  PetscCall(PCShellSetApply(pc, Precondition));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The probe holds the smooth modes, and the estimate those that are held back. Both have the relative size 1. */
static PetscErrorCode SetDirection(Checker *c, Vec z)
{
  Stages   *s = c->stages;
  PetscReal size;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(z, -1, s->embedded ? StagesEmbedded(s) : s->U[0], StagesSolution(s)));
  PetscCall(ProblemRelativeSize(s->problem, z, &size));
  PetscCall(VecAXPBY(z, 1, size > PETSC_SMALL * PETSC_SMALL ? 0.5 / size : 0, s->problem->z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces z, of relative size 1, with K_J^-1 K_A z, and gives the size of that; or 1 if it is plainly harmless */
static PetscErrorCode Amplify(Checker *c, Vec z, PetscReal *factor)
{
  Problem  *p = c->stages->problem;
  Vec       r = c->work[1], x = c->samples[0];
  PetscReal largest, before, after;
  PetscInt  iterations;

  PetscFunctionBegin;
  *factor = 1;
  PetscCall(ProblemMiss(p, c->stages->end, z, r));
  PetscCall(ExprkDivide(r, r, c->work[2]));
  PetscCall(VecNorm(r, NORM_INFINITY, &largest));
  if (largest <= Harmless) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecNorm(r, NORM_2, &before));
  PetscCall(KSPSetTolerances(c->solver, 1 / largest, 0, PETSC_MAX_REAL, MOST_ITERATIONS));
  PetscCall(KSPSolve(c->solver, r, x));
  PetscCall(KSPGetResidualNorm(c->solver, &after));
  PetscCall(KSPGetIterationNumber(c->solver, &iterations));
  c->iterations += iterations + 1;
  PetscCall(VecAXPY(z, 1, x));
  PetscCall(ProblemRelativeSize(p, z, factor));
  if (*factor > 0) PetscCall(VecScale(z, 1 / *factor));
  /* What the solve has left counts as if nothing damped it */
  *factor = PetscMax(PetscMax(*factor, largest * after / before), 1);
  if (!(*factor <= 1 + largest)) *factor = 1 + largest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The factor by which the estimate may be too small. It needs the misfit at the end. What a fast unknown passes on to a slow
  one just once, the stages pass on too, and the estimate shows it; so a large factor counts only if it comes again.
*/
PetscErrorCode CheckHoldingBack(Checker *c, PetscReal *factor)
{
  PetscFunctionBegin;
  *factor = 1;
  if (c->misfit.missing <= Harmless * Rate && c->misfit.constraint <= Harmless * ConstraintMass)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckNeed(c, 3, c->work));
  PetscCall(CheckNeed(c, 1, c->samples));
  if (!c->solver) PetscCall(CreateSolver(c));
  PetscCall(SetRowWeights(c));
  PetscCall(SetDirection(c, c->work[0]));
  PetscCall(Amplify(c, c->work[0], factor));
  if (*factor > Doubtful) PetscCall(Amplify(c, c->work[0], factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a fixed step, which has no estimate: whether the equation is far stiffer than A in the direction of the change */
PetscErrorCode CheckInstability(Checker *c, PetscBool *unstable)
{
  Stages     *s = c->stages;
  Problem    *p = s->problem;
  PetscReal   change, first, state;
  PetscScalar dots[2];

  PetscFunctionBegin;
  PetscCall(CheckNeed(c, 2, c->work));
  PetscCall(VecWAXPY(c->work[0], -1, p->u, StagesSolution(s)));
  PetscCall(VecWAXPY(c->work[1], -1, p->u, s->U[1]));
  PetscCall(VecNorm(c->work[0], NORM_INFINITY, &change));
  PetscCall(VecNorm(c->work[1], NORM_INFINITY, &first));
  PetscCall(VecNorm(p->u, NORM_INFINITY, &state));
  *unstable = (PetscBool)(change > Runaway * (state + first / s->scheme->c[1]));
  if (*unstable || c->misfit.missing <= Unstable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BothProducts(c, c->work[0], c->work[1]));
  PetscCall(VecMDot(c->work[0], 2, (Vec[2]){p->work[0], c->work[1]}, dots));
  *unstable = (PetscBool)(PetscAbsScalar(dots[0] - dots[1]) > Unstable * PetscAbsScalar(dots[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
