/*
  Where the solution goes within a long step. While f is linear, a step of any length is exact, and may pass through a
  region in which f is another function, as a ball passes through a floor. Polynomials through the states do not show
  that, so g is sampled on the step's own dense output.
*/

#include "ts/check/check.h"

static const PetscReal LongStep = 2;  /* the spacings that may lie between samples of a nonlinear f */
static const PetscReal Moving   = 10; /* tolerances: a path that is shorter leads nowhere else */
/* Of the chord, for a straight path: how far the last chord, extended, may miss its end, and a stage its line */
static const PetscReal MostTurn = 0.7, MostBend = 0.2;
static const PetscReal MostGrowth = 3;    /* of a long step, beyond which the last chord says nothing of it */
static const PetscReal Coarsest   = 0.03; /* of the chord: the error of a sample, where A is exact */

static PetscErrorCode Distance(Checker *c, Vec a, Vec b, PetscReal *distance)
{
  return ProblemDistance(c->stages->problem, a, b, NORM_2, distance);
}

/* For a state at the part theta of the step */
static PetscErrorCode IsNearChord(Checker *c, PetscReal theta, Vec u, PetscBool *near)
{
  const Vec ends[2] = {c->stages->U[0], StagesSolution(c->stages)};
  PetscReal chord, miss;

  PetscFunctionBegin;
  PetscCall(ExprkCombine(c->work[0], 2, (PetscScalar[2]){1 - theta, theta}, ends));
  PetscCall(Distance(c, ends[0], ends[1], &chord));
  PetscCall(Distance(c, c->work[0], u, &miss));
  *near = (PetscBool)(miss <= MostBend * chord + Moving);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether an Adams step goes on about as the one before it did, or the later stages of another lie near its chord */
static PetscErrorCode IsStraight(Checker *c, PetscBool *straight)
{
  const Stages *s      = c->stages;
  const Scheme  scheme = s->scheme;
  PetscReal     chord, miss;

  PetscFunctionBegin;
  PetscCall(CheckNeed(c, 1, c->work));
  *straight = (PetscBool)(!scheme->multistep ||
                          (s->history.n > 1 && s->h <= PetscMax(MostGrowth * s->history.age[1], CheckSpacing(c))));
  for (PetscInt i = scheme->tableau.stages / 2; i < scheme->tableau.stages && !scheme->multistep && *straight; i++)
    PetscCall(IsNearChord(c, scheme->c[i], s->U[i], straight));
  if (!scheme->multistep || !*straight) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecWAXPY(c->work[0], s->h / s->history.age[1], s->history.differences[HISTORY_U][0], s->U[0]));
  PetscCall(Distance(c, s->U[0], StagesSolution(s), &chord));
  PetscCall(Distance(c, c->work[0], StagesSolution(s), &miss));
  *straight = (PetscBool)(miss <= MostTurn * chord + Moving);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The states within an Adams step, and whether they lie near its chord after all */
static PetscErrorCode SamplePath(Checker *c, PetscBool *ok, PetscBool *straight)
{
  const PetscReal atol = PetscMin(c->atol / (c->misfit.missing + PETSC_SMALL), Coarsest * c->speed * c->stages->h);

  PetscFunctionBegin;
  PetscCall(CheckNeed(c, CHECK_SAMPLES - 1, c->samples));
  PetscCall(StagesAdamsPath(c->stages, CHECK_SAMPLES, PetscMax(c->atol, atol), c->samples, ok));
  *straight = *ok;
  for (PetscInt i = 1; i < CHECK_SAMPLES && *straight; i++)
    PetscCall(IsNearChord(c, (PetscReal)i / CHECK_SAMPLES, c->samples[i - 1], straight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Cut(Checker *c, PetscReal h, Verdict *verdict)
{
  c->limit = c->stages->problem->t + h;
  c->jump  = PETSC_FALSE;
  *verdict = VERDICT_CUT;
}

/*
  For a path that is not straight. An Adams step is cut where a sample leaves the polynomial for g. Once f has proved not
  to be linear, any step whose samples or stages leave the chord is cut until they lie as close as the resolution says.
*/
PetscErrorCode CheckExcursion(Checker *c, Verdict *verdict)
{
  Stages         *s       = c->stages;
  const PetscReal spacing = CheckSpacing(c), gap = s->scheme->multistep ? 1.0 / CHECK_SAMPLES : s->scheme->gap;
  PetscInt        passed = 0;
  PetscBool       straight, ok = PETSC_FALSE;

  PetscFunctionBegin;
  if (s->scheme->stabilized || s->problem->varying || spacing == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (s->scheme->gap * s->h <= spacing && !(c->nonlinear && s->scheme->multistep)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IsStraight(c, &straight));
  if (straight) PetscFunctionReturn(PETSC_SUCCESS);
  if (s->scheme->multistep) PetscCall(SamplePath(c, &ok, &straight));
  if (!straight && c->nonlinear && gap * s->h > LongStep * spacing) Cut(c, spacing / gap, verdict);
  if (*verdict || !s->scheme->multistep) PetscFunctionReturn(PETSC_SUCCESS);
  if (ok) PetscCall(CheckStates(c, CHECK_SAMPLES, c->samples, &passed));
  if (passed < CHECK_SAMPLES - 1) Cut(c, (passed + 1) * s->h / CHECK_SAMPLES, verdict);
  PetscFunctionReturn(PETSC_SUCCESS);
}
