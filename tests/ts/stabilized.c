/* The stabilized scheme at every degree, and large programs on which the controller chooses it */
// TEST
// TEST ranks=2 long
// TEST: -fp_trap -case rod
#include "heat.h"

/* One step of u' = z u from 1: the solution at the part theta of it, or the embedded one */
static PetscErrorCode Amplify(const Stabilized *s, double z, double theta, PetscBool embedded, double *u)
{
  PetscScalar w[STABILIZED_TERMS];
  double      terms[STABILIZED_TERMS], old = 1, now = 1;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < s->degree; j++) {
    const double next = now + s->momentum[j] * (now - old) + s->steps[j] * z * now;

    old = now, now = next;
  }
  for (int i = 0; i < STABILIZED_FINISH; i++) {
    terms[i] = z * now;
    for (int j = 0; j < i; j++) terms[i] += z * s->a[i][j] * terms[j];
  }
  terms[STABILIZED_FINISH] = now - 1, terms[STABILIZED_FINISH + 1] = now - old;
  PetscCall(StabilizedWeights(s, theta, embedded, w));
  *u = 1;
  for (int j = 0; j < STABILIZED_TERMS; j++) *u += PetscRealPart(w[j]) * terms[j];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stiff modes are damped, and no mode's error is above its estimate, nor far above it within the step */
static PetscErrorCode Degrees(const double a[])
{
  Stabilized s;

  PetscFunctionBegin;
  for (PetscInt n = STABILIZED_MIN_DEGREE; n <= STABILIZED_MAX_DEGREE; n++) {
    StabilizedSetDegree(&s, n);
    for (int i = 0; i < STABILIZED_FINISH; i++) Check(s.c[i] > 0 && s.c[i] <= 1);
    for (int k = 1; k <= a[0]; k++) {
      const double z = -0.05 - (StabilityInterval(n) - 0.05) * PetscSqr(k / a[0]), theta = fmod(0.618 * k, 1);
      double       u = 0, embedded = 0, within = 0;

      PetscCall(Amplify(&s, z, 1, PETSC_FALSE, &u));
      PetscCall(Amplify(&s, z, 1, PETSC_TRUE, &embedded));
      PetscCall(Amplify(&s, z, theta, PETSC_FALSE, &within));
      CheckBelow(fabs(u), exp(z) + 0.4);
      CheckBelow(fabs(u - exp(z)), fabs(u - embedded));
      CheckBelow(fabs(within - exp(theta * z)), 10 * fabs(u - embedded));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum { FACTOR = WALL, WHEN = ROWS };

/* The rod with a logistic source that keeps it on a known course. Its diffusion may be multiplied at some time. */
static double Course(const Model *m, PetscInt i, double t)
{
  return 1 + 0.5 * sin(6 * t) * cos(PETSC_PI * (i + 0.5) / m->n);
}

static void Steered(const Model *m, double t, const double u[], Terms *s)
{
  const Model  rod  = {m->n, Insulated, NULL, {m->p[DIFFUSION] * (t > m->p[WHEN] ? m->p[FACTOR] : 1)}};
  const double mode = rod.p[DIFFUSION] * pow(2 * m->n * sin(PETSC_PI / 2 / m->n), 2);

  Insulated(&rod, t, u, s);
  for (PetscInt i = 0; i < m->n; i++) {
    const double v = Course(m, i, t), rate = 3 * cos(6 * t) * cos(PETSC_PI * (i + 0.5) / m->n);

    Term(s, i, rate + mode * (v - 1) + 5 * (pow(v, 3) - pow(u[i], 3)), i, -15 * u[i] * u[i]);
  }
}

/*
  a holds the Jacobian, the factor, the form, the tolerance, the least share of stabilized attempts, the most
  evaluations, and the diffusion
*/
static PetscErrorCode Rod(const double a[])
{
  double   u0[MOST_NODES], right[MOST_NODES] = {0};
  Program  p = {.model    = {1200, Steered, NULL, {[DIFFUSION] = a[6], [FACTOR] = a[1], [WHEN] = 0.6}},
                .jacobian = (JacobianKind)a[0],
                .factor   = 1,
                .form     = (Statement)a[2],
                .end      = 1,
                .step     = 1e-4,
                .rtol     = a[3],
                .atol     = a[3]};
  PetscInt attempts;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < p.model.n; i++) u0[i] = Course(&p.model, i, 0), right[i] = Course(&p.model, i, p.end);
  PetscCall(ProgramCreate(&p, u0));
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(ProgramAttempts(&p, &attempts));
  CheckBelow(a[4] * attempts, ((TS_ExpRK *)p.ts->data)->controller.record.attempts[METHOD_STABILIZED]);
  CheckBelow(p.evaluations, a[5]);
  for (PetscInt i = 0; i < p.model.n; i++) CheckBelow(fabs(p.x[i] - right[i]), 5 * a[3]);
  PetscCall(ProgramDestroy(&p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rod, and beside it a trace far below its atol that has no root if it is negative, and an oscillator */
static void Company(const Model *m, double t, const double u[], Terms *s)
{
  const PetscInt n   = m->n - 3;
  Model          rod = *m;

  rod.n = n;
  Steered(&rod, t, u, s);
  Term(s, n, -u[n] * sqrt(u[n]), n, -1.5 * sqrt(u[n]));
  Linear(s, n + 1, n + 2, m->p[SINK], u);
  Linear(s, n + 2, n + 1, -m->p[SINK], u);
}

/* Neither is lost among the others. a holds the frequency and the unknowns of the rod. */
static PetscErrorCode Accompanied(const double a[])
{
  const Model rod            = {(PetscInt)a[1]};
  double      u0[MOST_NODES] = {0}, right[MOST_NODES] = {0};
  Program     p = {.model = {rod.n + 3, Company, NULL, {[DIFFUSION] = 1e-3, [SINK] = a[0], [FACTOR] = 1}},
                   .end   = 1,
                   .step  = 1e-4,
                   .rtol  = 1e-5,
                   .atol  = 1e-5};
  PetscInt    attempts;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < rod.n; i++) u0[i] = Course(&rod, i, 0), right[i] = Course(&rod, i, p.end);
  u0[rod.n] = 1e-12, right[rod.n] = 1e-12;
  u0[rod.n + 1] = 1, right[rod.n + 1] = cos(a[0]), right[rod.n + 2] = -sin(a[0]);
  PetscCall(ProgramCreate(&p, u0));
  ((TS_ExpRK *)p.ts->data)->controller.force = FORCE_STABILIZED;
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(ProgramAttempts(&p, &attempts));
  CheckBelow(attempts - 2, ((TS_ExpRK *)p.ts->data)->controller.record.attempts[METHOD_STABILIZED]);
  PetscCall(ProgramCheck(&p, right, 1000));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stabilized steps have met a large rate, which is gone; and exponential ones have been tried too often */
static PetscErrorCode Eased(const double a[])
{
  double      u0[MOST_NODES], right[MOST_NODES] = {0};
  Program     p = {.model = {1200, Steered, NULL, {[DIFFUSION] = 1e-7, [FACTOR] = 1}}, .end = 1, .step = 1e-4};
  Controller *controller;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < p.model.n; i++) u0[i] = Course(&p.model, i, 0), right[i] = Course(&p.model, i, p.end);
  PetscCall(ProgramCreate(&p, u0));
  controller        = &((TS_ExpRK *)p.ts->data)->controller;
  controller->force = FORCE_STABILIZED;
  PetscCall(ProgramAdvance(&p, 0.1));
  Check(SwitchingMethod(controller) == METHOD_STABILIZED);
  controller->force                                    = FORCE_NOTHING;
  controller->model.radius                             = a[0];
  controller->switching.times_left[METHOD_EXPONENTIAL] = 50;
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(ProgramCheck(&p, right, 100));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An f that logs the flops of an inner solve */
static void Expensive(const Model *m, double t, const double u[], Terms *s)
{
  Steered(m, t, u, s);
  PetscCallAbort(PETSC_COMM_WORLD, PetscLogFlops(1e7));
}

/* The controller learns that f is expensive from its flops, or from the user */
static PetscErrorCode Spared(const double a[])
{
  double    u0[MOST_NODES];
  Program   p = {.model = {1200, a[0] > 0 ? Steered : Expensive, NULL, {[DIFFUSION] = 1e-2, [FACTOR] = 1}},
                 .end   = 1,
                 .step  = 1e-4};
  PetscReal cost;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < p.model.n; i++) u0[i] = Course(&p.model, i, 0);
  PetscCall(ProgramCreate(&p, u0));
  PetscCall(TSExpRKSetFunctionCost(p.ts, a[0]));
  CheckError(TSExpRKSetFunctionCost(p.ts, -1), "from 0");
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(TSExpRKGetFunctionCost(p.ts, &cost));
  Check(cost == a[0] && (((TS_ExpRK *)p.ts->data)->controller.record.attempts[METHOD_STABILIZED] == 0) == (a[1] > 0));
  Check(p.evaluations < 1000 || a[1] == 0);
  PetscCall(ProgramDestroy(&p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"cost-logged", Spared, {0, 1}},
    {"cost-high", Spared, {500, 1}},
    {"cost-low", Spared, {0.1, 0}},
    {"degrees", Degrees, {300}},
    {"eased", Eased, {1e4}},
    {"rod-trace", Accompanied, {0, 1200}},
    {"rod-trace-shifted", Accompanied, {0, 1201}},
    {"rod-oscillator", Accompanied, {100, 1400}},
    {"rod", Rod, {JACOBIAN_EXACT, 1, AS_RHS, 1e-6, 0.1, 2000, 1e-3}},
    {"rod-bare", Rod, {JACOBIAN_NONE, 1, AS_RHS, 1e-6, 0.8, 2500, 2e-4}},
    {"rod-bare-stiff", Rod, {JACOBIAN_NONE, 1, AS_RHS, 1e-6, 0, 1800, 1e-3}},
    {"rod-bare-implicit", Rod, {JACOBIAN_NONE, 1, AS_IMPLICIT, 1e-4, 0.5, 2000, 2e-4}},
    {"rod-bare-stiffens", Rod, {JACOBIAN_NONE, 3, AS_RHS, 1e-6, 0.5, 2500, 2e-4}},
    {"rod-shell-leaps", Rod, {JACOBIAN_SHELL_PMAT, 1e4, AS_RHS, 1e-6, 0.1, 3000, 1e-3}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
