/*
  A step of an exponential Runge-Kutta or Rosenbrock scheme, from its tableau. With F = f(t, u), the row with the node c
  is

    U = u + c h phi_1(-c h A) F + h sum weight phi_k(-c' h A) D_j,
    D_j = f(t + c_j h, U_j) - F + A (U_j - u).

  A Rosenbrock scheme also has the term (c h)^2 phi_2(-c h A) df/dt, and subtracts c_j h df/dt from D_j.

  A method that builds a new Krylov space each time is cheapest if the large first term is evaluated once for all rows,
  and the small terms in D apart from it. A recycled subspace is cheapest if each evaluation is a whole row, since that
  is near the solution.

  Reference: M. Hochbruck and A. Ostermann, Exponential integrators, Acta Numerica 19 (2010).
*/
#include "ts/stages/stages.h"

/* Sets the inputs b_k of a combination. F and dfdt are added to b_1 and b_2, unless they are NULL. */
static PetscErrorCode SetInputs(Stages *s, const Combination *combination, Vec F, Vec dfdt, PhiEvaluation *evaluation)
{
  PetscFunctionBegin;
  for (PetscInt k = 1; k <= PHI_MAX_INDEX; k++) {
    PetscScalar c[SCHEME_MAX_STAGES] = {1};
    Vec         x[SCHEME_MAX_STAGES] = {k == 1 ? F : k == 2 ? dfdt : NULL};
    PetscInt    n                    = x[0] ? 1 : 0;

    for (PetscInt j = 1; j < s->scheme->tableau.stages; j++) {
      if (combination->beta[k][j] == 0) continue;
      c[n]   = combination->beta[k][j] * PetscPowRealInt(s->h, 1 - k);
      x[n++] = s->D[j];
    }
    if (!n) continue;
    evaluation->p    = k;
    evaluation->b[k] = n == 1 && c[0] == 1 ? x[0] : s->b[k];
    if (evaluation->b[k] == s->b[k]) PetscCall(ExprkCombine(s->b[k], n, c, x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Evaluates a combination, at theta times its times, for those of its rows whose U[row] is not NULL. The result is added
  to `base`, or for NULL to U[row] itself. On top of the start of the step, it includes the first term. On top of
  another row, it is an error estimate, whose size is wanted even if it is far below the tolerance.
*/
static PetscErrorCode Evaluate(Stages *s, const Combination *combination, Vec base, PetscReal theta, Vec U[],
                               PetscBool *ok)
{
  const PetscBool first_term = (PetscBool)(base == s->U[0]);
  PetscReal       t[SCHEME_MAX_ROWS], atol[SCHEME_MAX_ROWS];
  Vec             x[SCHEME_MAX_ROWS];
  PetscInt        output[SCHEME_MAX_ROWS] = {0}; /* of the evaluation, for each row of the combination */
  PhiEvaluation   evaluation              = {.t = t, .x = x, .atol = atol, .rtol = 1, .purpose = PHI_EARLY_STAGE};

  PetscFunctionBegin;
  *ok                        = PETSC_TRUE;
  evaluation.may_fail        = (PetscBool)(s->tentative && s->state == STAGES_RUNNING && s->done > STAGES_FIRST_TERM);
  evaluation.needs_magnitude = (PetscBool)(base && !first_term);
  for (PetscInt i = 0; i < combination->n; i++) {
    const PetscInt  row  = combination->rows[i];
    const PetscReal time = theta * combination->times[i] * s->h;
    PetscInt        j    = 0;

    if (!U[row]) continue;
    while (j < evaluation.n && t[j] != time) j++; /* rows with the same time share an output */
    if (j == evaluation.n) {
      t[j]              = time;
      atol[j]           = PETSC_MAX_REAL;
      x[evaluation.n++] = s->D[row];
    }
    output[i]          = j;
    atol[j]            = PetscMin(atol[j], s->tolerances[row].atol);
    evaluation.rtol    = PetscMin(evaluation.rtol, s->tolerances[row].rtol);
    evaluation.purpose = PetscMax(evaluation.purpose, s->tolerances[row].purpose);
  }
  if (!evaluation.n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SetInputs(s, combination, first_term ? s->problem->F : NULL,
                      first_term && s->scheme->tableau.rosenbrock ? s->dfdt : NULL, &evaluation));
  PetscCall(StagesEvaluatePhi(s, &evaluation, 1, ok));
  for (PetscInt i = 0; i < combination->n && *ok; i++) {
    const Vec row = U[combination->rows[i]];

    if (row && base) PetscCall(VecWAXPY(row, 1, x[output[i]], base));
    else if (row) PetscCall(VecAXPY(row, 1, x[output[i]]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Evaluates f at a row that is complete, and for a stage sets D */
static PetscErrorCode FinishRow(Stages *s, PetscInt row)
{
  const Scheme      scheme = s->scheme;
  Problem          *p      = s->problem;
  const PetscScalar c[4]   = {-1, -1, 1, -scheme->c[row] * s->h};

  PetscFunctionBegin;
  PetscCall(StagesEvaluateRow(s, row));
  if (s->state == STAGES_REFUSED || row == scheme->tableau.stages) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(p->work[0], -1, s->U[0], s->U[row]));
  PetscCall(SparseMultiply(JacobianMatrix(p), p->work[0], p->work[1]));
  PetscCall(ExprkCombine(s->D[row], scheme->tableau.rosenbrock ? 4 : 3, c,
                         (Vec[4]){s->D[row == scheme->end_row ? 0 : row], p->F, p->work[1], s->dfdt}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the solution is computed as the embedded one plus their difference, which is small, and so is cheap */
static PetscBool BuildsOnEmbedded(const Stages *s)
{
  const Scheme   scheme   = s->scheme;
  const PetscInt solution = scheme->tableau.stages, last = scheme->last[solution];

  return (PetscBool)(s->embedded && !s->whole_rows && scheme->plain && last >= 0 && scheme->last[solution + 1] < last &&
                     scheme->combinations[last].n == 1);
}

static PetscErrorCode AddDifferenceToEmbedded(Stages *s, PetscBool *ok)
{
  const Scheme   scheme   = s->scheme;
  const PetscInt solution = scheme->tableau.stages, embedded = scheme->last[solution + 1];
  Combination    difference = scheme->combinations[scheme->last[solution]];

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= PHI_MAX_INDEX && embedded >= 0; k++)
    for (PetscInt j = 1; j < solution; j++) difference.beta[k][j] -= scheme->combinations[embedded].beta[k][j];
  PetscCall(Evaluate(s, &difference, StagesEmbedded(s), 1, s->U, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first term as a combination, for the rows that get it on its own */
static Combination FirstTerm(const Stages *s)
{
  const Scheme scheme = s->scheme;
  Combination  first  = {.n = 0};

  for (PetscInt row = 1; row < scheme->rows; row++) {
    if ((row == scheme->tableau.stages && BuildsOnEmbedded(s)) || (s->whole_rows && scheme->last[row] >= 0)) continue;
    first.rows[first.n]    = row;
    first.times[first.n++] = scheme->c[row];
  }
  return first;
}

/* Evaluates the next combination, and f at the rows that it completes */
PetscErrorCode RungeKuttaAdvance(Stages *s)
{
  const Scheme   scheme   = s->scheme;
  const PetscInt solution = scheme->tableau.stages, next = s->done + 1;
  Vec            U[SCHEME_MAX_ROWS];
  PetscBool      ok;

  PetscFunctionBegin;
  for (PetscInt row = 1; row < scheme->rows; row++) U[row] = row <= solution || s->embedded ? s->U[row] : NULL;
  if (next == STAGES_FIRST_TERM) {
    const Combination first = FirstTerm(s);

    PetscCall(Evaluate(s, &first, s->U[0], 1, U, &ok));
  } else if (next == scheme->last[solution] && BuildsOnEmbedded(s)) PetscCall(AddDifferenceToEmbedded(s, &ok));
  else PetscCall(Evaluate(s, &scheme->combinations[next], s->whole_rows ? s->U[0] : NULL, 1, U, &ok));
  if (!ok) {
    StagesSetFailed(s);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  s->done = next;
  for (PetscInt row = 1; row < solution && s->state == STAGES_RUNNING; row++)
    if (scheme->last[row] == next) PetscCall(FinishRow(s, row));
  if (s->state != STAGES_RUNNING || next < scheme->ncombinations - 1) PetscFunctionReturn(PETSC_SUCCESS);
  s->state = STAGES_DONE;
  PetscCall(FinishRow(s, solution));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The combinations of the solution, taken at the fraction theta of their times */
PetscErrorCode RungeKuttaDenseOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok)
{
  const Scheme    scheme             = s->scheme;
  const PetscInt  solution           = scheme->tableau.stages;
  const PetscBool whole_row          = (PetscBool)(scheme->plain && scheme->last[solution] >= 0);
  Vec             U[SCHEME_MAX_ROWS] = {NULL};

  PetscFunctionBegin;
  U[solution] = u;
  *ok         = PETSC_TRUE;
  if (!whole_row)
    PetscCall(Evaluate(s, &(Combination){.n = 1, .rows = {solution}, .times = {1}}, s->U[0], theta, U, ok));
  for (PetscInt i = 0; i < scheme->ncombinations && *ok; i++)
    PetscCall(Evaluate(s, &scheme->combinations[i], whole_row ? s->U[0] : NULL, theta, U, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}
