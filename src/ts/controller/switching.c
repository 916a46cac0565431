/*
  Switching between exponential steps and stabilized explicit ones, by their cost for a unit of time. The method in use
  is judged by its own recent steps. The other is judged by the cost model, at a step size that is scaled by the ratio
  which the two had at the last switch. Hysteresis keeps the run from switching back and forth.

  Reference: L. Petzold, Automatic selection of methods for solving stiff and nonstiff systems of ordinary differential
  equations, SIAM J. Sci. Stat. Comput. 4 (1983).
*/
#include "ts/controller/controller.h"

/* h_opt of stabilized steps over that of exponential ones, until it has been measured */
static const PetscReal InitialStepRatio = 1.2;
/* A method has to be cheaper by this factor for each time that it has been given up */
static const PetscReal Hysteresis = 1.2;
/* A further factor on that, while exponential steps have not shown how long they can be; it is raised like the first */
static const PetscReal UnsettledHysteresis = 3;
/* The weight of an attempt in the recent sums falls by this factor with each later one */
static const PetscReal RecentWeight = 0.7;
/* Stabilized steps are given up if the spectral radius grows by this factor within one */
static const PetscReal MaxRadiusGrowth = 4;
/* Exponential steps are tried again after stabilized ones have cost as much as this many; it doubles with each try */
static const PetscReal RetryAfterSteps = 60;
/* For that, an exponential step counts as at most this many stabilized ones: its cost may stem from one bad step */
static const PetscReal MaxStepCostRatio = 10;
/* The true cost over the counted one. The tests of exponential steps, and their memory traffic, are not counted. */
static const PetscReal CostBias[NUM_METHODS] = {[METHOD_EXPONENTIAL] = 1.5, [METHOD_STABILIZED] = 1};

enum {
  SETTLING_STEPS            = 4,   /* after a switch, until the steps are typical of the method */
  MAX_HYSTERESIS_POWER      = 8,   /* so that no method is ruled out for good */
  MAX_STABILIZED_REJECTIONS = 2,   /* of one step, before exponential steps take over */
  MAX_FORCED_ATTEMPTS       = 2000 /* that a test can force to be stabilized, so that a stiff run still ends */
};

void SwitchingReset(Controller *ctl)
{
  ctl->switching = (MethodSwitching){.method = METHOD_EXPONENTIAL, .step_ratio = InitialStepRatio};
}

/* A spectral radius that has been measured for a stabilized step, or 0 if none has */
void SwitchingRecordRadius(Controller *ctl, PetscReal radius)
{
  if (CostModelRadius(ctl) > 0 && radius > MaxRadiusGrowth * CostModelRadius(ctl)) ctl->switching.failed = PETSC_TRUE;
  if (radius > 0) CostModelSetRadius(ctl, radius);
}

/* A cost that belongs to no attempt */
void SwitchingRecordCost(Controller *ctl, PetscReal cost)
{
  ctl->switching.recent_cost += cost;
}

/* Compares the h_opt of a method that has settled with what was predicted for it */
static void CorrectStepRatio(MethodSwitching *s, PetscReal h_opt)
{
  if (s->predicted_h_opt == 0 || s->growing) return;
  s->step_ratio *= s->method == METHOD_EXPONENTIAL ? s->predicted_h_opt / h_opt : h_opt / s->predicted_h_opt;
  s->step_ratio      = PetscMin(s->step_ratio, CONTROLLER_GROWTH_PHASE);
  s->predicted_h_opt = 0;
}

void SwitchingRecordAttempt(Controller *ctl, const AttemptResult *result)
{
  MethodSwitching *s = &ctl->switching;

  s->total_cost += result->cost;
  s->recent_cost       = RecentWeight * s->recent_cost + result->cost;
  s->recent_time       = RecentWeight * s->recent_time + (result->accepted ? result->h : 0);
  s->recent_rejections = RecentWeight * s->recent_rejections + !result->accepted;
  s->failed            = (PetscBool)(s->method == METHOD_STABILIZED && result->failed);
  if (s->method == METHOD_STABILIZED) SwitchingRecordRadius(ctl, result->radius);
  if (!(result->h_opt > 0)) return;
  s->max_first_step = 0;
  s->growing        = (PetscBool)(result->h_opt > CONTROLLER_GROWTH_PHASE * result->h);
  if (!result->accepted) return;
  s->steps++;
  /* Adams steps are not typical while their order is still rising */
  if (result->adams_order && (s->steps <= SETTLING_STEPS || OrderGetNext(ctl) > result->adams_order)) return;
  s->settled = PETSC_TRUE;
  CorrectStepRatio(s, result->h_opt);
}

/* The step of at most h that the method in use can take, and its degree if it is a stabilized one */
PetscReal SwitchingLimitStep(const Controller *ctl, const StepInfo *info, PetscReal h, PetscInt *degree)
{
  if (ctl->switching.method != METHOD_STABILIZED) return h;
  if (ctl->switching.max_first_step > 0) h = PetscMin(h, ctl->switching.max_first_step);
  (void)CostModelStabilized(ctl, info, &h, degree);
  return h;
}

/* The h_opt that a method would have now */
static PetscReal PredictStep(const Controller *ctl, Method method)
{
  const PetscReal h_opt = StepSizeOptimal(ctl), ratio = ctl->switching.step_ratio;

  if (method == ctl->switching.method) return h_opt;
  return method == METHOD_STABILIZED ? h_opt * ratio : h_opt / ratio;
}

/* Where f has many discontinuities, the h_opt of one step says nothing of the next, and only the recent sums count */
static PetscBool IsErratic(const MethodSwitching *s)
{
  return (PetscBool)(s->steps > 2 * SETTLING_STEPS && s->recent_rejections > 1);
}

static PetscReal CostPerUnitTime(const Controller *ctl, const StepInfo *info, Method method)
{
  const MethodSwitching *s = &ctl->switching;
  PetscReal              h = PredictStep(ctl, method), predicted;
  PetscInt               degree;

  if (method == METHOD_STABILIZED) {
    predicted = CostModelStabilized(ctl, info, &h, &degree);
    if (method != s->method || s->steps < SETTLING_STEPS) return predicted;
    /* The geometric mean with the record, since these steps can oscillate in length, or stay below h_opt */
    return PetscSqrtReal(predicted * s->recent_cost / s->recent_time);
  }
  predicted = CostModelExponential(ctl, info, h) / h;
  if (method != s->method) return predicted;
  return IsErratic(s) ? s->recent_cost / s->recent_time : PetscMin(predicted, s->recent_cost / s->recent_time);
}

static PetscReal BiasedCost(const Controller *ctl, const StepInfo *info, Method method)
{
  return CostBias[method] * CostPerUnitTime(ctl, info, method);
}

/* Whether the costs of both methods can be predicted. Before the steps have settled, that takes a stiff one. */
static PetscBool CanCompare(const Controller *ctl)
{
  const MethodSwitching *s = &ctl->switching;

  return (PetscBool)((s->settled || (s->steps > 0 && CostModelIsMeasured(ctl))) && StepSizeOptimal(ctl) > 0);
}

static Method Cheapest(const Controller *ctl, const StepInfo *info)
{
  const MethodSwitching *s     = &ctl->switching;
  const Method           now   = s->method;
  const Method           other = now == METHOD_EXPONENTIAL ? METHOD_STABILIZED : METHOD_EXPONENTIAL;
  /* Every run starts with exponential steps, so having left them once does not count against them */
  const PetscInt times_left = PetscMin(s->times_left[other], MAX_HYSTERESIS_POWER) - (other == METHOD_EXPONENTIAL);
  PetscReal      hysteresis = PetscPowRealInt(Hysteresis, times_left);

  if (now == METHOD_EXPONENTIAL) {
    const PetscBool growing = (PetscBool)(s->growing || StepSizeOptimal(ctl) > CONTROLLER_GROWTH_PHASE * info->h);

    if (!s->settled || (growing && !IsErratic(s))) hysteresis *= PetscPowRealInt(UnsettledHysteresis, 1 + times_left);
  } else {
    /* The cost of long exponential steps, or of a high order, cannot be predicted from that of short ones */
    const PetscReal retry_after = ldexp(RetryAfterSteps, (int)s->times_left[METHOD_EXPONENTIAL] - 1);

    if (s->total_cost > retry_after * CostModelExponential(ctl, info, info->h) ||
        s->steps > MaxStepCostRatio * retry_after)
      return other;
  }
  return hysteresis * BiasedCost(ctl, info, other) < BiasedCost(ctl, info, now) ? other : now;
}

static void Switch(Controller *ctl, const StepInfo *info, Method method)
{
  MethodSwitching *s       = &ctl->switching;
  const PetscReal  h_opt   = PredictStep(ctl, method);
  const PetscBool  typical = (PetscBool)(s->settled && !s->growing); /* or h_opt says nothing of the ratio of steps */

  if (method == METHOD_EXPONENTIAL) CostModelSetSpectrum(ctl, info);
  s->times_left[s->method]++;
  *s = (MethodSwitching){.method          = method,
                         .times_left      = {s->times_left[METHOD_EXPONENTIAL], s->times_left[METHOD_STABILIZED]},
                         .step_ratio      = s->step_ratio,
                         .growing         = s->growing,
                         .predicted_h_opt = typical ? h_opt : 0,
                         .max_first_step  = h_opt};
  StepSizeSetOptimal(ctl, h_opt);
  JacobianUpdateEndTrial(ctl);
}

/* The method of the coming attempt */
Method SwitchingChoose(Controller *ctl, const StepInfo *info)
{
  MethodSwitching *s      = &ctl->switching;
  Method           method = s->method;

  if (method == METHOD_EXPONENTIAL) CostModelSetSpectrum(ctl, info);
  if (!info->stabilized_allowed || s->failed || info->rejections > MAX_STABILIZED_REJECTIONS)
    method = METHOD_EXPONENTIAL;
  else if (info->rejections) return method;
  else if (ctl->force == FORCE_STABILIZED && ControllerAttempts(ctl, METHOD_STABILIZED) < MAX_FORCED_ATTEMPTS)
    method = METHOD_STABILIZED;
  else if (s->building_history) method = info->adams_needs_history ? method : METHOD_EXPONENTIAL;
  else if (CanCompare(ctl)) {
    method              = Cheapest(ctl, info);
    s->building_history = (PetscBool)(method == METHOD_EXPONENTIAL && method != s->method && info->adams_needs_history);
    if (s->building_history) method = s->method;
  }
  /* Trouble with stabilized steps speaks for exponential ones, whose earlier tries then no longer count */
  if (method != s->method && (s->failed || info->rejections)) s->times_left[METHOD_EXPONENTIAL] = 0;
  if (method != s->method) Switch(ctl, info, method);
  return method;
}
