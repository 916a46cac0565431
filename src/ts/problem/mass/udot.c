/*
  Solving R(t, u, v) = 0 for v = u', by Newton's method with step halving. If M is diagonal, the Newton matrix is a
  diagonal that one evaluation measures. Otherwise each step is matrix-free FGMRES, preconditioned with M.

  An algebraic row has no v in it. Where M couples its unknown to other rows, as on the boundary of a finite element
  mesh, the row is replaced with its derivative in time, dR/dt + (dR/du) v = 0.
*/
#include "ts/problem/problem.h"

/* h times the error of v may be this fraction of the relative tolerance */
static const PetscReal ToleranceFraction = 1e-3;
/* h times the error of v, in typical magnitudes, if the steps are fixed */
static const PetscReal FixedStepTolerance = 1e-13;
/* The relative rounding error of the residual, and of t */
static const PetscReal Rounding = 100 * PETSC_MACHINE_EPSILON;
/* The increment of a finite difference in v, over the magnitude of v */
static const PetscReal UdotIncrement = 1e-4;
/* The increment in t for the derivative of a constraint, over the time in which u changes by its magnitude */
static const PetscReal TimeIncrement = 1e-7;
/* The least relative tolerance of a linear solve that products by finite differences can meet */
static const PetscReal MinLinearRtol = 1e-5;
/* A measured diagonal is kept for as long as each Newton step lowers the defect by this factor */
static const PetscReal FastContraction = 0.01;

enum {
  MAX_NEWTON_STEPS      = 40,
  MAX_HALVINGS          = 20,
  MAX_LINEAR_ITERATIONS = 200,
  MAX_FACTORED_SIZE     = 2000 /* a larger preconditioner is an incomplete factorization */
};

/* The uses of the work vectors. ROW_WEIGHTS turns a residual into a change of v, in typical magnitudes. */
enum { PERTURBED, STEP, DEFECT, ROW_WEIGHTS, SCRATCH };

PetscErrorCode UdotSetUp(Problem *p)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < NUM_UDOTS; i++) {
    PetscCall(VecDuplicate(p->u, &p->udot.values[i]));
    PetscCall(VecZeroEntries(p->udot.values[i]));
  }
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(p->udot.work); i++) PetscCall(VecDuplicate(p->u, &p->udot.work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a change of M or A */
PetscErrorCode UdotResetPreconditioner(Problem *p)
{
  return ShiftReset(&p->udot.preconditioner);
}

PetscErrorCode UdotReset(Problem *p)
{
  PetscFunctionBegin;
  PetscCall(UdotResetPreconditioner(p));
  PetscCall(KSPDestroy(&p->udot.ksp));
  for (PetscInt i = 0; i < NUM_UDOTS; i++) PetscCall(VecDestroy(&p->udot.values[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(p->udot.work); i++) PetscCall(VecDestroy(&p->udot.work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Does nothing while M is constant */
PetscErrorCode UdotCopy(Problem *p, UdotSlot from, UdotSlot to)
{
  return p->udot.values[from] ? VecCopy(p->udot.values[from], p->udot.values[to]) : PETSC_SUCCESS;
}

void UdotSetCoupled(Problem *p)
{
  p->udot.coupled = PETSC_TRUE;
}

static PetscBool IsDiagonal(const Problem *p)
{
  return (PetscBool)(MassIsDiagonal(p) && !p->udot.coupled);
}

/* Whether v is solved for in the algebraic rows, which takes an A with entries. Otherwise it is zero there. */
PetscBool UdotSolvesConstraints(const Problem *p)
{
  return (PetscBool)(MassHasZeroRows(p) && !IsDiagonal(p) && JacobianHasEntries(p) && IndexGetKind(p) == INDEX_ONE);
}

/* r -= M udot, which turns the program's residual at udot into -f */
PetscErrorCode UdotSubtractMassTerm(Problem *p, Vec udot, Vec r)
{
  PetscFunctionBegin;
  PetscCall(SparseMultiply(MassMatrix(p), udot, p->udot.work[PERTURBED]));
  PetscCall(VecAXPY(r, -1, p->udot.work[PERTURBED]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = `differential`, which may be y, in the rows with mass; and y = `algebraic`, where NULL is zero, in the others */
static PetscErrorCode MergeRows(Problem *p, Vec differential, Vec algebraic, Vec y)
{
  const Vec          v[3] = {MassRowSums(p), differential == y ? NULL : differential, algebraic};
  const PetscScalar *a[3];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArray(y, &out));
  for (PetscInt i = 0; i < n; i++) {
    if (a[0][i] == 0) out[i] = a[2] ? a[2][i] : 0;
    else if (a[1]) out[i] = a[1][i];
  }
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  dR/dt + (dR/du) v into work[SCRATCH], by a one-sided difference towards the middle of the step. If t is too large for
  a short increment, a longer one is taken, and the difference is of second order.
*/
static PetscErrorCode DifferentiateInTime(Problem *p, Vec v)
{
  const Point     at     = p->udot.at;
  const PetscReal t      = PetscClipInterval(at.t, ClockFirstTime(p), ClockLastTime(p));
  const PetscReal min_dt = PetscMin(Rounding * PetscAbsReal(at.t) * 10, p->h / 8);
  const Vec      *w      = p->udot.work;
  PetscReal       magnitude, dt;
  PetscInt        order;

  PetscFunctionBegin;
  PetscCall(MagnitudeOfUdot(p, v, p->h, &magnitude));
  dt    = TimeIncrement / magnitude;
  order = dt < min_dt ? 2 : 1;
  dt    = PetscMax(PetscMax(dt, min_dt), PETSC_MACHINE_EPSILON * PetscAbsReal(at.t));
  dt    = (t + (2 * t < ClockFirstTime(p) + ClockLastTime(p) ? dt : -dt)) - t;
  PetscCall(VecZeroEntries(w[SCRATCH]));
  for (PetscInt k = 1; k <= order; k++) {
    PetscCall(VecWAXPY(w[PERTURBED], (PetscReal)k * dt, v, at.u));
    PetscCall(ProgramResidualUncorrected(p, t + k * dt, w[PERTURBED], v, w[DEFECT]));
    PetscCall(VecAXPY(w[DEFECT], -1, at.r));
    PetscCall(TimeCorrectionAdd(p, at.t, w[DEFECT]));
    PetscCall(VecAXPY(w[SCRATCH], (k == 1 ? order : -0.5) / dt, w[DEFECT]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets work[DEFECT] to the weighted residual that Newton's method has to bring to zero, and gives its norm */
static PetscErrorCode SetDefect(Problem *p, Vec algebraic, PetscReal *norm)
{
  const Vec *w = p->udot.work;

  PetscFunctionBegin;
  PetscCall(MergeRows(p, p->udot.at.r, algebraic, w[DEFECT]));
  PetscCall(ExprkDivide(w[DEFECT], w[DEFECT], w[ROW_WEIGHTS]));
  PetscCall(ExprkNorm(w[DEFECT], norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Evaluates the residual at the present v into at.r, and the defect */
static PetscErrorCode Evaluate(Problem *p, PetscReal *norm)
{
  const Point at = p->udot.at;
  const Vec   v  = p->udot.values[UDOT_LAST];

  PetscFunctionBegin;
  PetscCall(ProgramResidual(p, at.t, at.u, v, at.r));
  if (UdotSolvesConstraints(p)) PetscCall(DifferentiateInTime(p, v));
  PetscCall(SetDefect(p, UdotSolvesConstraints(p) ? p->udot.work[SCRATCH] : NULL, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (dR/dv) x, by a forward difference */
static PetscErrorCode MultByDerivative(Problem *p, Vec x, Vec y)
{
  const Point at = p->udot.at;
  const Vec   v = p->udot.values[UDOT_LAST], *w = p->udot.work;
  PetscReal   norm, step;

  PetscFunctionBegin;
  PetscCall(NormsRelative(p, x, &norm));
  PetscCall(MagnitudeOfUdot(p, v, p->h, &step));
  step *= norm > 0 ? UdotIncrement / norm : 1;
  PetscCall(VecWAXPY(w[PERTURBED], step, x, v));
  PetscCall(ProgramResidual(p, at.t, at.u, w[PERTURBED], w[SCRATCH]));
  PetscCall(ExprkCombine(y, 2, (PetscScalar[2]){1 / step, -1 / step}, (Vec[2]){w[SCRATCH], at.r}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The product with the weighted Newton matrix */
static PetscErrorCode Mult(Mat B, Vec x, Vec y)
{
  Problem *p;
  Vec      algebraic = NULL;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(B, &p));
  PetscCall(MultByDerivative(p, x, y));
  if (UdotSolvesConstraints(p)) PetscCall(MatMult(JacobianMatrix(p), x, algebraic = p->udot.work[SCRATCH]));
  if (MassHasZeroRows(p)) PetscCall(MergeRows(p, y, algebraic, y));
  PetscCall(ExprkDivide(y, y, p->udot.work[ROW_WEIGHTS]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(PC pc, Vec b, Vec x)
{
  Problem *p;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &p));
  PetscCall(VecPointwiseMult(p->udot.work[PERTURBED], b, p->udot.work[ROW_WEIGHTS]));
  PetscCall(ShiftApply(&p->udot.preconditioner, 0, p->udot.work[PERTURBED], x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Factors M, with the rows of A or of the identity in place of its zero rows */
static PetscErrorCode SetUpPreconditioner(Problem *p)
{
  Shift    *shift = &p->udot.preconditioner;
  const Vec ones = p->udot.work[SCRATCH], algebraic = p->udot.work[PERTURBED];
  Mat       rows, B;

  PetscFunctionBegin;
  PetscCall(VecSet(ones, 1));
  PetscCall(MergeRows(p, p->zero, ones, algebraic));
  PetscCall(UdotSolvesConstraints(p) ? SparseCopy(JacobianMatrix(p), &rows) : SparseDiagonal(ones, &rows));
  PetscCall(MatDiagonalScale(rows, algebraic, NULL));
  PetscCall(SparseSum(1, MassMatrix(p), 1, rows, &B));
  shift->owner           = (PetscObject)p->ts;
  shift->ignores_options = PETSC_TRUE;
  PetscCall(ShiftSetOperators(shift, B, NULL, (PencilHints){.P = NULL}, PETSC_FALSE));
  shift->pivoting = (PetscBool)(shift->pencil.size <= MAX_FACTORED_SIZE);
  ShiftSetType(shift, shift->pivoting ? PHI_SOLVER_DIRECT : PHI_SOLVER_ILU);
  PetscCall(MatDestroy(&rows));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Minus the Newton step, into work[STEP], by a linear solve to the relative tolerance rtol */
static PetscErrorCode SolveCoupled(Problem *p, PetscReal rtol)
{
  ProblemUdot *udot = &p->udot;

  PetscFunctionBegin;
  if (!udot->preconditioner.pencil.A) PetscCall(SetUpPreconditioner(p));
  if (!udot->ksp) PetscCall(ProblemCreateShellSolver(p, Mult, Precondition, p, &udot->ksp));
  PetscCall(KSPSetTolerances(udot->ksp, PetscMax(rtol, MinLinearRtol), 0, PETSC_MAX_REAL, MAX_LINEAR_ITERATIONS));
  PetscCall(KSPSolve(udot->ksp, udot->work[DEFECT], udot->work[STEP]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Newton(Problem *p, PetscBool *converged)
{
  const Vec       v = p->udot.values[UDOT_LAST], *w = p->udot.work;
  const PetscReal root_n    = PetscSqrtReal(p->unknowns);
  const PetscReal tolerance = root_n * (p->adaptive ? ToleranceFraction * ProblemRtol(p) : FixedStepTolerance) / p->h;
  const PetscReal amplification = UdotSolvesConstraints(p) ? 1 / TimeIncrement : p->form->rounding;
  PetscReal       norm, before = PETSC_MAX_REAL;

  PetscFunctionBegin;
  PetscCall(MergeRows(p, MassRowSums(p), UdotSolvesConstraints(p) ? JacobianRowSums(p) : NULL, w[ROW_WEIGHTS]));
  PetscCall(Evaluate(p, &norm));
  *converged = PETSC_FALSE;
  for (PetscInt count = 0; count < MAX_NEWTON_STEPS && !PetscIsInfOrNanReal(norm); count++) {
    PetscInt  halvings = 0;
    PetscReal magnitude, noise;

    PetscCall(MagnitudeOfUdot(p, v, p->h, &magnitude));
    noise      = root_n * Rounding * (magnitude + SpectralBound(p)) * amplification;
    *converged = (PetscBool)(norm <= tolerance || (norm <= noise && norm > before / 2));
    if (*converged) break;
    if (!IsDiagonal(p)) PetscCall(SolveCoupled(p, tolerance / norm / 2));
    else {
      if (!count || norm > FastContraction * before) { /* the row weights become the measured diagonal */
        PetscCall(MultByDerivative(p, TypicalMagnitudes(p), w[ROW_WEIGHTS]));
        PetscCall(SetDefect(p, NULL, &norm));
      }
      PetscCall(VecPointwiseMult(w[STEP], w[DEFECT], TypicalMagnitudes(p)));
    }
    before = norm;
    do { /* the whole step, and then back by a half, a quarter and so on */
      PetscCall(VecAXPY(v, halvings ? ldexp(1, (int)-halvings) : -1, w[STEP]));
      PetscCall(Evaluate(p, &norm));
    } while (!(norm < before) && !(norm <= noise) && ++halvings < MAX_HALVINGS);
    if (halvings == MAX_HALVINGS) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets UDOT_LAST to u' at (t, u), starting from its value, and r to the residual there. On failure r is infinite. */
PetscErrorCode UdotSolve(Problem *p, PetscReal t, Vec u, Vec r)
{
  ProblemUdot *udot = &p->udot;
  PetscBool    converged;
  PetscReal    norm;

  PetscFunctionBegin;
  udot->at = (Point){t, 1, u, r, NULL};
  PetscCall(Newton(p, &converged));
  if (!converged && IsDiagonal(p)) { /* M may have gained entries off its diagonal */
    udot->coupled = PETSC_TRUE;
    PetscCall(UdotCopy(p, UDOT_START, UDOT_LAST));
    PetscCall(Newton(p, &converged));
    udot->coupled = converged;
  }
  udot->failed = PETSC_FALSE;
  if (converged) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UdotCopy(p, UDOT_START, UDOT_LAST));
  PetscCall(ProgramResidual(p, t, u, udot->values[UDOT_LAST], r));
  PetscCall(VecNorm(r, NORM_1, &norm));
  udot->failed = (PetscBool)!PetscIsInfOrNanReal(norm);
  if (udot->failed) PetscCall(VecSet(r, INFINITY));
  PetscFunctionReturn(PETSC_SUCCESS);
}
