/*
  The cost of a step that has not been taken, from the spectral radius rho and the largest imaginary part omega of the
  eigenvalues.

  The phi evaluations of an exponential step cost in proportion to PhiOverhead + sqrt(h rho) + PhiWorkPerRadian h omega,
  as a polynomial method's do. A stabilized step needs a degree whose stability interval holds h rho, and its cost is
  linear in the degree.
*/
#include "ts/controller/controller.h"
#include "ts/stabilityinterval.h"

/* The work of the phi evaluations of a step that is not stiff, and what each radian of an oscillation adds */
static const PetscReal PhiOverhead      = 2.3;
static const PetscReal PhiWorkPerRadian = 0.4;
/* The least h rho at which a step shows the cost of a unit of that work, and the basis vectors assumed until then */
static const PetscReal MinStiffnessToMeasure = 30;
static const PetscReal VectorsPerWork        = 3;
/* The inverse of the most by which one step may raise the measured cost of a unit of work */
static const PetscReal PhiFactorMemory = 0.7;

/* The true spectral radius over the estimate, which a power iteration approaches from below */
static const PetscReal RadiusSafety = 1.1;
/* A stabilized step is stable for an h omega up to the first number, or the second times its degree */
static const PetscReal MinStableRadians       = 3.1;
static const PetscReal StableRadiansPerDegree = 0.27;
/* This times the fourth power of the stability interval is ten times the rounding error of a stabilized step */
static const PetscReal StabilizedRounding = 0.05 * PETSC_MACHINE_EPSILON;

void CostModelSetRadius(Controller *ctl, PetscReal radius)
{
  ctl->model.radius = radius;
}

/* The estimate from A can be far off, above all for a shell matrix. Later ones are corrected by this measurement. */
void CostModelCalibrateRadius(Controller *ctl, const StepInfo *info, PetscReal measured)
{
  if (info->radius > 0 && measured > 0) ctl->model.radius_factor = measured / info->radius;
}

/* From the estimates for A, which are current only while exponential steps are taken */
void CostModelSetSpectrum(Controller *ctl, const StepInfo *info)
{
  ctl->model.radius         = (ctl->model.radius_factor > 0 ? ctl->model.radius_factor : 1) * info->radius;
  ctl->model.frequency_part = info->radius > 0 ? info->frequency / info->radius : 0;
}

static PetscReal ModelledPhiWork(const CostModel *model, PetscReal h)
{
  return PhiOverhead + PetscSqrtReal(h * model->radius) + PhiWorkPerRadian * h * model->frequency_part * model->radius;
}

void CostModelRecordExponential(Controller *ctl, const AttemptResult *result)
{
  CostModel *model = &ctl->model;

  model->last_h     = result->h;
  model->stage_cost = result->cost - result->phi_cost;
  if (result->accepted && result->h * model->radius > MinStiffnessToMeasure) {
    const PetscReal factor = result->phi_cost / ModelledPhiWork(model, result->h);

    model->phi_factor = model->phi_factor > 0 ? PetscMin(factor, model->phi_factor / PhiFactorMemory) : factor;
  }
}

/*
  The cost of an exponential step of length h, with its share of the updates of A. While they run, it follows from the
  latest one: a polynomial method needs more products for a longer step, whereas the number of solves stays the same.
*/
PetscReal CostModelExponential(const Controller *ctl, const StepInfo *info, PetscReal h)
{
  const CostModel *model  = &ctl->model;
  const PetscReal  factor = model->phi_factor > 0 ? model->phi_factor : VectorsPerWork * info->vector_cost;
  const PetscReal  updates =
      JacobianUpdateCost(ctl) * JacobianUpdateCount(ctl) / (ControllerAttempts(ctl, METHOD_EXPONENTIAL) + 1);
  PetscReal phi_cost = ControllerLastCost(ctl, METHOD_EXPONENTIAL) - model->stage_cost;

  if (SwitchingMethod(ctl) != METHOD_EXPONENTIAL) phi_cost = factor * ModelledPhiWork(model, h);
  else if (!info->solves) phi_cost *= ModelledPhiWork(model, h) / ModelledPhiWork(model, model->last_h);
  return model->stage_cost + phi_cost + updates;
}

/* The least cost for a unit of time of stabilized steps of at most *h. It sets the *h and *degree that attain it. */
PetscReal CostModelStabilized(const Controller *ctl, const StepInfo *info, PetscReal *h, PetscInt *degree)
{
  const PetscReal radius = RadiusSafety * ctl->model.radius, frequency = ctl->model.frequency_part * ctl->model.radius;
  const PetscReal max_interval =
      PetscClipInterval(PetscSqrtReal(PetscSqrtReal(info->rtol / StabilizedRounding)),
                        StabilityInterval(STABILIZED_MIN_DEGREE), StabilityInterval(STABILIZED_MAX_DEGREE));
  const PetscReal wanted = *h;
  PetscReal       least  = PETSC_MAX_REAL;

  *degree = STABILIZED_MIN_DEGREE;
  for (PetscInt n = STABILIZED_MIN_DEGREE; StabilityInterval(n) <= max_interval; n++) {
    const PetscReal radians = PetscMax(MinStableRadians, StableRadiansPerDegree * n);
    const PetscReal step = wanted / PetscMax(1, wanted * PetscMax(radius / StabilityInterval(n), frequency / radians));
    const PetscReal cost = (info->stabilized_cost[0] + n * info->stabilized_cost[1]) / step;

    if (cost < least) {
      least   = cost;
      *h      = step;
      *degree = n;
    }
    if (step == wanted) break;
  }
  return least;
}
