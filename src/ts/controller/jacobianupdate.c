/*
  When A is evaluated again, and from which source.

  A stale or incomplete A leaves stiffness in g, which shortens the steps. By how much is known only after a better A
  has been tried. So one is tried when the steps since the last have cost a multiple of what it would, as in the ski
  rental problem. That multiple is halved when a trial pays, and doubled when it does not.
*/
#include "ts/controller/controller.h"

/* Thresholds on JacobianError.stiffness */
static const PetscReal MinStiffnessForUpdate    = 0.005; /* below this, an update cannot lengthen the steps */
static const PetscReal MinStiffnessForSource    = 0.05;  /* below this, a better source cannot */
static const PetscReal LimitingStiffness        = 0.4;   /* from this on, g may limit the step size */
static const PetscReal MaxStiffnessForSymmetric = 1.5; /* beyond this, the faster solvers of a Hermitian A do not pay */
/* A better source cannot help if the stiffness of g is below this fraction of what each step adds to it */
static const PetscReal MinFractionOfGrowth = 0.3;
/* The relative change of a variable M below which an update does not help */
static const PetscReal MinMassChange = 1e-3;
/* The relative error of a Jacobian that plainly lacks terms */
static const PetscReal IncompleteJacobianError = 0.05;

/* The program has changed its equation if the stiffness of g grows between two steps by this factor, plus a margin */
static const PetscReal ChangedEquationGrowth = 2;
/* That margin for fixed steps. For adaptive ones, which notice a smaller change themselves, it is LimitingStiffness. */
static const PetscReal FixedStepChangeMargin = 1e-3;

/* Values of Interval.factor. At the first one, trials that never pay cost half as much as the steps. */
static const PetscReal InitialInterval = 2;
static const PetscReal MinInterval     = 0.5;
static const PetscReal MaxInterval     = 256;
/* Adams steps have a fixed interval: a stale A costs them little accuracy, and only in the end their stability */
static const PetscReal AdamsInterval = 8;
/* The factor on an interval after a trial that has not paid; it is squared if A was unchanged, or over budget */
static const PetscReal Backoff = 2;
/* Each rejection of a step multiplies what counts as spent by this, since the stale A may be its cause */
static const PetscReal RejectionWeight = 4;
/* The least growth of h_opt for which a better source is kept, since it makes every product and solve more expensive */
static const PetscReal MinSourceGain = 1.5;
/* A trial of a source may cost this many attempts with the old one, beyond what was spent in waiting for it */
static const PetscReal TrialAttempts = 10;

enum {
  TRIAL_STEPS = 3, /* of a source: the errors that the old A has left in the stiff modes take time to decay */
  MAX_WEIGHTED_REJECTIONS = 8 /* keeps the power of RejectionWeight finite */
};

void JacobianUpdateReset(Controller *ctl)
{
  ctl->jacobian = (JacobianUpdateControl){
      .update = {.factor = InitialInterval}, .source = {.factor = InitialInterval}, .previous_source = SOURCE_NONE};
}

void JacobianUpdateEndTrial(Controller *ctl)
{
  ctl->jacobian.trial = TRIAL_NONE;
}

/* The stiffness of g at the end of an attempt of length h */
void JacobianUpdateRecordError(Controller *ctl, PetscReal stiffness, PetscReal h)
{
  ctl->jacobian.last_error = stiffness / h;
}

static PetscBool IsDue(Interval interval, PetscReal cost, PetscInt rejections)
{
  const PetscReal weight = PetscPowRealInt(RejectionWeight, PetscMin(rejections, MAX_WEIGHTED_REJECTIONS));

  return (PetscBool)(interval.spent * weight >= interval.factor * cost);
}

/* Notes what the steps with the new A will be compared with, and returns the action */
static JacobianAction BeginTrial(Controller *ctl, const Linearization *A, JacobianAction action)
{
  JacobianUpdateControl *j = &ctl->jacobian;

  if (j->trial != TRIAL_UPDATE_PENDING) {
    j->h_opt_before  = StepSizeOptimal(ctl);
    j->cost_before   = ControllerLastCost(ctl, METHOD_EXPONENTIAL);
    j->relative_cost = j->cost > 0 ? j->cost / PetscMax(j->update.spent, j->cost * MinInterval) : 0;
  }
  j->budget          = j->source.spent + TrialAttempts * j->cost_before;
  j->previous_source = A->source;
  j->keep_symmetric  = (PetscBool)(A->source == SOURCE_IJACOBIAN && A->symmetric &&
                                  (!StepSizeIsErrorLimited(ctl) || A->error.stiffness < MaxStiffnessForSymmetric));
  return action;
}

/* For an A from an earlier step: whether a new one from the same source could differ enough to matter, and is due */
static PetscBool WantsUpdate(const Controller *ctl, const StepInfo *info, const JacobianError *error)
{
  const JacobianUpdateControl *j = &ctl->jacobian;
  const PetscBool unmeasurable   = (PetscBool)(error->noise > MinStiffnessForSource || error->constraint > 0);

  if (!(error->stiffness > MinStiffnessForUpdate || error->mass > MinMassChange ||
        (unmeasurable && StepSizeIsErrorLimited(ctl))))
    return PETSC_FALSE;
  if (info->adams_order) return (PetscBool)(j->update.spent > AdamsInterval * j->cost);
  return IsDue(j->update, j->cost, info->rejections);
}

/* For an A that is current: whether its error is large enough for the next source to help, and its trial is due */
static PetscBool WantsNextSource(const Controller *ctl, const StepInfo *info, const Linearization *A)
{
  const JacobianUpdateControl *j     = &ctl->jacobian;
  const JacobianError         *error = &A->error;

  if (A->last_source || j->trial == TRIAL_SOURCE) return PETSC_FALSE;
  if (!(error->stiffness > PetscMax(MinStiffnessForSource, MinFractionOfGrowth * j->error_growth * info->h)))
    return PETSC_FALSE;
  /* Before the first attempt, no solver has been set up, so there is no reason to wait */
  if (j->previous_source == SOURCE_NONE && !ControllerAttempts(ctl, METHOD_EXPONENTIAL))
    return (PetscBool)(error->stiffness > LimitingStiffness ||
                       (A->source > SOURCE_IJACOBIAN && error->relative > IncompleteJacobianError));
  return (PetscBool)(j->source.spent > 0 && IsDue(j->source, j->cost + info->next_source_cost, info->rejections));
}

/* What ends a trial of a source that has failed; JACOBIAN_KEEP if none has */
static JacobianAction EndFailedTrial(JacobianUpdateControl *j, const Linearization *A)
{
  if (j->trial == TRIAL_SOURCE && j->keep_symmetric && !A->symmetric) {
    j->source.factor *= Backoff;
    return JACOBIAN_PREVIOUS_SOURCE;
  }
  if (j->trial == TRIAL_SOURCE_STOPPED) return JACOBIAN_PREVIOUS_SOURCE;
  if (j->trial != TRIAL_SOURCE_LOST) return JACOBIAN_KEEP;
  /* A source that is incomplete too says nothing against the next one */
  if (A->error.stiffness > MinStiffnessForSource && A->error.relative > IncompleteJacobianError && !A->last_source)
    return JACOBIAN_NEXT_SOURCE;
  return JACOBIAN_PREVIOUS_SOURCE;
}

/* Before an attempt, and again after each new A until it returns JACOBIAN_KEEP */
JacobianAction JacobianUpdateChoose(Controller *ctl, const StepInfo *info, const Linearization *A)
{
  JacobianUpdateControl *j      = &ctl->jacobian;
  const PetscReal        margin = info->adaptive ? LimitingStiffness : FixedStepChangeMargin;
  JacobianAction         action;

  if (ctl->force == FORCE_NEVER_UPDATE) return JACOBIAN_KEEP;
  if (!A->current) j->error_growth = A->error.stiffness / info->h / PetscMax(j->age, 1);
  if (ctl->force == FORCE_ALWAYS_UPDATE) return A->current ? JACOBIAN_KEEP : JACOBIAN_UPDATE;
  action = EndFailedTrial(j, A);
  if (action != JACOBIAN_KEEP) return action;
  if (!A->current && A->error.stiffness > ChangedEquationGrowth * j->last_error * info->h + margin)
    return JACOBIAN_UPDATE;
  if (!info->adaptive || (j->trial == TRIAL_SOURCE && !info->rejections)) return JACOBIAN_KEEP;
  j->cost = info->jacobian_cost;
  if (!A->current) return WantsUpdate(ctl, info, &A->error) ? BeginTrial(ctl, A, JACOBIAN_UPDATE) : JACOBIAN_KEEP;
  if (WantsNextSource(ctl, info, A)) return BeginTrial(ctl, A, JACOBIAN_NEXT_SOURCE);
  if (j->trial == TRIAL_UPDATE_PENDING) j->trial = j->age || j->relative_cost == 0 ? TRIAL_NONE : TRIAL_UPDATE;
  return JACOBIAN_KEEP;
}

/* What the phi evaluations of the next attempt may cost, or 0 for no limit. A source on trial has to win within it. */
PetscReal JacobianUpdateBudget(const Controller *ctl)
{
  const JacobianUpdateControl *j = &ctl->jacobian;

  return j->trial == TRIAL_SOURCE && j->budget > 0 ? PetscMax(j->budget - j->source.spent, j->cost_before) : 0;
}

/* After A has been evaluated */
void JacobianUpdateRecord(Controller *ctl, JacobianAction action, Initiator initiator, PetscBool changed)
{
  JacobianUpdateControl *j = &ctl->jacobian;

  j->update.spent = 0;
  if (action != JACOBIAN_UPDATE) j->source.spent = 0;
  if (changed) j->updates++;
  if (j->trial == TRIAL_SOURCE && action == JACOBIAN_UPDATE) return;
  if (changed || action != JACOBIAN_UPDATE) j->age = 0;
  else if (initiator == BY_CONTROLLER) j->update.factor = PetscMin(PetscSqr(Backoff) * j->update.factor, MaxInterval);
  if (initiator != BY_CONTROLLER || action == JACOBIAN_PREVIOUS_SOURCE) j->trial = TRIAL_NONE;
  else j->trial = action == JACOBIAN_UPDATE ? TRIAL_UPDATE_PENDING : TRIAL_SOURCE;
}

/* The gain of an update fades as A ages, so on average it is half of what the first step shows */
static void JudgeUpdate(JacobianUpdateControl *j, const AttemptResult *result)
{
  const PetscBool paid = (PetscBool)(result->h_opt > (1 + 2 * j->relative_cost) * j->h_opt_before);

  j->update.factor = PetscClipInterval(j->update.factor * (paid ? 1 / Backoff : Backoff), MinInterval, MaxInterval);
  j->relative_cost = 0;
  j->trial         = TRIAL_NONE;
}

/* A source pays if the steps grow by more than their cost does */
static void JudgeSource(JacobianUpdateControl *j, const AttemptResult *result)
{
  const PetscReal cost_ratio = j->cost_before > 0 ? result->cost / j->cost_before : 0;

  if (result->h_opt > j->h_opt_before * PetscMax(MinSourceGain, cost_ratio)) {
    j->update.factor = InitialInterval;
    j->trial         = TRIAL_NONE;
  } else if (j->age >= TRIAL_STEPS) {
    j->source.factor = PetscMax(j->source.factor * Backoff, MaxInterval);
    j->trial         = TRIAL_SOURCE_LOST;
  }
}

/* After an exponential attempt */
void JacobianUpdateRecordAttempt(Controller *ctl, const AttemptResult *result)
{
  JacobianUpdateControl *j = &ctl->jacobian;

  j->update.spent += result->cost;
  j->source.spent += result->cost;
  j->age += result->accepted;
  if (result->over_budget) {
    j->trial = TRIAL_SOURCE_STOPPED;
    j->source.factor *= PetscSqr(Backoff);
  }
  if (result->h_opt <= 0) return;
  if (j->trial == TRIAL_UPDATE) JudgeUpdate(j, result);
  else if (j->trial == TRIAL_SOURCE) JudgeSource(j, result);
}
