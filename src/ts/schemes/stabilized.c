/*
  An explicit scheme of order 4 whose step grows with the square of its stages. As in Abdulle's ROCK4, a recurrence of
  first order damps the stiff modes, and four more stages restore the order. Here the recurrence is that of Jacobi's
  polynomials and the rest follows from the order conditions, so there are no tables.
*/
#include "ts/schemes/scheme.h"
#include "dense/dense.h"

enum { TREES = 8, FINISH = STABILIZED_FINISH, TERMS = STABILIZED_TERMS };

/*
  The estimate is this times (h A)^4 u, and has this part of the last stage. So it exceeds the error of a mode of any
  stiffness, and what a step leaves in the stiff modes is not enough to have the next one rejected.
*/
static const PetscReal Estimate = 0.006, LastShare = 0.8;

/* An order condition for each tree: a scheme has order 4 if it solves y' = Trees(y) exactly from y(0) = 0 */
static const PetscReal Exact[TREES] = {1, 1. / 2, 1. / 3, 1. / 6, 1. / 4, 1. / 8, 1. / 12, 1. / 24};

static void Trees(const PetscReal y[TREES], PetscReal f[TREES])
{
  const PetscReal t = y[0], rates[TREES] = {1, t, t * t, y[1], t * t * t, t * y[1], y[2], y[3]};

  memcpy(f, rates, sizeof(rates));
}

/* Sets the recurrence, and runs it on the trees. Its last two values are left in y and old. */
static void Recur(Stabilized *s, PetscReal y[TREES], PetscReal old[TREES])
{
  const PetscReal a = STABILIZED_ALPHA, b = STABILIZED_BETA;

  for (PetscInt j = 0; j < s->degree; j++) {
    const PetscReal k = j + 1, sum = 2 * k + a + b, below = (k + a + b) * (k + a);
    PetscReal       f[TREES];

    s->nodes[j]    = y[0];
    s->steps[j]    = (sum - 1) * sum / below / StabilizedReach(s->degree);
    s->momentum[j] = j * (j + b) * sum / (below * (sum - 2));
    Trees(y, f);
    for (PetscInt i = 0; i < TREES; i++) {
      const PetscReal next = y[i] + s->momentum[j] * (y[i] - old[i]) + s->steps[j] * f[i];

      old[i] = y[i], y[i] = next;
    }
  }
}

/* What the sums b, b c, b c^2, b A c, b c^3, b c A c, b A c^2 and b A A c of the finish must be, after y */
static void Demand(const PetscReal y[TREES], PetscReal w[TREES])
{
  const PetscReal t = y[0];

  for (PetscInt i = 0; i < TREES; i++) w[i] = Exact[i] - y[i];
  w[1] -= t * w[0];
  w[2] -= t * (t * w[0] + 2 * w[1]);
  w[3] -= y[1] * w[0] + t * w[1];
  w[4] -= t * (t * t * w[0] + 3 * t * w[1] + 3 * w[2]);
  w[5] -= t * y[1] * w[0] + (t * t + y[1]) * w[1] + t * (w[2] + w[3]);
  w[6] -= y[2] * w[0] + t * (t * w[1] + 2 * w[3]);
  w[7] -= y[3] * w[0] + y[1] * w[1] + t * w[3];
}

/* Kutta's solution of the conditions. With the last node at the end and the third halfway, they fix the second. */
static void Finish(Stabilized *s, const PetscReal w[TREES])
{
  const PetscReal c4 = w[0], c3 = c4 / 2;
  const PetscReal c2 = (w[7] * w[4] - w[5] * w[6] + c4 * (w[3] * w[6] - w[7] * w[2])) /
                       (w[7] * w[2] - w[5] * w[3] + c4 * (w[3] * w[3] - w[7] * w[1]));
  const PetscReal c[FINISH] = {0, c2, c3, c4}, third = (c4 * w[3] - w[5]) / (c4 - c3);
  PetscReal      *b = s->a[FINISH];

  b[0] = w[0];
  for (PetscInt i = 1; i < FINISH; i++) {
    const PetscReal p = c[1 + i % 3], q = c[1 + (i + 1) % 3];

    b[0] -= b[i] = (w[4] - (p + q) * w[2] + p * q * w[1]) / (c[i] * (c[i] - p) * (c[i] - q));
  }
  s->a[2][1] = third / (b[2] * c2);
  s->a[3][2] = (w[6] - c2 * w[3]) / (b[3] * c3 * (c3 - c2));
  s->a[3][1] = ((w[3] - third) / b[3] - s->a[3][2] * c3) / c2;
  for (PetscInt i = 0; i < FINISH; i++) {
    s->a[i][0] = c[i] - s->a[i][1] - s->a[i][2];
    s->c[i]    = i == FINISH - 1 ? 1 : 1 - c4 + c[i];
  }
}

void StabilizedSetDegree(Stabilized *s, PetscInt degree)
{
  PetscReal y[TREES] = {0}, old[TREES] = {0}, w[TREES], terms[TERMS][TREES];

  *s = (Stabilized){.degree = degree};
  Recur(s, y, old);
  Demand(y, w);
  Finish(s, w);
  for (PetscInt i = 0; i < FINISH; i++) {
    for (PetscInt k = 0; k < TREES; k++) {
      w[k] = y[k];
      for (PetscInt j = 0; j < i; j++) w[k] += s->a[i][j] * terms[j][k];
    }
    Trees(w, terms[i]);
  }
  for (PetscInt k = 0; k < TREES; k++) terms[FINISH][k] = y[k], terms[FINISH + 1][k] = y[k] - old[k];
  for (PetscInt j = 0; j < TERMS; j++) {
    const PetscReal column[TERMS] = {terms[j][0], terms[j][1], terms[j][2], terms[j][3], terms[j][7], j == FINISH - 1};

    for (PetscInt k = 0; k < TERMS; k++) s->conditions[k + j * TERMS] = column[k];
  }
}

/*
  The weights of the terms for the change up to the part theta of the step, which has order 3 before its end; or for the
  embedded solution. Beside the conditions of order 3, they meet the linear one of order 4 and give the last stage its share.
*/
PetscErrorCode StabilizedWeights(const Stabilized *s, PetscReal theta, PetscBool embedded, PetscScalar w[TERMS])
{
  const PetscInt  powers[TERMS] = {1, 2, 3, 3, 4, 4};
  const PetscReal whole[TERMS]  = {Exact[0],
                                   Exact[1],
                                   Exact[2],
                                   Exact[3],
                                   Exact[7] - (embedded ? Estimate : 0),
                                   s->a[FINISH][FINISH - 1] * (embedded ? 1 - LastShare : 1)};
  PetscScalar     matrix[TERMS * TERMS];
  PetscBool       ok;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < TERMS; k++) w[k] = whole[k] * PetscPowRealInt(theta, powers[k]);
  PetscCall(PetscArraycpy(matrix, s->conditions, PETSC_STATIC_ARRAY_LENGTH(matrix)));
  PetscCall(DenseSolve(TERMS, matrix, 1, w, &ok));
  PetscCheck(ok, PETSC_COMM_SELF, PETSC_ERR_PLIB,
             "The stabilized scheme has no weights; use -ts_exprk_type " TSEXPRK5S10);
  PetscFunctionReturn(PETSC_SUCCESS);
}
