/* A method that the library does not know is registered, is selected by name or by cost, and is used by a TS */
// TEST ranks=1,2
#include "phi/method.h"
#include "ts/ode.h"

static PetscInt  evaluated, destroyed;
static PetscReal predicted_cost;

/* For a diagonal A, the phi functions are those of scalars */
static PhiSuitability Predict(const PhiCostInput *c, PhiCosts *costs)
{
  *costs = (PhiCosts){.fixed = predicted_cost};
  return c->pencil->assembled && !c->pencil->M && c->pencil->nonzeros == c->pencil->size ? PHI_SUITABLE
                                                                                         : PHI_UNSUITABLE;
}

static PetscErrorCode Evaluate(Phi phi, void **data, const PhiEvaluation *eval)
{
  const PetscScalar *eigenvalues, *b[PHI_MAX_INDEX + 1];
  PetscScalar       *x;
  PetscInt           n;

  PetscFunctionBegin;
  if (!*data) PetscCall(VecDuplicate(eval->x[0], (Vec *)data));
  PetscCall(MatGetDiagonal(PhiGetPencil(phi)->A, (Vec)*data));
  PetscCall(VecGetLocalSize((Vec)*data, &n));
  PetscCall(VecGetArrayRead((Vec)*data, &eigenvalues));
  PetscCall(ExprkGetArrays(eval->p + 1, eval->b, b));
  for (PetscInt j = 0; j < eval->n; j++) {
    PetscCall(VecGetArrayWrite(eval->x[j], &x));
    for (PetscInt i = 0; i < n; i++) {
      x[i] = 0;
      for (int k = 0; k <= eval->p; k++)
        if (b[k])
          x[i] += pow(eval->t[j], k) * (double)ReferencePhi(k, -eval->t[j] * PetscRealPart(eigenvalues[i])) * b[k][i];
    }
    PetscCall(VecRestoreArrayWrite(eval->x[j], &x));
  }
  PetscCall(ExprkRestoreArrays(eval->p + 1, eval->b, b));
  PetscCall(VecRestoreArrayRead((Vec)*data, &eigenvalues));
  evaluated++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void **data)
{
  destroyed++;
  return VecDestroy((Vec *)data);
}

static const PhiOps Diagonal = {.name = "diagonal", .predict = Predict, .evaluate = Evaluate, .destroy = Destroy};

static void Square(const ODE *ode, double t, const double u[], double g[])
{
  g[0] = u[0] * u[0];
}

/* u' = -u + u^2 and v' = -50 v + coupling u; *vectors are those of the built-in methods */
static PetscErrorCode Run(PhiType type, double coupling, PetscInt *vectors)
{
  ODE       ode = {.n = 2, .L = VALUES(-1, 0, coupling, -50), .g = coupling ? NULL : Square, .form = FORM_IMEX};
  PetscReal error;
  Phi       phi;

  PetscFunctionBegin;
  evaluated = destroyed = 0;
  PetscCall(ODECreate(&ode, VALUES(0.5, 1), 0.1, 0.05, 1e-9));
  PetscCall(TSExpRKGetPhi(ode.ts, &phi));
  PetscCall(PhiSetType(phi, type));
  PetscCall(ODESolve(&ode,
                     coupling ? VALUES(exp(-0.1) / 2, exp(-5) + coupling / 98 * (exp(-0.1) - exp(-5)))
                              : VALUES(1 / (1 + exp(0.1)), exp(-5)),
                     &error));
  CheckBelow(error, 1e-8);
  PetscCall(PhiGetCounts(phi, NULL, vectors, NULL, NULL));
  PetscCall(ODEDestroy(&ode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const PhiOps twin = Diagonal;
  PetscInt     vectors;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PhiRegister(&Diagonal));
  CheckError(PhiRegister(&twin), "not taken");
  for (int cheap = 0; cheap < 2; cheap++) {
    predicted_cost = cheap ? 1 : 1e12;
    PetscCall(Run("diagonal", 0, &vectors));
    Check(evaluated > 0 && destroyed == 1 && vectors == 0);
    PetscCall(Run(PHIAUTO, 0, &vectors));
    Check((evaluated > 0) == cheap && (vectors == 0) == cheap);
  }
  PetscCall(Run("diagonal", 7, &vectors));
  Check(evaluated == 0 && vectors > 0);
  PetscCall(PetscFinalize());
  return 0;
}
