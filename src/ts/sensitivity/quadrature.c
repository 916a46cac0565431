/*
  Adaptive quadrature of a vector, by Lobatto's rule of four points and its extension to seven (Gander and Gautschi,
  BIT 40, 2000). The rule has the ends among its nodes, where the layers of a stiff problem are.
*/
#include "ts/sensitivity/sensitivityimpl.h"

enum { NODES = 7, MOST_DEPTH = 60, MOST_INTERVALS = 1000000 };
enum { VALUE, NOISE, SUM, ERROR, MODULUS, SLACK, VECTORS };

static const PetscReal Nodes[NODES] = {
    -1, -0.816496580927726033, -0.447213595499957939, 0, 0.447213595499957939, 0.816496580927726033, 1};
static const PetscReal Fine[NODES]   = {11.0 / 210,  72.0 / 245, 125.0 / 294, 16.0 / 35,
                                        125.0 / 294, 72.0 / 245, 11.0 / 210};
static const PetscReal Coarse[NODES] = {1.0 / 6, 0, 5.0 / 6, 0, 5.0 / 6, 0, 1.0 / 6};
static const PetscReal WidestGap     = 0.224; /* between the nodes, over the interval */
static const PetscReal Share         = 0.1;   /* of the tolerance, for one interval */
static const PetscReal Underflow     = 1e-280;

/* The largest error of an entry, over what is allowed for it. Each rank may hold integrals of its own. */
static PetscErrorCode Judge(Sensitivity s, Vec v[], Vec scale, PetscReal *worst)
{
  const Vec          in[4] = {v[ERROR], v[MODULUS], v[SLACK], scale};
  const PetscScalar *a[4];
  PetscInt           n;

  PetscFunctionBegin;
  *worst = 0;
  PetscCall(VecGetLocalSize(scale, &n));
  PetscCall(ExprkGetArrays(4, in, a));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal error = PetscAbsScalar(a[0][i]), slack = PetscRealPart(a[2][i]);
    const PetscReal allowed = s->rtol * PetscRealPart(a[1][i] + a[3][i]) + (PetscIsInfOrNanReal(slack) ? 0 : slack);

    if (PetscIsInfOrNanReal(error)) *worst = PETSC_INFINITY;
    else if (error > Underflow) *worst = PetscMax(*worst, PetscMin(error / (Share * allowed), 2));
  }
  PetscCall(ExprkRestoreArrays(4, in, a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, worst, 1, MPIU_REAL, MPIU_MAX, ProblemComm(s->p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyRule(Sensitivity s, IntegrandFn f, PetscReal a, PetscReal b, Vec v[])
{
  const PetscReal half = (b - a) / 2;

  PetscFunctionBegin;
  for (PetscInt k = SUM; k < VECTORS; k++) PetscCall(VecZeroEntries(v[k]));
  for (PetscInt i = 0; i < NODES; i++) {
    PetscCall(f(s, i == NODES - 1 ? b : a + half * (1 + Nodes[i]), s->probes[i % NOISE_PROBES], v[VALUE], v[NOISE]));
    PetscCall(VecAXPY(v[SUM], half * Fine[i], v[VALUE]));
    PetscCall(VecAXPY(v[ERROR], half * (Fine[i] - Coarse[i]), v[VALUE]));
    PetscCall(VecAbs(v[VALUE]));
    PetscCall(VecAbs(v[NOISE]));
    PetscCall(VecAXPY(v[MODULUS], half * Fine[i], v[VALUE]));
    PetscCall(VecAXPY(v[SLACK], half * Fine[i], v[NOISE]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Bisects, with the ends of the intervals that are yet to come on a stack */
static PetscErrorCode Integrate(Sensitivity s, IntegrandFn f, PetscReal a, PetscReal b, Vec v[], Vec scale, Vec sum)
{
  PetscReal ends[MOST_DEPTH] = {b}, worst;

  PetscFunctionBegin;
  for (PetscInt depth = 0, count = 0; depth >= 0; count++) {
    const PetscReal end   = ends[depth];
    const PetscBool least = (PetscBool)(depth == MOST_DEPTH - 1 || Negligible(a, end));

    worst = 2;
    if (least || WidestGap * (end - a) <= s->spacing) {
      PetscCall(ApplyRule(s, f, a, end, v));
      PetscCall(Judge(s, v, scale, &worst));
    }
    PetscCheck(worst <= 2 && count < MOST_INTERVALS, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
               "exprk cannot integrate the cost or its gradient near t = %g, where the integrand is %s", (double)a,
               worst <= 2 ? "too rough: use a larger -ts_rtol" : "not finite: check the program's callbacks");
    if (worst > 1 && !least) {
      ends[++depth] = (a + end) / 2;
      continue;
    }
    PetscCall(VecAXPY(sum, 1, v[SUM]));
    PetscCall(VecAXPY(scale, 1, v[MODULUS]));
    a = ends[depth--];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the integral to the sum. Errors are relative to *scale, which gathers the integral of the modulus. */
PetscErrorCode QuadratureAdd(Sensitivity s, IntegrandFn f, PetscReal a, PetscReal b, Vec *scale, Vec sum)
{
  Vec           *v;
  PetscErrorCode code;

  PetscFunctionBegin;
  if (!*scale) {
    PetscCall(VecDuplicate(sum, scale));
    PetscCall(VecZeroEntries(*scale));
  }
  PetscCall(VecDuplicateVecs(sum, VECTORS, &v));
  code = Integrate(s, f, a, b, v, *scale, sum);
  PetscCall(VecDestroyVecs(VECTORS, &v));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The state is smooth within a piece, so its noise is rounding */
static PetscErrorCode Cost(Sensitivity s, PetscReal t, Vec probe, Vec value, Vec noise)
{
  Vec u;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2; k++) {
    s->jitter = k ? NULL : probe;
    PetscCall(PartialsShowState(s, &t, &u));
    PetscCall(TSComputeRHSFunction(s->ts->quadraturets, t, u, k ? value : noise));
  }
  PetscCall(VecAXPY(noise, -1, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode QuadratureOfCost(Sensitivity s, PetscReal a, PetscReal b, Vec sum)
{
  return QuadratureAdd(s, Cost, a, b, &s->integral_scale, sum);
}
