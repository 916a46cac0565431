/*
  Bernoulli equations c y' = -a k y - b y^2 with parameters (a, b, c), coupled by y = T u and written in each form that
  TS has. Costs, and by complex steps all derivatives, come from the closed form. Each rank evaluates everything.
*/
#ifndef EXPRK_TESTS_BERNOULLI_H
#define EXPRK_TESTS_BERNOULLI_H

#include <complex.h>
#include "check.h"

enum { N = 5, PARAMETERS = 3, COSTS = 2, INPUTS = N + PARAMETERS };
typedef double complex Number;

/* With a constraint, the last y is a y_0^2; its unknown may have mass in other rows. An idle one keeps its value. */
typedef enum { FORM_RHS, FORM_IMPLICIT, FORM_MASS, FORM_SPLIT, FORM_DAE, FORM_COUPLED_DAE, FORM_IDLE, FORMS } Form;
typedef enum { GIVEN_EXACT, GIVEN_SHELL, GIVEN_NONE, GIVEN_WRONG, GIVENS } Given;
typedef enum { INTEGRAL_NONE, INTEGRAL_FORWARD, INTEGRAL_BACKWARD, INTEGRALS } Integral;
typedef enum { OF_IMPLICIT, OF_EXPLICIT, OF_INTEGRAND } Callback;

typedef struct {
  Form        form;
  Given       given;
  Integral    integral;
  PetscBool   tangent, plain, event, interpolate; /* a plain run takes no derivatives */
  PetscReal   stiffness, tolerance, step;         /* a step is fixed */
  const char *options;

  Number     inputs[INPUTS]; /* u at the start, and the parameters */
  PetscBool  late;           /* after the event, which halves u and doubles k */
  VecScatter gather;
  Vec        all;
  Mat        behind[2]; /* the shells */
} Case;

static const double FinalTime = 1.3, EventTime = 0.55, Imaginary = 1e-40;

static inline double Rate(const Case *c, int i, PetscBool late)
{
  return (late ? 2 : 1) * (i % 2 ? c->stiffness * i : 0.4 + 0.3 * i);
}

static inline double Weight(int cost, int i)
{
  return cost ? (i % 2 ? -0.5 : 1.0 + i) : 1.0 / (1 + i);
}

/* y = T u, or its inverse in place */
static inline void Mix(const Case *c, PetscBool inverse, const Number u[], Number y[])
{
  for (int i = N - 1; i >= 0; i--) {
    const int coupled = i < N - 2 || (i == N - 2 && c->form != FORM_DAE);

    y[i] = u[i] + (!coupled ? 0 : inverse ? -0.3 * y[i + 1] : 0.3 * u[i + 1]);
  }
}

static inline int Differential(const Case *c)
{
  return c->form >= FORM_DAE ? N - 1 : N;
}

static inline void Evaluate(const Case *c, Callback which, const Number x[INPUTS], const Number rate[N], Number out[N])
{
  const Number *p = x + N;
  const int     n = Differential(c);
  Number        y[N], v[N], r[N] = {0};

  Mix(c, PETSC_FALSE, x, y);
  Mix(c, PETSC_FALSE, rate, v);
  for (int i = 0; i < n; i++) {
    const Number linear = p[0] * Rate(c, i, c->late) * y[i], square = p[1] * y[i] * y[i];

    if (c->form <= FORM_IMPLICIT)
      r[i] = which == OF_IMPLICIT ? v[i] + (linear + square) / p[2] : -(linear + square) / p[2];
    else r[i] = which == OF_EXPLICIT ? -square : p[2] * v[i] + linear + (c->form == FORM_SPLIT ? 0 : square);
  }
  if (c->form <= FORM_IMPLICIT) Mix(c, PETSC_TRUE, r, out);
  else
    for (int i = 0; i < n; i++) out[i] = (2 + i) * r[i] + (i ? 0.7 * r[i - 1] : 0) - (i + 1 < n ? 0.2 * r[i + 1] : 0);
  if (n < N) out[n] = c->form == FORM_IDLE ? 0 : y[n] - p[0] * y[0] * y[0];
  for (int cost = 0; cost < COSTS && which == OF_INTEGRAND; cost++) {
    out[cost] = 0;
    for (int i = 0; i < n; i++) out[cost] += p[1] * Weight(cost, i) * y[i];
  }
}

/* The two parts of each cost: weights times the final u, and the integral */
static inline void ClosedForm(const Case *c, const Number x[INPUTS], Number final[COSTS], Number integral[COSTS])
{
  const Number *p = x + N;
  const int     n = Differential(c);
  Number        y[N], u[N];

  Mix(c, PETSC_FALSE, x, y);
  for (int cost = 0; cost < COSTS; cost++) final[cost] = integral[cost] = 0;
  for (int late = 0; late <= (int)c->event; late++) {
    const double time = !c->event ? FinalTime : late ? FinalTime - EventTime : EventTime;

    for (int i = 0; i < N && late; i++) y[i] /= 2;
    for (int i = 0; i < n; i++) {
      const Number k = p[0] * Rate(c, i, (PetscBool)late), decay = cexp(-k * time / p[2]);
      const Number grown = 1 + p[1] * y[i] * (1 - decay) / k;

      for (int cost = 0; cost < COSTS; cost++) integral[cost] += Weight(cost, i) * p[2] * clog(grown);
      y[i] *= decay / grown;
    }
  }
  if (n < N && c->form != FORM_IDLE) y[n] = p[0] * y[0] * y[0];
  Mix(c, PETSC_TRUE, y, u);
  for (int cost = 0; cost < COSTS; cost++)
    for (int i = 0; i < N; i++) final[cost] += Weight(cost, i) * u[i];
}

/* NULL is zero */
static inline PetscErrorCode Gather(Case *c, Vec v, Number x[N])
{
  const PetscScalar *a;

  PetscFunctionBegin;
  if (v) PetscCall(VecScatterBegin(c->gather, v, c->all, INSERT_VALUES, SCATTER_FORWARD));
  if (v) PetscCall(VecScatterEnd(c->gather, v, c->all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetArrayRead(c->all, &a));
  for (int i = 0; i < N; i++) x[i] = v ? PetscRealPart(a[i]) : 0;
  PetscCall(VecRestoreArrayRead(c->all, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode Spread(const Number x[], Vec v)
{
  PetscInt     first, end;
  PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArray(v, &a));
  for (PetscInt i = first; i < end; i++) a[i - first] = creal(x[i]);
  PetscCall(VecRestoreArray(v, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode Function(Case *c, Callback which, Vec u, Vec udot, Vec r)
{
  Number x[INPUTS], rate[N], out[N];

  PetscFunctionBegin;
  memcpy(x, c->inputs, sizeof(x));
  PetscCall(Gather(c, u, x));
  PetscCall(Gather(c, udot, rate));
  Evaluate(c, which, x, rate, out);
  PetscCall(Spread(out, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By u, or by the parameters, which come last in a matrix that has room for all inputs. The integrand's is transposed. */
static inline PetscErrorCode Derivative(Case *c, Callback which, PetscBool parameters, Vec u, Vec udot, PetscReal shift,
                                        Mat D)
{
  const int offset = parameters && !c->tangent ? N : 0;
  PetscInt  first, end;
  Number    x[INPUTS], rate[N], out[N];

  PetscFunctionBegin;
  memcpy(x, c->inputs, sizeof(x));
  PetscCall(Gather(c, u, x));
  PetscCall(Gather(c, udot, rate));
  if (!parameters && which != OF_INTEGRAND && c->given == GIVEN_SHELL) D = c->behind[which];
  if (!parameters && which != OF_INTEGRAND && c->given == GIVEN_WRONG) x[N + 1] *= 0.9;
  PetscCall(MatGetOwnershipRange(D, &first, &end));
  for (int j = parameters ? N : 0; j < (parameters ? INPUTS : N); j++) {
    x[j] += I * Imaginary;
    if (j < N) rate[j] += I * Imaginary * shift;
    Evaluate(c, which, x, rate, out);
    x[j] = creal(x[j]);
    if (j < N) rate[j] = creal(rate[j]);
    for (int i = 0; i < (which == OF_INTEGRAND ? COSTS : N); i++) {
      const PetscInt row = which == OF_INTEGRAND ? j - offset : i, column = which == OF_INTEGRAND ? i : j - offset;

      if (row >= first && row < end) PetscCall(MatSetValue(D, row, column, cimag(out[i]) / Imaginary, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(D, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(D, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec r, void *c)
{
  return Function((Case *)c, OF_IMPLICIT, u, udot, r);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec r, void *c)
{
  return Function((Case *)c, OF_EXPLICIT, u, NULL, r);
}

static PetscErrorCode Integrand(TS ts, PetscReal t, Vec u, Vec r, void *c)
{
  return Function((Case *)c, OF_INTEGRAND, u, NULL, r);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *c)
{
  return Derivative((Case *)c, OF_IMPLICIT, PETSC_FALSE, u, udot, shift, A);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *c)
{
  return Derivative((Case *)c, OF_EXPLICIT, PETSC_FALSE, u, NULL, 0, A);
}

static PetscErrorCode IntegrandJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *c)
{
  return Derivative((Case *)c, OF_INTEGRAND, PETSC_FALSE, u, NULL, 0, A);
}

static PetscErrorCode IJacobianP(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, void *c)
{
  return Derivative((Case *)c, OF_IMPLICIT, PETSC_TRUE, u, udot, 0, A);
}

static PetscErrorCode RHSJacobianP(TS ts, PetscReal t, Vec u, Mat A, void *c)
{
  return Derivative((Case *)c, OF_EXPLICIT, PETSC_TRUE, u, NULL, 0, A);
}

static PetscErrorCode IntegrandJacobianP(TS ts, PetscReal t, Vec u, Mat A, void *c)
{
  return Derivative((Case *)c, OF_INTEGRAND, PETSC_TRUE, u, NULL, 0, A);
}

static PetscErrorCode Indicator(TS ts, PetscReal t, Vec u, ExprkEventValue value[], void *c)
{
  value[0] = t - EventTime;
  return PETSC_SUCCESS;
}

static PetscErrorCode AfterEvent(TS ts, PetscInt n, PetscInt list[], PetscReal t, Vec u, PetscBool forward,
                                 void *context)
{
  Case *c = (Case *)context;
  Vec  *lambda;
  Mat   S;

  PetscFunctionBegin;
  Check(c->late != forward);
  c->late = forward;
  PetscCall(TSGetCostGradients(ts, NULL, &lambda, NULL));
  PetscCall(TSForwardGetSensitivities(ts, NULL, &S));
  if (forward) PetscCall(VecScale(u, 0.5));
  if (forward && S) PetscCall(MatScale(S, 0.5));
  for (int cost = 0; cost < COSTS && !forward; cost++) PetscCall(VecScale(lambda[cost], 0.5));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
