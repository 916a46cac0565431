/* Creates the TS with the driver's defaults, and refuses what would give a wrong answer */
#include "problem.h"

/* This is tight so that a restarted run, which takes different steps, agrees closely with an uninterrupted one */
#define DEFAULT_TOLERANCE 1e-8
#define TYPES             "exprk, arkimex, bdf, rosw, beuler, cn, theta, alpha, eimex, glle, rk, ssp, euler and glee"

static PetscErrorCode SetType(const Settings *s, TS ts)
{
  char      type[64] = TSEXPRK;
  PetscBool foreign, fits, arkimex;
  PetscErrorCode (*create)(TS);

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-ts_type", type, sizeof type, NULL));
  PetscCall(PetscFunctionListFind(TSList, type, &create));
  UserCheck(create, "-ts_type %s: no such integrator; there are " TYPES, type);
  PetscCall(TSSetType(ts, type));
  UserCheck(strcmp(type, TSIRK) != 0 || (s->model.built_in && !s->model.reaction),
            "-ts_type irk can only solve -model heat; there are " TYPES);
  /* These are for steady states, second-order or split systems, or finite elements on a DMPlex */
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &foreign, TSPSEUDO, TSALPHA2, TSDISCGRAD, TSBASICSYMPLECTIC,
                                      TSMPRK, TSMIMEX, ""));
  UserCheck(!foreign, "-ts_type %s is made for another kind of problem; there are " TYPES, type);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &fits, TSEXPRK, TSARKIMEX, TSBDF, TSROSW, TSBEULER, TSCN,
                                      TSTHETA, TSALPHA, ""));
  UserCheck(fits || !*s->mass,
            "-ts_type %s cannot take -mass; use exprk, arkimex, bdf, rosw, beuler, cn, theta or alpha", type);
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSARKIMEX, &arkimex));
  if (arkimex && *s->mass) PetscCall(TSSetEquationType(ts, TS_EQ_IMPLICIT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc would accept a NaN, a negative value or a missing value for these options */
static PetscErrorCode CheckNumbers(void)
{
  static const struct {
    const char *name;
    PetscBool   zero;
  } options[] = {{"-ts_dt", PETSC_FALSE},
                 {"-ts_time_step", PETSC_FALSE},
                 {"-ts_max_time", PETSC_TRUE},
                 {"-ts_rtol", PETSC_TRUE},
                 {"-ts_atol", PETSC_TRUE}};
  PetscReal x[PETSC_STATIC_ARRAY_LENGTH(options)];

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(options); i++) {
    PetscInt count;

    x[i] = 1;
    PetscCall(OptionsGetReals(options[i].name, 1, &x[i], &count));
    UserCheck(x[i] > 0 || (options[i].zero && x[i] == 0), "%s %.6g: must %s", options[i].name, (double)x[i],
              options[i].zero ? "not be negative" : "be positive");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tells exprk the cost of f in products with the Jacobian, since formulas log no flops from which to estimate it */
static PetscErrorCode SetFunctionCost(const System *system, const Domain *domain, TS ts)
{
  double linear, terms, product;

  PetscFunctionBegin;
  if (system->model->built_in || !system->J || !(system->model->reaction || system->terms))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(EstimateProductCost(system->linear.A, &linear));
  PetscCall(EstimateProductCost(system->J, &product));
  PetscCall(TermsGetCost(system->terms, &terms));
  PetscCall(
      TSExpRKSetFunctionCost(ts, (linear + terms + KernelCost(&system->model->reactions) * domain->size) / product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IntegratorCreate(const Settings *s, Domain *domain, Vec u, System *system, TS *ts)
{
  PetscReal atol, rtol;
  PetscBool given;

  PetscFunctionBegin;
  PetscCall(TSCreate(PETSC_COMM_WORLD, ts));
  if (domain->dm) PetscCall(TSSetDM(*ts, domain->dm));
  PetscCall(SetType(s, *ts));
  PetscCall(SystemCreate(s, domain, u, *ts, system));
  PetscCall(TSSetSolution(*ts, u));
  PetscCall(TSSetMaxTime(*ts, s->model.end));
  PetscCall(TSSetTimeStep(*ts, s->model.step));
  PetscCall(TSSetExactFinalTime(*ts, TS_EXACTFINALTIME_MATCHSTEP));
  /* A loose tolerance from a model's file must not undo a tight one of the other kind */
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_rtol", &given));
  if (!given) PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_atol", &given));
  atol = s->model.tolerance > 0 && !given ? s->model.tolerance : DEFAULT_TOLERANCE;
  PetscCall(TSSetTolerances(*ts, atol, NULL, atol, NULL));
  /* The paper's step is long for a first Newton iteration; a failure shortens it */
  PetscCall(TSSetMaxSNESFailures(*ts, -1));
  /* A built-in model has no pulse and no threshold. With -steady, the length of the run is arbitrary. */
  if (s->model.built_in || (s->steady > 0 && !ModelFindUse(&s->model, PETSC_FALSE, USES_TIME)))
    PetscCall(TSExpRKSetResolution(*ts, 0));
  PetscCall(SetFunctionCost(system, domain, *ts));
  PetscCall(TSSetFromOptions(*ts));
  PetscCall(CheckNumbers());
  PetscCall(TSGetTolerances(*ts, &atol, NULL, &rtol, NULL));
  UserCheck(atol > 0 || rtol > 0, "-ts_atol and -ts_rtol cannot both be 0");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Explicit integrators, and others at a fixed step, would continue with a NaN */
PetscErrorCode CheckFinite(Vec u, PetscReal time)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(VecNorm(u, NORM_1, &norm));
  UserCheck(!PetscIsInfOrNanReal(norm),
            "the solution is not finite at t = %.6g; try a smaller " EXPRK_OPTION_STEP
            " or an adaptive stiff -ts_type, and check the parameters",
            (double)time);
  PetscFunctionReturn(PETSC_SUCCESS);
}
