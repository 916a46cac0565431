/*
  Drawn cascades u_i' = g_i k_(i-1) u_(i-1) - k_i u_i with a source at the top, on which rounding decides: rates up to
  1e10, and gains or tolerances that make the operator far from normal. Every unknown must end within 100 tolerances,
  whichever method evaluates the phi functions.
*/
// TEST: -draws 60
// TEST: -seed {609,935,1435,1581,1701,1818,3185,3246,3858,3988} -draws 1
// TEST ranks=2: -seed 61 -draws 8
#include "draws.h"

enum { MOST = 72, MOST_STEPS = 20000 };

/* Unknown 0 is the constant 1, which feeds the others */
typedef struct {
  int         n;
  double      rate[MOST], feed[MOST], start[MOST], atol[MOST], rtol, step;
  const char *method;
} Cascade;

static double Decades(Trial *trial, double from, double to)
{
  return pow(10, from + (to - from) * Uniform(&trial->state));
}

static void Draw(Trial *trial, void *context)
{
  static const char *const methods[] = {"auto", "auto", "rational", "recycled", "polynomial", "chebyshev"};
  Cascade                 *c         = (Cascade *)context;
  double                   stiffness, gain, grading;

  Scramble(trial);
  c->n      = (int)Pick(trial, 4, 8, 20, 20, 40, 70);
  c->method = methods[(int)(6 * Uniform(&trial->state))];
  c->rtol   = Pick(trial, 1e-4, 1e-7, 1e-7, 1e-9);
  c->step   = Pick(trial, 1e-6, 1e-2, 1);
  stiffness =
      c->method[0] == 'p' || c->method[0] == 'c' ? Pick(trial, 2, 3, c->n > 40 ? 4 : 9) : Pick(trial, 2, 3, 6, 10);
  gain    = Pick(trial, 0, 0, 4, 8, 12);
  grading = Pick(trial, 0, 0, 5, 10);
  for (int i = 0; i < c->n; i++) {
    const double size = Decades(trial, -grading, 0);

    c->rate[i]  = i ? Decades(trial, -0.5, stiffness) : 0;
    c->feed[i]  = i > 1 ? c->rate[i - 1] * pow(10, gain / c->n) : i * Pick(trial, 0, 1);
    c->start[i] = i ? size * Pick(trial, 1, 1, 0.01) : 1;
    c->atol[i]  = c->rtol * size;
  }
  Describe(trial->choices, "n=%d phi=%s rtol=%g step=%g stiffness=1e%g gain=1e%g grading=1e%g", c->n, c->method,
           c->rtol, c->step, stiffness, gain, grading);
}

/* Scaling and squaring. No term is negative and the diagonal is known, so every entry is accurate to its own size. */
static void Exact(const Cascade *c, double u[])
{
  static long double E[MOST][MOST], next[MOST][MOST];
  const int          squarings = 100;

  memset(E, 0, sizeof(E));
  for (int i = 1; i < c->n; i++) E[i][i - 1] = ldexpl(c->feed[i], -squarings);
  for (int s = squarings; s > 0; s--) {
    for (int i = 0; i < c->n; i++) E[i][i] = expl(-ldexpl(c->rate[i], -s));
    for (int i = 0; i < c->n; i++) {
      for (int j = 0; j <= i; j++) {
        next[i][j] = 0;
        for (int k = j; k <= i; k++) next[i][j] += E[i][k] * E[k][j];
      }
    }
    memcpy(E, next, sizeof(E));
  }
  for (int i = 0; i < c->n; i++) {
    long double sum = 0;

    for (int j = 0; j <= i; j++) sum += E[i][j] * c->start[j];
    u[i] = (double)sum;
  }
}

static PetscErrorCode CreateMatrix(const Cascade *c, Mat *J)
{
  static double a[MOST * MOST];

  PetscFunctionBegin;
  memset(a, 0, sizeof(a));
  for (int i = 1; i < c->n; i++) a[i * c->n + i] = -c->rate[i], a[i * c->n + i - 1] = c->feed[i];
  PetscCall(MatFromArray(PETSC_COMM_WORLD, c->n, a, J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The largest error of an unknown, in its tolerances */
static PetscErrorCode Judge(const Cascade *c, Vec u, PetscReal *error)
{
  double exact[MOST], tolerance[MOST];
  Vec    w;

  PetscFunctionBegin;
  Exact(c, exact);
  for (int i = 0; i < c->n; i++) tolerance[i] = c->atol[i] + c->rtol * exact[i];
  PetscCall(VecDuplicate(u, &w));
  PetscCall(VecFromArray(w, exact));
  PetscCall(VecAXPY(u, -1, w));
  PetscCall(VecFromArray(w, tolerance));
  PetscCall(VecMaxPointwiseDivide(u, w, error));
  PetscCall(VecDestroy(&w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Trial *trial, void *context)
{
  const Cascade    *c = (Cascade *)context;
  TSConvergedReason reason;
  PetscReal         error;
  PetscInt          steps, rejections;
  Vec               u, atol;
  Mat               J;
  TS                ts;

  PetscFunctionBegin;
  PetscCall(CreateMatrix(c, &J));
  PetscCall(MatCreateVecs(J, &u, &atol));
  PetscCall(VecFromArray(u, c->start));
  PetscCall(VecFromArray(atol, c->atol));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, J, J, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetTolerances(ts, 0, atol, c->rtol, NULL));
  PetscCall(TSSetTimeStep(ts, c->step));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetMaxSteps(ts, MOST_STEPS));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(PetscOptionsSetValue(NULL, "-phi_type", c->method));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetStepNumber(ts, &steps));
  PetscCall(TSGetStepRejections(ts, &rejections));
  PetscCall(Judge(c, u, &error));
  trial->right = (PetscBool)(reason == TS_CONVERGED_TIME && error <= 100);
  Describe(trial->figures, "%d attempts, %.2g tolerances", (int)(steps + rejections), (double)error);
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&atol));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  static Cascade c;

  return RunDraws(argc, argv, Draw, Run, &c);
}
