/* The tolerances that an attempt gives to the Phi object */
#include "ts/check/check.h"

static const PetscReal FixedTolerance = 1e-10; /* when there is no step tolerance to follow */
static const PetscReal Share =
    0.03; /* of the step's tolerance: the scheme's own error is about that far below its estimate */
/* An Adams corrector gains less, so that step may have this part of the last estimate, up to the second share */
static const PetscReal OfEstimate = 0.3, AdamsShare = 0.1;
static const PetscReal OfChange =
    1e-3; /* steps that are kept short for other reasons could each lose their whole change */
static const PetscReal ManySteps =
    100; /* the floor is the share over this plus the steps so far, so that its sum stays small */
static const PetscReal StageSlack = 4;    /* a stage enters the solution with a small weight */
static const PetscReal Correction = 0.3;  /* relative tolerance of an Adams corrector, whose estimates are high */
static const PetscReal Unmeasured = 1e-3; /* relative, for a first stage, until the size of the change is known */

/*
  An early stage is of low order anyway, and whatever it passes on to the solution it also passes on to the error
  estimate. So with adaptive steps, its tolerance follows its own truncation error.
*/
static Demand ForRow(const Checker *c, PetscInt row)
{
  const Scheme    s      = c->stages->scheme;
  const PetscInt  stages = s->tableau.stages, groups = s->depth[stages] - 1;
  const PetscBool late   = (PetscBool)(row > stages || s->depth[row] >= groups);
  Demand          demand = {StageSlack * c->atol, 0, late ? PHI_LATE_STAGE : PHI_EARLY_STAGE};

  if (row == stages) return (Demand){c->atol, 0, PHI_SOLUTION};
  if (s->multistep) return (Demand){c->atol, Correction, PHI_LATE_STAGE};
  if (row > stages && !c->stages->whole) return (Demand){c->atol, 0, PHI_LATE_STAGE}; /* the solution builds on it */
  if (late || s->tableau.rosenbrock || c->atol == 0) return demand;
  demand.atol = c->atol * PetscMax(StageSlack, PetscPowReal(c->speed * c->stages->h / c->atol,
                                                            1 - (PetscReal)s->depth[row] / groups));
  if (c->speed == 0 && groups > 2) demand.rtol = Unmeasured;
  return demand;
}

void CheckSetDemands(Checker *c)
{
  Stages            *s        = c->stages;
  const TS           ts       = s->problem->ts;
  const PhiSettings *settings = PhiGetSettings(s->phi);
  const PetscBool    follow   = (PetscBool)(c->adaptive && !settings->tolerance_set);
  const PetscReal    rtol     = settings->tolerance_set ? settings->rtol : FixedTolerance;
  const PetscReal    share =
      PetscClipInterval(OfEstimate * c->truncation, Share, s->scheme->multistep ? AdamsShare : Share) *
      c->weights.allowed;
  const PetscReal floor = share / (ts->steps + (c->speed > 0 ? ManySteps : 1));

  if (follow) c->atol = PetscClipInterval(OfChange * c->speed * s->h, floor, share);
  else c->atol = rtol * (ts->rtol > 0 ? PetscMin(c->weights.norm, c->weights.allowed / ts->rtol) : c->weights.norm);
  c->atol = PetscMax(c->atol, settings->atol);
  for (PetscInt row = 1; row < s->scheme->rows; row++)
    s->demands[row] = follow ? ForRow(c, row) : (Demand){c->atol, rtol, PHI_STANDALONE};
}
