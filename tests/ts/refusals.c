/* What cannot be solved ends on every rank with an error that names the cause, and leaves the last good state */
// TEST ranks=1,2
#include "ode.h"

#define CheckRefusal(ode, words) \
  do { \
    CheckError(TSSolve((ode)->ts, (ode)->u), words); \
    PetscCall(ODEDestroy(ode)); \
  } while (0)

static const double Decay[] = {-1, 0, 0, -2}, Start[] = {1, 1};

static void Poison(const ODE *ode, double t, const double u[], double g[])
{
  g[1] = t > 0.55 ? NAN : 0;
}

static void Square(const ODE *ode, double t, const double u[], double g[])
{
  g[0] = 10 * u[0] * u[0];
}

static PetscErrorCode NotFinite(void)
{
  ODE               ode = {.n = 2, .L = Decay, .g = Poison};
  TSConvergedReason reason;
  PetscReal         error;

  PetscFunctionBegin;
  for (int adaptive = 0; adaptive < 2; adaptive++) {
    PetscCall(ODECreate(&ode, Start, 1, 0.1, adaptive * 1e-6));
    CheckRefusal(&ode, "not finite");
  }
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 0));
  PetscCall(TSSetErrorIfStepFails(ode.ts, PETSC_FALSE));
  PetscCall(ODESolve(&ode, VALUES(exp(-0.5), exp(-1)), &error));
  PetscCall(TSGetConvergedReason(ode.ts, &reason));
  Check(reason < 0 && error < 1e-9);
  PetscCall(ODEDestroy(&ode));
  PetscCall(ODECreate(&ode, VALUES(1, NAN), 1, 0.1, 0));
  CheckRefusal(&ode, "initial condition");
  ode.g = Square;
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 1e-6));
  CheckRefusal(&ode, "blow up");
  ode = (ODE){.n = 2, .L = VALUES(2000, 0, 0, -1)};
  PetscCall(ODECreate(&ode, Start, 1, 1, 0));
  CheckRefusal(&ode, "overflows");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NoRoot(const ODE *ode, double t, const double u[], double g[])
{
  g[1] = 1 + u[1] * u[1];
}

static void Product(const ODE *ode, double t, const double u[], double g[])
{
  g[2] = u[0] * u[1] * u[1] - 2;
}

static PetscErrorCode BadMass(void)
{
  ODE ode = {.n = 2, .L = Decay, .form = FORM_IMPLICIT};

  PetscFunctionBegin;
  ode.M = ode.L = VALUES(1, 1, 1, 1);
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 1e-6));
  CheckRefusal(&ode, "singular");
  ode.M = VALUES(0, 0, 0, 0);
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 1e-6));
  CheckRefusal(&ode, "does not depend on u'");
  ode = (ODE){
      .n = 3, .L = VALUES(0, 1, 0, 0, 0, 1, 1, 0, 0), .M = VALUES(1, 0, 0, 0, 1, 0, 0, 0, 0), .form = FORM_IMPLICIT};
  PetscCall(ODECreate(&ode, VALUES(0, 0, 0), 1, 0.1, 1e-6));
  CheckRefusal(&ode, "index is 3");
  ode = (ODE){.n    = 3,
              .L    = VALUES(0, 0, 1, 0, -1, 0, 1, 0, 0),
              .M    = VALUES(1, 0, 0, 0, 1, 0, 0, 0, 0),
              .g    = Product,
              .form = FORM_IMPLICIT};
  PetscCall(ODECreate(&ode, VALUES(1, 1, 0), 1, 0.1, 1e-6));
  CheckRefusal(&ode, "not linear");
  ode = (ODE){.n = 2, .L = VALUES(-1, 0, 0, 0), .M = VALUES(1, 0, 0, 0), .g = NoRoot, .form = FORM_IMPLICIT};
  PetscCall(ODECreate(&ode, VALUES(1, 3), 1, 0.1, 0));
  CheckRefusal(&ode, "violates the algebraic");
  ode = (ODE){.n = 2, .L = Decay};
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 0));
  PetscCall(TSExpRKSetOperators(ode.ts, NULL, ode.matrix[0]));
  CheckRefusal(&ode, "not the matrix that multiplies");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Never(TS ts, PetscReal t, Vec u, PetscBool *inside)
{
  *inside = PETSC_FALSE;
  return PETSC_SUCCESS;
}

static PetscErrorCode Unsupported(void)
{
  ODE ode = {.n = 2, .L = Decay};

  PetscFunctionBegin;
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 0));
  PetscCall(TSSetEquationType(ode.ts, TS_EQ_DAE_IMPLICIT_INDEX3));
  CheckError(TSExpRKSetType(ode.ts, "rk4"), "euler sw2 etd3rk krogstad4");
  CheckRefusal(&ode, "-ts_type bdf");
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 0));
  PetscCall(TSSetFunctionDomainError(ode.ts, Never));
  CheckRefusal(&ode, "domain");
  PetscCall(PetscOptionsInsertString(NULL, "-ts_adapt_type basic -ts_exprk_type sw2"));
  PetscCall(ODECreate(&ode, Start, 1, 0.1, 0));
  CheckRefusal(&ode, "no error estimate");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(NotFinite());
  PetscCall(BadMass());
  PetscCall(Unsupported());
  PetscCall(PetscFinalize());
  return 0;
}
