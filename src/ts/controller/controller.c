/* Passes what has happened on to the parts of the controller, keeps the record of costs, and looks ahead from it */
#include "ts/controller/controller.h"

/* Adaptive steps are expected to go on as they are for as many steps as the run has made, plus this many */
static const PetscReal MinAdaptiveHorizon = 4;
/* Fixed steps are expected to go on for up to this many steps */
static const PetscReal FixedStepHorizon = 1e3;

void ControllerReset(Controller *ctl)
{
  *ctl = (Controller){.force = ctl->force, .forced_order = ctl->forced_order};
  SwitchingReset(ctl);
  JacobianUpdateReset(ctl);
}

void ControllerRecordAttempt(Controller *ctl, const AttemptResult *result)
{
  CostRecord  *record = &ctl->record;
  const Method method = SwitchingMethod(ctl);

  record->predicted += record->attempts[method]++ ? record->last_cost[method] : result->cost;
  record->counted += result->cost;
  record->last_cost[method] = result->cost;
  SwitchingRecordAttempt(ctl, result);
  if (method == METHOD_EXPONENTIAL) {
    CostModelRecordExponential(ctl, result);
    JacobianUpdateRecordAttempt(ctl, result);
  }
  StepSizeRecordAttempt(ctl, result);
}

/* After A has been evaluated. It may have come out as it was. */
void ControllerRecordJacobian(Controller *ctl, JacobianAction action, Initiator initiator, PetscBool changed)
{
  ctl->record.predicted += JacobianUpdateCost(ctl);
  ctl->record.counted += JacobianUpdateCost(ctl);
  SwitchingRecordCost(ctl, JacobianUpdateCost(ctl));
  JacobianUpdateRecord(ctl, action, initiator, changed);
}

/* The number of steps over which the set-up of a solver can pay off */
PetscReal ControllerHorizon(const StepInfo *info)
{
  return PetscMax(PetscMin(info->steps_left, info->adaptive ? MinAdaptiveHorizon + info->steps : FixedStepHorizon), 1);
}

/* How often A is expected to change within that horizon, if it goes on changing as it has */
PetscReal ControllerExpectedUpdates(const Controller *ctl, const StepInfo *info)
{
  return ControllerHorizon(info) * PetscMax(JacobianUpdateCount(ctl) - 1, 0) / (info->steps + 1.0);
}
