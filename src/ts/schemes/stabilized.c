/*
  The coefficients of a stabilized explicit Runge-Kutta method of order 4, whose stability interval grows with the
  square of the number of stages. As in ROCK4, its stability polynomial is a product

    R(z) = w_4(z) P_n(z).

  A three-term recurrence of n stages gives P_n, which damps the stiff modes, and four finishing stages give w_4 and
  restore the order. Here P_n is the Jacobi polynomial with the parameters STABILIZED_ALPHA and STABILIZED_BETA, mapped
  to the stability interval and scaled to P_n(0) = 1. The finishing stages are solved from the order conditions, so no
  tables are needed.

  The order conditions are handled as an ODE with one component for each of the eight rooted trees up to order 4. A
  method has order 4 if and only if one step of length 1 from y = 0 solves that ODE exactly.

  Reference:
  A. Abdulle, Fourth order Chebyshev methods with recurrence relation, SIAM J. Sci. Comput. 23 (2002).
*/
#include "ts/schemes/scheme.h"
#include "dense/dense.h"

/* The trees, named by their order conditions: sum b, sum b c, sum b c^2, sum b A c, and so on */
enum { B, BC, BCC, BAC, BCCC, BCAC, BACC, BAAC, TREES };

/* The exact solution of the ODE of the trees at time 1, which is the right-hand side of the order conditions */
static const PetscReal ExactTrees[TREES] = {1, 1. / 2, 1. / 3, 1. / 6, 1. / 4, 1. / 8, 1. / 12, 1. / 24};

/*
  The embedded solution is defined by the next two constants. They are chosen so that the error estimate exceeds the
  true error of a linear mode of any stiffness, while what a step leaves in the stiff modes does not reject the next.
*/
/* For u' = -A u, the error estimate is this multiple of (h A)^4 u to leading order */
static const PetscReal EmbeddedErrorConstant = 0.006;
/* The error estimate has this fraction of the weight that the last stage has in the solution */
static const PetscReal EmbeddedLastStageFraction = 0.8;

/* The right-hand side of the ODE of the trees. Its component B is the time. */
static void TreeFunction(const PetscReal y[TREES], PetscReal f[TREES])
{
  const PetscReal t = y[B];

  f[B]    = 1;
  f[BC]   = t;
  f[BCC]  = t * t;
  f[BAC]  = y[BC];
  f[BCCC] = t * t * t;
  f[BCAC] = t * y[BC];
  f[BACC] = y[BCC];
  f[BAAC] = y[BAC];
}

/* Sets the coefficients of the recurrence, and applies it to the trees. On return y is K_n and previous is K_(n-1). */
static void SetRecurrence(Stabilized *s, PetscReal y[TREES], PetscReal previous[TREES])
{
  const PetscReal alpha = STABILIZED_ALPHA, beta = STABILIZED_BETA;

  for (PetscInt j = 0; j < s->degree; j++) {
    const PetscReal k           = j + 1;
    const PetscReal sum         = 2 * k + alpha + beta;
    const PetscReal denominator = (k + alpha + beta) * (k + alpha);
    PetscReal       f[TREES];

    s->nodes[j]    = y[B];
    s->steps[j]    = (sum - 1) * sum / denominator / StabilityInterval(s->degree);
    s->momentum[j] = j * (j + beta) * sum / (denominator * (sum - 2));
    TreeFunction(y, f);
    for (PetscInt i = 0; i < TREES; i++) {
      const PetscReal next = y[i] + s->momentum[j] * (y[i] - previous[i]) + s->steps[j] * f[i];

      previous[i] = y[i];
      y[i]        = next;
    }
  }
}

/* The elementary weights w that the finishing stages must have, so that they lead from y to the exact solution */
static void RequiredWeights(const PetscReal y[TREES], PetscReal w[TREES])
{
  const PetscReal t = y[B];

  for (PetscInt i = 0; i < TREES; i++) w[i] = ExactTrees[i] - y[i];
  w[BC] -= t * w[B];
  w[BCC] -= t * (t * w[B] + 2 * w[BC]);
  w[BAC] -= y[BC] * w[B] + t * w[BC];
  w[BCCC] -= t * (t * t * w[B] + 3 * t * w[BC] + 3 * w[BCC]);
  w[BCAC] -= t * y[BC] * w[B] + (t * t + y[BC]) * w[BC] + t * (w[BCC] + w[BAC]);
  w[BACC] -= y[BCC] * w[B] + t * (t * w[BC] + 2 * w[BAC]);
  w[BAAC] -= y[BAC] * w[B] + y[BC] * w[BC] + t * w[BAC];
}

/*
  Solves the eight conditions for four stages, as Kutta did for the classical right-hand sides. The fourth node is put
  at the end of the step and the third halfway there; the conditions then determine the second.
*/
static void SetFinishingStages(Stabilized *s, const PetscReal w[TREES])
{
  const PetscReal c4 = w[B];
  const PetscReal c3 = c4 / 2;
  const PetscReal c2 = (w[BAAC] * w[BCCC] - w[BCAC] * w[BACC] + c4 * (w[BAC] * w[BACC] - w[BAAC] * w[BCC])) /
                       (w[BAAC] * w[BCC] - w[BCAC] * w[BAC] + c4 * (w[BAC] * w[BAC] - w[BAAC] * w[BC]));
  const PetscReal c[STABILIZED_FINISH] = {0, c2, c3, c4};
  const PetscReal b3_a32_c2            = (c4 * w[BAC] - w[BCAC]) / (c4 - c3);
  PetscReal      *b                    = s->a[STABILIZED_FINISH];

  /* The quadrature conditions give b; p and q are the other two nonzero nodes */
  b[0] = w[B];
  for (PetscInt i = 1; i < STABILIZED_FINISH; i++) {
    const PetscReal p = c[1 + i % 3], q = c[1 + (i + 1) % 3];

    b[i] = (w[BCCC] - (p + q) * w[BCC] + p * q * w[BC]) / (c[i] * (c[i] - p) * (c[i] - q));
    b[0] -= b[i];
  }
  s->a[2][1] = b3_a32_c2 / (b[2] * c2);
  s->a[3][2] = (w[BACC] - c2 * w[BAC]) / (b[3] * c3 * (c3 - c2));
  s->a[3][1] = ((w[BAC] - b3_a32_c2) / b[3] - s->a[3][2] * c3) / c2;
  for (PetscInt i = 0; i < STABILIZED_FINISH; i++) {
    s->a[i][0] = c[i] - s->a[i][1] - s->a[i][2];
    s->c[i]    = i == STABILIZED_FINISH - 1 ? 1 : 1 - c4 + c[i];
  }
}

/*
  The six weights of the dense output satisfy the four conditions up to order 3 and the linear one of order 4, and the
  sixth equation prescribes the weight of the last stage. y and previous are K_n and K_(n-1) for the trees.
*/
static void SetOutputConditions(Stabilized *s, const PetscReal y[TREES], const PetscReal previous[TREES])
{
  PetscReal terms[STABILIZED_TERMS][TREES], stage[TREES];

  for (PetscInt i = 0; i < STABILIZED_FINISH; i++) {
    for (PetscInt k = 0; k < TREES; k++) {
      stage[k] = y[k];
      for (PetscInt j = 0; j < i; j++) stage[k] += s->a[i][j] * terms[j][k];
    }
    TreeFunction(stage, terms[i]);
  }
  for (PetscInt k = 0; k < TREES; k++) {
    terms[STABILIZED_FINISH][k]     = y[k];
    terms[STABILIZED_FINISH + 1][k] = y[k] - previous[k];
  }
  for (PetscInt j = 0; j < STABILIZED_TERMS; j++) {
    const PetscReal *term                     = terms[j];
    const PetscReal  is_last_stage            = j == STABILIZED_FINISH - 1;
    const PetscReal  column[STABILIZED_TERMS] = {term[B], term[BC], term[BCC], term[BAC], term[BAAC], is_last_stage};

    for (PetscInt k = 0; k < STABILIZED_TERMS; k++) s->conditions[k + j * STABILIZED_TERMS] = column[k];
  }
}

/* Computes all coefficients for a recurrence of the given degree */
void StabilizedSetDegree(Stabilized *s, PetscInt degree)
{
  PetscReal y[TREES] = {0}, previous[TREES] = {0}, weights[TREES];

  *s = (Stabilized){.degree = degree};
  SetRecurrence(s, y, previous);
  RequiredWeights(y, weights);
  SetFinishingStages(s, weights);
  SetOutputConditions(s, y, previous);
}

/*
  The weights w of the STABILIZED_TERMS in u(t + theta h) - u(t), for the solution or for the embedded solution. The
  embedded solution, and the solution for theta < 1, have order 3.
*/
PetscErrorCode StabilizedWeights(const Stabilized *s, PetscReal theta, PetscBool embedded,
                                 PetscScalar w[STABILIZED_TERMS])
{
  const PetscReal linear_weight = ExactTrees[BAAC] - (embedded ? EmbeddedErrorConstant : 0);
  const PetscReal last_weight =
      s->a[STABILIZED_FINISH][STABILIZED_FINISH - 1] * (embedded ? 1 - EmbeddedLastStageFraction : 1);
  const PetscReal at_end[STABILIZED_TERMS] = {ExactTrees[B],   ExactTrees[BC], ExactTrees[BCC],
                                              ExactTrees[BAC], linear_weight,  last_weight};
  const PetscInt  orders[STABILIZED_TERMS] = {1, 2, 3, 3, 4, 4};
  PetscScalar     matrix[STABILIZED_TERMS * STABILIZED_TERMS];
  PetscBool       ok;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < STABILIZED_TERMS; k++) w[k] = at_end[k] * PetscPowRealInt(theta, orders[k]);
  PetscCall(PetscArraycpy(matrix, s->conditions, PETSC_STATIC_ARRAY_LENGTH(matrix)));
  PetscCall(DenseSolve(STABILIZED_TERMS, matrix, 1, w, &ok));
  PetscCheck(ok, PETSC_COMM_SELF, PETSC_ERR_PLIB,
             "The order conditions of the stabilized scheme are singular; use -ts_exprk_type " TSEXPRK5S10);
  PetscFunctionReturn(PETSC_SUCCESS);
}
