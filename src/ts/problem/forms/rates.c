/*
  A general implicit equation R(t, u, u') = 0. Solved for u' = v(t, u), it is M u' = M v(t, u) for any regular M, and the
  one that was found at an earlier state leaves A the stiff part of that. So each evaluation of f is Newton's method for v.

  A row without mass has no v of its own. Where M couples it to others, as on the boundary of a mesh, its derivative in time
  takes its place.
*/
#include "ts/problem/problem.h"

static const PetscReal Share = 1e-3, FixedTolerance = 1e-13; /* of the step's tolerance, for h times the error of v */
static const PetscReal Rounding  = 100 * PETSC_MACHINE_EPSILON;
static const PetscReal Increment = 1e-4; /* of v, or of what rounding would drown */
static const PetscReal Instant   = 1e-7; /* of the time in which u changes, for the derivative of a constraint */
static const PetscReal Forcing   = 1e-5; /* the least tolerance of a Newton step, which differences bear */
static const PetscReal Quick     = 0.01; /* a correction that shrinks by this needs no new diagonal */
enum { MOST_STEPS = 40, MOST_HALVINGS = 20, MOST_ITERATIONS = 200, FACTORED = 2000 };
enum { MOVED, STEP, DEFECT, SLOPES, SPARE };

PetscErrorCode ProblemResetRates(Problem *p, PetscBool vectors_too)
{
  Rates *r         = &p->rates;
  Vec   *vectors[] = {&r->start, &r->end, &r->last, &r->frozen};

  PetscFunctionBegin;
  PetscCall(ShiftReset(&r->shift));
  if (!vectors_too) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPDestroy(&r->solver));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(r->work); i++) PetscCall(VecDestroy(&r->work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsDiagonal(const Problem *p)
{
  return (PetscBool)(p->lumped && !p->rates.coupled);
}

/* Whether the rows without mass take part; until there is an A, their v is zero */
static PetscBool HasConstraints(const Problem *p)
{
  return (PetscBool)(p->algebraic && !IsDiagonal(p) && p->A && p->entries && p->index == INDEX_ONE);
}

/* Lets the rows without mass take part, since others need their v */
PetscErrorCode ProblemCoupleRates(Problem *p, PetscBool *changed)
{
  PetscFunctionBegin;
  *changed         = (PetscBool)!HasConstraints(p);
  p->rates.coupled = PETSC_TRUE;
  PetscCheck(
      HasConstraints(p) || p->index == INDEX_MULTIPLIERS, ProblemComm(p), PETSC_ERR_SUP,
      "This is a DAE that exprk does not solve: its mass matrix varies, and multiplies the derivative of an algebraic "
      "unknown, which takes a Jacobian with entries. Give one, or use -ts_type bdf");
  if (!HasConstraints(p)) *changed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = x in the rows with mass, and `other` or zero in the rest */
static PetscErrorCode Merge(Problem *p, Vec x, Vec other, Vec y)
{
  const Vec          v[3] = {p->M_sums, x == y ? NULL : x, other};
  const PetscScalar *a[3];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(y, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArray(y, &out));
  for (PetscInt i = 0; i < n; i++) out[i] = a[0][i] == 0 ? (a[2] ? a[2][i] : 0) : a[1] ? a[1][i] : out[i];
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The derivative of the residual in time along v, into work[SPARE], given the residual. Where the clock is too coarse for a
  short difference, a longer one is of second order.
*/
static PetscErrorCode Drift(Problem *p, Vec v)
{
  const Point     at    = p->rates.at;
  const TimeLag  *lag   = ProblemGetLag(p, at.t);
  const PetscReal shown = PetscClipInterval(at.t, p->window[0], p->window[1]);
  const PetscReal least = PetscMin(Rounding * PetscAbsReal(at.t) * 10, p->h / 8);
  Vec            *w     = p->rates.work;
  PetscReal       instant;
  PetscInt        order;

  PetscFunctionBegin;
  PetscCall(ProblemRateScale(p, v, p->h, &instant));
  order   = Instant / instant < least ? 2 : 1;
  instant = PetscMax(PetscMax(Instant / instant, least), PETSC_MACHINE_EPSILON * PetscAbsReal(at.t));
  instant = (shown + (2 * shown < p->window[0] + p->window[1] ? instant : -instant)) - shown; /* within the step */
  PetscCall(VecZeroEntries(w[SPARE]));
  for (PetscInt k = 1; k <= order; k++) {
    PetscCall(VecWAXPY(w[MOVED], (PetscReal)k * instant, v, at.u));
    PetscCall(ProblemCallOnce(p, shown + k * instant, w[MOVED], v, w[DEFECT]));
    PetscCall(VecAXPY(w[DEFECT], -1, at.r));
    if (lag) PetscCall(VecAXPY(w[DEFECT], 1, lag->correction));
    PetscCall(VecAXPY(w[SPARE], (k == 1 ? order : -0.5) / instant, w[DEFECT]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Evaluates the residual at v into at.r, and what Newton's method has to bring to zero into work[DEFECT] */
static PetscErrorCode Evaluate(Problem *p, Vec v)
{
  const Point at = p->rates.at;

  PetscFunctionBegin;
  PetscCall(ProblemCall(p, at.t, at.u, v, at.r));
  if (HasConstraints(p)) PetscCall(Drift(p, v));
  PetscCall(Merge(p, at.r, HasConstraints(p) ? p->rates.work[SPARE] : NULL, p->rates.work[DEFECT]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (dR/dv) x in the rows with mass, by a difference */
static PetscErrorCode Derivative(Problem *p, Vec x, Vec y)
{
  Rates    *r = &p->rates;
  PetscReal size, step;

  PetscFunctionBegin;
  PetscCall(VecMaxPointwiseDivide(x, p->sizes, &size));
  PetscCall(ProblemRateScale(p, r->last, p->h, &step));
  step *= size > 0 ? Increment / size : 1;
  PetscCall(VecWAXPY(r->work[MOVED], step, x, r->last));
  PetscCall(ProblemCall(p, r->at.t, r->at.u, r->work[MOVED], r->work[SPARE]));
  PetscCall(ExprkCombine(y, 2, (PetscScalar[2]){1 / step, -1 / step}, (Vec[2]){r->work[SPARE], r->at.r}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows are weighed by work[SLOPES], so that a residual is a change of v in sizes */
static PetscErrorCode Mult(Mat B, Vec x, Vec y)
{
  Problem *p;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(B, &p));
  PetscCall(Derivative(p, x, y));
  if (HasConstraints(p)) PetscCall(MatMult(p->A, x, p->rates.work[SPARE]));
  if (p->algebraic) PetscCall(Merge(p, y, HasConstraints(p) ? p->rates.work[SPARE] : NULL, y));
  PetscCall(ExprkDivide(y, y, p->rates.work[SLOPES]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(PC pc, Vec b, Vec x)
{
  Problem *p;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &p));
  PetscCall(VecPointwiseMult(p->rates.work[MOVED], b, p->rates.work[SLOPES]));
  PetscCall(ShiftApply(&p->rates.shift, 0, p->rates.work[MOVED], x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M, with the rows of A or of the identity where it has none, factored or nearly so */
static PetscErrorCode SetUpPreconditioner(Problem *p)
{
  Rates *r         = &p->rates;
  Vec    indicator = r->work[MOVED];
  Mat    rows, B;

  PetscFunctionBegin;
  PetscCall(VecSet(r->work[SPARE], 1));
  PetscCall(Merge(p, p->zero, r->work[SPARE], indicator));
  PetscCall(HasConstraints(p) ? SparseCopy(p->A, &rows) : SparseDiagonal(r->work[SPARE], &rows));
  PetscCall(MatDiagonalScale(rows, indicator, NULL));
  PetscCall(SparseSum(1, p->M, 1, rows, &B));
  r->shift.owner = (PetscObject)p->ts;
  r->shift.ignores_options  = PETSC_TRUE;
  PetscCall(ShiftSetOperators(&r->shift, B, NULL, (PencilHints){.P = NULL}, PETSC_FALSE));
  r->shift.pivoting = (PetscBool)(r->shift.pencil.size <= FACTORED);
  ShiftSetType(&r->shift, r->shift.pivoting ? PHI_SOLVER_DIRECT : PHI_SOLVER_ILU);
  PetscCall(MatDestroy(&rows));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSolver(Problem *p)
{
  Mat B;
  PC  pc;

  PetscFunctionBegin;
  PetscCall(ProblemCreateShell(p, Mult, p, &B));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)B), &p->rates.solver));
  PetscCall(KSPSetOperators(p->rates.solver, B, B));
  PetscCall(MatDestroy(&B));
  PetscCall(KSPSetType(p->rates.solver, KSPFGMRES));
  PetscCall(KSPGetPC(p->rates.solver, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, p));
  PetscCall(PCShellSetApply(pc, Precondition));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The size of the defect, as a change of v */
static PetscErrorCode Measure(Problem *p, PetscReal *size)
{
  PetscFunctionBegin;
  PetscCall(ExprkDivide(p->rates.work[DEFECT], p->rates.work[DEFECT], p->rates.work[SLOPES]));
  PetscCall(ExprkNorm(p->rates.work[DEFECT], size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Minus the Newton step, into work[STEP]. A diagonal is measured anew if `slow`. */
static PetscErrorCode Step(Problem *p, PetscBool slow, PetscReal rtol, PetscReal *size)
{
  Rates *r = &p->rates;
  Vec   *w = r->work;

  PetscFunctionBegin;
  if (IsDiagonal(p)) {
    if (slow) {
      PetscCall(Derivative(p, p->sizes, w[SLOPES]));
      PetscCall(Merge(p, r->at.r, NULL, w[DEFECT]));
      PetscCall(Measure(p, size));
    }
    PetscCall(VecPointwiseMult(w[STEP], w[DEFECT], p->sizes));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!r->shift.pencil.A) PetscCall(SetUpPreconditioner(p));
  if (!r->solver) PetscCall(CreateSolver(p));
  PetscCall(KSPSetTolerances(r->solver, PetscMax(rtol, Forcing), 0, PETSC_MAX_REAL, MOST_ITERATIONS));
  PetscCall(KSPSolve(r->solver, w[DEFECT], w[STEP]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Newton(Problem *p, PetscBool *converged)
{
  Rates    *r = &p->rates;
  PetscReal size, before = PETSC_MAX_REAL, scale, noise, wanted;
  PetscInt  n;

  PetscFunctionBegin;
  PetscCall(VecGetSize(p->u, &n));
  PetscCall(Merge(p, p->M_sums, HasConstraints(p) ? p->A_sums : NULL, r->work[SLOPES]));
  PetscCall(Evaluate(p, r->last));
  PetscCall(Measure(p, &size));
  *converged = PETSC_FALSE;
  for (PetscInt count = 0; count < MOST_STEPS && !PetscIsInfOrNanReal(size); count++) {
    PetscInt halvings = 0;

    PetscCall(ProblemRateScale(p, r->last, p->h, &scale));
    wanted = PetscSqrtReal(n) * (p->adaptive ? Share * ProblemRtol(p) : FixedTolerance) / p->h;
    noise  = PetscSqrtReal(n) * Rounding * (scale + p->stiffness) *
            (HasConstraints(p) ? 1 / Instant
             : p->transient    ? 1 / Increment
                               : 1);
    *converged = (PetscBool)(size <= wanted || (size <= noise && size > before / 2));
    if (*converged) break;
    PetscCall(Step(p, (PetscBool)(!count || size > Quick * before), wanted / size / 2, &size));
    before = size;
    do {
      PetscCall(VecAXPY(r->last, halvings ? ldexp(1, (int)-halvings) : -1, r->work[STEP]));
      PetscCall(Evaluate(p, r->last));
      PetscCall(Measure(p, &size));
    } while (!(size < before) && !(size <= noise) && ++halvings < MOST_HALVINGS);
    if (halvings == MOST_HALVINGS) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets rates.last to u' at (t, u), starting from what it holds, and r to the residual there. If that fails, r is infinite. */
PetscErrorCode ProblemSolveRate(Problem *p, PetscReal t, Vec u, Vec r)
{
  Rates    *rates = &p->rates;
  PetscBool converged;
  PetscReal norm;

  PetscFunctionBegin;
  rates->at = (Point){t, 1, u, r, NULL};
  PetscCall(Newton(p, &converged));
  if (!converged && IsDiagonal(p)) { /* M may have gained entries off its diagonal */
    rates->coupled = PETSC_TRUE;
    PetscCall(VecCopy(rates->start, rates->last));
    PetscCall(Newton(p, &converged));
    rates->coupled = converged;
  }
  rates->unsolved = PETSC_FALSE;
  if (converged) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(rates->start, rates->last));
  PetscCall(ProblemCall(p, t, u, rates->last, r));
  PetscCall(VecNorm(r, NORM_1, &norm));
  rates->unsolved = (PetscBool)!PetscIsInfOrNanReal(norm);
  if (rates->unsolved) PetscCall(VecSet(r, INFINITY));
  PetscFunctionReturn(PETSC_SUCCESS);
}
