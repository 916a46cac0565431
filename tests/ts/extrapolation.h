/* Reference solutions of small models of index 0 or 1, by extrapolation of the linearly implicit Euler method */
#ifndef EXPRK_TESTS_EXTRAPOLATION_H
#define EXPRK_TESTS_EXTRAPOLATION_H

#include "model.h"

enum { REFERENCE_SIZE = 400, REFERENCE_COLUMNS = 6 };

/* M - h df/du and its factors. Rows without mass are divided by h, so that h may be zero. */
typedef struct {
  PetscInt n, band, pivot[REFERENCE_SIZE];
  Entries  mass, slopes;
  double   weight[REFERENCE_SIZE], f[REFERENCE_SIZE], a[REFERENCE_SIZE][REFERENCE_SIZE + 1];
} Banded;

static inline void BandedAssemble(Banded *b, double h)
{
  const Entries *lists[] = {&b->mass, &b->slopes};

  b->band = 0;
  for (int l = 0; l < 2; l++)
    for (PetscInt k = 0; k < lists[l]->count; k++)
      b->band = PetscMax(b->band, PetscAbsInt(lists[l]->entry[k].row - lists[l]->entry[k].column));
  for (PetscInt i = 0; i < b->n; i++) {
    b->weight[i] = 1;
    for (PetscInt j = PetscMax(0, i - b->band); j < PetscMin(b->n, i + 2 * b->band + 1); j++) b->a[i][j] = 0;
  }
  for (PetscInt k = 0; k < b->mass.count; k++) b->weight[b->mass.entry[k].row] = h;
  for (int l = 0; l < 2; l++)
    for (PetscInt k = 0; k < lists[l]->count; k++) {
      const Entry *e = &lists[l]->entry[k];

      b->a[e->row][e->column] += l ? -b->weight[e->row] * e->value : e->value;
    }
}

static inline void BandedFactor(Banded *b, double h)
{
  BandedAssemble(b, h);
  for (PetscInt k = 0; k < b->n; k++) {
    const PetscInt rows = PetscMin(b->n, k + b->band + 1), columns = PetscMin(b->n, k + 2 * b->band + 1);
    PetscInt       p = k;

    for (PetscInt i = k + 1; i < rows; i++)
      if (fabs(b->a[i][k]) > fabs(b->a[p][k])) p = i;
    b->pivot[k] = p;
    for (PetscInt j = k; j < columns && p != k; j++) {
      const double kept = b->a[k][j];

      b->a[k][j] = b->a[p][j], b->a[p][j] = kept;
    }
    for (PetscInt i = k + 1; i < rows; i++) {
      const double factor = b->a[i][k] /= b->a[k][k];

      for (PetscInt j = k + 1; j < columns && factor != 0; j++) b->a[i][j] -= factor * b->a[k][j];
    }
  }
}

/* u += (M - h df/du)^-1 h f, for the f in b */
static inline void BandedStep(Banded *b, double u[])
{
  double *x = b->f;

  for (PetscInt i = 0; i < b->n; i++) x[i] *= b->weight[i];
  for (PetscInt k = 0; k < b->n; k++) {
    const double top = x[b->pivot[k]];

    x[b->pivot[k]] = x[k], x[k] = top;
    for (PetscInt i = k + 1; i < PetscMin(b->n, k + b->band + 1); i++) x[i] -= b->a[i][k] * top;
  }
  for (PetscInt k = b->n - 1; k >= 0; k--) {
    double sum = x[k];

    for (PetscInt j = k + 1; j < PetscMin(b->n, k + 2 * b->band + 1); j++) sum -= b->a[k][j] * x[j];
    x[k] = sum / b->a[k][k];
    u[k] += x[k];
  }
}

/* Newton's method on the algebraic rows, which keeps M u */
static inline void MakeConsistent(Banded *b, const Model *model, double t, double u[])
{
  for (int iteration = 0; iteration < 40; iteration++) {
    double change = 0;

    ModelEvaluate(model, PART_ALL, t, u, b->f, &b->slopes);
    BandedFactor(b, 0);
    BandedStep(b, u);
    for (PetscInt i = 0; i < b->n; i++) change = fmax(change, fabs(b->f[i]) - 1e-12 * fabs(u[i]));
    if (change == 0) break;
  }
}

/* One step into `next`; returns the largest estimated error, in tolerances */
static inline double Extrapolate(Banded *b, const Model *model, double t, double h, double rtol, double atol,
                                 const double u[], double next[])
{
  double table[REFERENCE_COLUMNS][REFERENCE_SIZE], error = 0;

  ModelEvaluate(model, PART_ALL, t, u, b->f, &b->slopes);
  for (int j = 0; j < REFERENCE_COLUMNS; j++) {
    const int steps = j + 2;

    BandedFactor(b, h / steps);
    memcpy(table[j], u, b->n * sizeof(double));
    for (int k = 1; k <= steps; k++) {
      ModelEvaluate(model, PART_ALL, t + h * k / steps, table[j], b->f, NULL);
      BandedStep(b, table[j]);
    }
    for (int k = j - 1; k >= 0; k--)
      for (PetscInt i = 0; i < b->n; i++)
        table[k][i] = table[k + 1][i] + (table[k + 1][i] - table[k][i]) * (k + 2) / (j - k);
  }
  for (PetscInt i = 0; i < b->n; i++) {
    const double e = fabs(table[0][i] - table[1][i]) / (atol + rtol * fabs(table[0][i]) + 1e-300);

    next[i] = table[0][i];
    error   = isfinite(e) ? fmax(error, e) : INFINITY;
  }
  return error;
}

/* Makes u consistent at `start`, and advances it to `end`. The model must be smooth in between. */
static inline PetscErrorCode ReferenceSolve(const Model *model, double start, double end, double rtol, double atol,
                                            double u[])
{
  static Banded b;
  const double  length = end - start;
  double        done = 0, h = 1e-7 * length, next[REFERENCE_SIZE];

  PetscFunctionBegin;
  Check(model->n <= REFERENCE_SIZE);
  b.n = model->n;
  ModelMass(model, &b.mass);
  MakeConsistent(&b, model, start, u);
  for (int attempts = 0; done < length; attempts++) {
    const double step  = fmin(fmin(h, length / 8), length - done);
    const double error = Extrapolate(&b, model, start + done, step, rtol, atol, u, next);

    PetscCheck(attempts < 20000, PETSC_COMM_SELF, PETSC_ERR_PLIB, "The reference is stuck at %g", start + done);
    h = step * fmax(0.1, fmin(6, 0.8 * pow(error, -0.2)));
    if (error > 1) continue;
    memcpy(u, next, b.n * sizeof(double));
    done = step == length - done ? length : done + step;
  }
  EntriesFree(&b.mass);
  EntriesFree(&b.slopes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
