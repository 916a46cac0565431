/* From a combination of the tableau to a request, and from its outputs to rows */
#include "ts/stages/stages.h"

/* The b_k of a combination; with `base`, they also hold the terms in F and df/dt that every row has */
static PetscErrorCode Gather(Stages *s, const Combination *combination, PetscBool base, PhiEvaluation *request)
{
  Vec dfdt = s->scheme->tableau.rosenbrock ? s->dfdt : NULL;

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= PHI_MAX_INDEX; k++) {
    PetscScalar c[SCHEME_MAX_STAGES] = {1};
    Vec         x[SCHEME_MAX_STAGES] = {!base ? NULL : k == 1 ? s->problem->F : k == 2 ? dfdt : NULL};
    PetscInt    n                    = x[0] ? 1 : 0;

    for (PetscInt j = 1; j < s->scheme->tableau.stages; j++)
      if (combination->beta[k][j] != 0) c[n] = combination->beta[k][j] * PetscPowRealInt(s->h, 1 - k), x[n++] = s->D[j];
    if (!n) continue;
    request->p    = k;
    request->b[k] = n == 1 && c[0] == 1 ? x[0] : s->b[k];
    if (request->b[k] == s->b[k]) PetscCall(ExprkCombine(s->b[k], n, c, x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the last request, if it is the largest so far */
static PetscErrorCode KeepRounding(Stages *s, PetscReal weight)
{
  const PhiRounding rounding = PhiGetRounding(s->phi);

  PetscFunctionBegin;
  if (!(weight * rounding.norm > s->rounding.norm)) PetscFunctionReturn(PETSC_SUCCESS);
  s->rounding = (PhiRounding){.norm = weight * rounding.norm};
  if (!rounding.sample) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StagesNeed(s, &s->noise));
  PetscCall(ExprkCombine(s->rounding.sample = s->noise, 1, (PetscScalar[]){weight}, &rounding.sample));
  if (s->problem->S) PetscCall(VecPointwiseDivide(s->noise, s->noise, s->problem->S));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Serves a request in the program's units, whose outputs enter the solution with this weight. If the unknowns are scaled,
  its b_k are replaced with those of the stages.
*/
PetscErrorCode StagesRequest(Stages *s, PhiEvaluation *request, PetscReal weight, PetscBool *ok)
{
  const PhiWork before = PhiGetWork(s->phi);

  PetscFunctionBegin;
  for (PetscInt k = 1; k <= request->p && s->problem->S; k++) {
    if (!request->b[k]) continue;
    PetscCall(StagesNeed(s, &s->b[k]));
    PetscCall(VecPointwiseMult(s->b[k], request->b[k], s->problem->S));
    request->b[k] = s->b[k];
  }
  if (s->state == STAGES_GOING) request->budget = s->budget;
  PetscCall(PhiEvaluate(s->phi, request, ok));
  if (request->budget > 0) s->budget = PetscMax(s->budget - (PhiGetWork(s->phi).cost - before.cost), COST_CALL);
  if (*ok) PetscCall(KeepRounding(s, weight));
  s->problem->ts->ksp_its += PhiGetWork(s->phi).iterations - before.iterations;
  for (PetscInt j = 0; j < request->n && *ok && s->problem->S; j++)
    PetscCall(VecPointwiseDivide(request->x[j], request->x[j], s->problem->S));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a request that was not served */
void StagesFail(Stages *s)
{
  s->state = PhiIsOverBudget(s->phi) ? STAGES_STOPPED : STAGES_FAILED;
}

/*
  Evaluates a combination, at theta times its times, into the vectors U[row]: on top of `base`, or for NULL of
  themselves. On top of u, it includes the terms that every row has; on top of another row, it is an error estimate.
*/
PetscErrorCode StagesEvaluate(Stages *s, const Combination *combination, Vec base, PetscReal theta, Vec U[],
                              PetscBool *ok)
{
  PetscReal  t[SCHEME_MAX_ROWS], atol[SCHEME_MAX_ROWS];
  Vec        x[SCHEME_MAX_ROWS];
  PetscInt   output[SCHEME_MAX_ROWS] = {0};
  PhiEvaluation request                 = {.t        = t,
                                        .x        = x,
                                        .atol     = atol,
                                        .rtol     = 1,
                                        .purpose    = PHI_EARLY_STAGE,
                                        .may_fail = (PetscBool)(s->tentative && s->state == STAGES_GOING && s->done >= 0),
                                        .needs_magnitude    = (PetscBool)(base && base != s->U[0])};

  PetscFunctionBegin;
  *ok = PETSC_TRUE;
  for (PetscInt i = 0; i < combination->n; i++) {
    const PetscInt  row  = combination->rows[i];
    const PetscReal time = theta * combination->times[i] * s->h;
    PetscInt        j    = 0;

    if (!U[row]) continue;
    while (j < request.n && t[j] != time) j++;
    if (j == request.n) t[j] = time, atol[j] = PETSC_MAX_REAL, x[request.n++] = s->D[row];
    atol[j]       = PetscMin(atol[j], s->demands[row].atol);
    output[i]     = j;
    request.rtol  = PetscMin(request.rtol, s->demands[row].rtol);
    request.purpose = PetscMax(request.purpose, s->demands[row].purpose);
  }
  if (!request.n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Gather(s, combination, (PetscBool)(base == s->U[0]), &request));
  PetscCall(StagesRequest(s, &request, 1, ok));
  for (PetscInt i = 0; i < combination->n && *ok; i++) {
    Vec row = U[combination->rows[i]];

    if (row && base) PetscCall(VecWAXPY(row, 1, x[output[i]], base));
    else if (row) PetscCall(VecAXPY(row, 1, x[output[i]]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x is what a constant load makes of the step */
PetscErrorCode StagesPropagate(Stages *s, Vec load, PetscReal rtol, PetscReal atol, Vec x, PetscBool *ok)
{
  PhiEvaluation request = {
      .p = 1, .b = {NULL, load}, .n = 1, .t = &s->h, .x = &x, .rtol = rtol, .atol = &atol, .purpose = PHI_SOLUTION};

  PetscFunctionBegin;
  PetscCall(StagesRequest(s, &request, 0, ok));
  PetscFunctionReturn(PETSC_SUCCESS);
}
