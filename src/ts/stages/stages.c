/* The order of the rows of an attempt, its cost and its dense output */
#include "ts/stages/stages.h"

static const PetscReal StagePasses = 20, ExplicitPasses = 8;       /* the vector work of a stage */
static const PetscReal RecurrencePasses = 4, MeasuringPasses = 15; /* of a stabilized one; of measuring the stiffness */
static const PetscReal AdamsCalls = 3, AdamsPasses = 80;           /* of an Adams step with its checks */
static const PetscReal OrderPasses = 6;                            /* for each of its orders */

/* Of an attempt, without its requests and products. Only a stabilized one has a degree. */
PetscReal StagesCost(const Stages *s, Scheme scheme, PetscInt degree)
{
  const Problem *p = s->problem;

  if (scheme->multistep) return AdamsCalls * p->cost + (AdamsPasses + OrderPasses * s->adams.order) * p->pass;
  return scheme->tableau.stages * (p->cost + (scheme->stabilized ? ExplicitPasses : StagePasses) * p->pass) +
         (scheme->stabilized ? degree * (p->cost + RecurrencePasses * p->pass) + MeasuringPasses * p->pass : 0);
}

/* D_i = f(t_i, U_i) - F + A (U_i - u) - (t_i - t) df/dt */
static PetscErrorCode EvaluateStage(Stages *s, PetscInt i)
{
  const Scheme      scheme = s->scheme;
  Problem          *p      = s->problem;
  const PetscScalar c[4]   = {-1, -1, 1, -scheme->c[i] * s->h};

  PetscFunctionBegin;
  PetscCall(StagesEvaluateProgram(s, i));
  if (s->state == STAGES_REFUSED || i == scheme->tableau.stages) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(p->work[0], -1, s->U[0], s->U[i]));
  PetscCall(SparseMultiply(p->A, p->work[0], p->work[1]));
  PetscCall(ExprkCombine(s->D[i], scheme->tableau.rosenbrock ? 4 : 3, c,
                         (Vec[4]){s->D[i == scheme->farthest ? 0 : i], p->F, p->work[1], s->dfdt}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesBegin(Stages *s)
{
  PetscFunctionBegin;
  s->state    = STAGES_GOING;
  s->done     = -2;
  s->rounding = (PhiRounding){0};
  s->resting  = PETSC_FALSE;
  s->end.r    = NULL;
  s->whole    = (PetscBool)(s->scheme->plain && s->whole);
  if (s->scheme->tableau.rosenbrock) PetscCall(ProblemTimeDerivative(s->problem, s->h, s->dfdt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the solution is to be the embedded one plus their difference, which is small and so soon evaluated */
static PetscBool Corrects(const Stages *s)
{
  const Scheme   scheme = s->scheme;
  const PetscInt row = scheme->tableau.stages, last = scheme->last[row];

  return (PetscBool)(s->embedded && !s->whole && scheme->plain && last >= 0 && scheme->last[row + 1] < last &&
                     scheme->combinations[last].n == 1);
}

static PetscErrorCode Correct(Stages *s, PetscBool *ok)
{
  const Scheme   scheme = s->scheme;
  const PetscInt row = scheme->tableau.stages, embedded = scheme->last[row + 1];
  Combination    difference = scheme->combinations[scheme->last[row]];

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= PHI_MAX_INDEX && embedded >= 0; k++)
    for (PetscInt j = 1; j < row; j++) difference.beta[k][j] -= scheme->combinations[embedded].beta[k][j];
  PetscCall(StagesEvaluate(s, &difference, StagesEmbedded(s), 1, s->U, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Evaluates the next combination, and the stages that it completes. Fresh spaces are cheapest if the large term in F is
  evaluated once for all rows, and the small ones in D apart from it. A kept basis is cheapest if each request is a whole
  row, which is near the solution.
*/
PetscErrorCode StagesAdvance(Stages *s)
{
  const Scheme   scheme = s->scheme;
  const PetscInt stages = scheme->tableau.stages, index = s->done + 1;
  Combination    first = {.n = 0};
  Vec            U[SCHEME_MAX_ROWS];
  PetscBool      ok;

  PetscFunctionBegin;
  if (scheme->stabilized || scheme->multistep) {
    PetscCall(scheme->multistep ? StagesAdams(s) : StagesStabilize(s));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt row = 1; row < scheme->rows; row++) {
    U[row] = row <= stages || s->embedded ? s->U[row] : NULL;
    if (row == stages && Corrects(s)) continue;
    if (!s->whole || scheme->last[row] < 0) first.rows[first.n] = row, first.times[first.n++] = scheme->c[row];
  }
  if (index == scheme->last[stages] && Corrects(s)) PetscCall(Correct(s, &ok));
  else
    PetscCall(StagesEvaluate(s, index < 0 ? &first : &scheme->combinations[index],
                             index < 0 || s->whole ? s->U[0] : NULL, 1, U, &ok));
  if (!ok) {
    StagesFail(s);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  s->done = index;
  for (PetscInt i = 1; i < stages && s->state == STAGES_GOING; i++)
    if (scheme->last[i] == index) PetscCall(EvaluateStage(s, i));
  if (s->state != STAGES_GOING || index < scheme->ncombinations - 1) PetscFunctionReturn(PETSC_SUCCESS);
  s->state = STAGES_DONE;
  PetscCall(EvaluateStage(s, stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first row at whose finite state f is not finite, or 0. A Phi object that was given a NaN cannot know where from. */
PetscErrorCode StagesFindUndefined(Stages *s, PetscInt *stage)
{
  const Scheme scheme = s->scheme;

  PetscFunctionBegin;
  *stage = 0;
  for (PetscInt i = 1; i <= scheme->tableau.stages && !*stage; i++) {
    const PetscBool solution = (PetscBool)(i == scheme->tableau.stages);
    PetscReal       norms[2];

    if (scheme->last[i] > s->done ||
        (solution && (s->state != STAGES_DONE || (i != scheme->farthest && !s->problem->guarded))))
      continue;
    PetscCall(VecNorm(solution && i == scheme->farthest ? s->end.r : s->D[i], NORM_1, &norms[0]));
    if (!PetscIsInfOrNanReal(norms[0])) continue;
    PetscCall(VecNorm(s->U[i], NORM_2, &norms[1]));
    if (!PetscIsInfOrNanReal(norms[1])) *stage = i;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solution's own combinations, taken at a fraction of the step */
PetscErrorCode StagesDenseOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok)
{
  const Scheme    scheme             = s->scheme;
  const PetscInt  row                = scheme->tableau.stages;
  const PetscBool whole              = (PetscBool)(scheme->plain && scheme->last[row] >= 0);
  Vec             U[SCHEME_MAX_ROWS] = {NULL};

  PetscFunctionBegin;
  U[row] = u;
  *ok    = PETSC_TRUE;
  if (scheme->multistep) PetscCall(StagesAdamsOutput(s, theta, u, ok));
  else if (scheme->stabilized) PetscCall(StagesStabilizedOutput(s, theta, PETSC_FALSE, u));
  else if (!whole)
    PetscCall(StagesEvaluate(s, &(Combination){.n = 1, .rows = {row}, .times = {1}}, s->U[0], theta, U, ok));
  for (PetscInt index = 0; index < scheme->ncombinations && *ok; index++)
    PetscCall(StagesEvaluate(s, &scheme->combinations[index], whole ? s->U[0] : NULL, theta, U, ok));
  PetscCall(ProblemKeepNullMode(s->problem, u));
  if (!s->resting) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPY(u, -1, s->U[0]));
  PetscCall(VecPointwiseMult(u, u, s->moving));
  PetscCall(VecAXPY(u, 1, s->U[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
