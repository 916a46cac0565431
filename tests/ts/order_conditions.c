/*
  Every table meets the stiff order conditions of its order, and not those of the next (Hochbruck and Ostermann 2005;
  Luan and Ostermann 2014). They are evaluated for a random diagonal L and random matrices in between.

  With psi_{q,i} = sum_j a_ij c_j^(q-1) / (q-1)! - c_i^q phi_q(c_i L), order p needs psi_q = 0 for the solution and q <= p,
  and that every chain b J a J ... psi_q vanishes whose order is at most p. A factor c_i in a link adds one to the order.
  In the top order it is enough if this holds with the weights b taken at L = 0.
*/
// TEST
#include "reference.h"
#include "ts/schemes/scheme.h"

enum { N = 3 };

typedef struct {
  const TSExpRKTableau *t;
  double                L[N];
  uint64_t              seed;
} Setting;

static double Coefficient(const TSExpRKTableau *t, PetscInt row, PetscInt column, double z)
{
  double sum = 0;

  for (const TSExpRKTerm *term = t->terms; term < t->terms + t->nterms; term++)
    if (term->row == row && term->column == column)
      sum += term->weight * (double)ReferencePhi((int)term->k, term->c * z);
  return sum;
}

static double Psi(const TSExpRKTableau *t, PetscInt row, int q, double z)
{
  const double c   = row < t->stages ? t->c[row] : 1;
  double       sum = -pow(c, q) * (double)ReferencePhi(q, c * z);

  for (PetscInt j = 1; j < t->stages; j++) sum += Coefficient(t, row, j, z) * pow(t->c[j], q - 1) / tgamma(q);
  return sum;
}

/* The largest defect of `row` in all chains that go on from the stage errors e, of the given order, up to order p */
static double Chains(Setting *s, PetscInt row, double e[][N], int order, int p)
{
  const TSExpRKTableau *t     = s->t;
  double                worst = 0, J[N][N];

  /* The remainder of a Rosenbrock scheme has no derivative at the start of the step */
  for (int power = t->rosenbrock ? 1 : 0; order + 1 + power <= p; power++) {
    double next[SCHEME_MAX_ROWS][N] = {{0}};

    for (int i = 0; i < N * N; i++) J[i / N][i % N] = Uniform(&s->seed);
    for (PetscInt i = 1; i <= row; i++)
      for (PetscInt j = 1; j < t->stages; j++)
        for (int k = 0; k < N * N; k++)
          next[i][k / N] += Coefficient(t, i, j, i == row && order + 1 + power == p ? 0 : s->L[k / N]) *
                            pow(t->c[j], power) * J[k / N][k % N] * e[j][k % N];
    for (int k = 0; k < N; k++) worst = fmax(worst, fabs(next[row][k]));
    worst = fmax(worst, Chains(s, row, next, order + 1 + power, p));
  }
  return worst;
}

static double Defect(Setting *s, PetscInt row, int p)
{
  double worst = 0;

  for (int q = s->t->rosenbrock ? 3 : 2; q <= p; q++) {
    double e[SCHEME_MAX_ROWS][N] = {{0}};

    for (int k = 0; k < N; k++) {
      worst = fmax(worst, fabs(Psi(s->t, row, q, q == p ? 0 : s->L[k])));
      for (PetscInt i = 1; i < s->t->stages; i++) e[i][k] = Psi(s->t, i, q, s->L[k]);
    }
    worst = fmax(worst, Chains(s, row, e, q, p));
  }
  return worst;
}

int main(int argc, char **argv)
{
  Scheme   scheme;
  PetscInt count = 0;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(SchemeFind(PETSC_COMM_SELF, TSEXPRKEULER, &scheme));
  for (; scheme && !scheme->stabilized; scheme = scheme->next, count++) {
    const TSExpRKTableau *t    = &scheme->tableau;
    const int             loss = !strcmp(t->name, TSEXPRKETD3RK) || !strcmp(t->name, TSEXPRKKROGSTAD4);
    Setting               s    = {t, {-0.7, -3.1, -12}, 1};

    for (PetscInt row = t->stages; row < scheme->rows; row++) {
      const int order = (int)(row == t->stages ? t->order - loss : t->embedded_order);

      PetscCall(PetscPrintf(PETSC_COMM_SELF, "%s, order %d\n", t->name, order));
      CheckBelow(Defect(&s, row, order), 1e-12);
      CheckBelow(1e-6, Defect(&s, row, order + 1));
    }
  }
  Check(count == 9);
  PetscCall(PetscFinalize());
  return 0;
}
