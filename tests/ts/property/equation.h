/* The drawn equation as a model: in its own units for the reference, and scaled for the program */
#ifndef EXPRK_TESTS_PROPERTY_EQUATION_H
#define EXPRK_TESTS_PROPERTY_EQUATION_H

#include "draw.h"

static inline PetscInt EpochAt(const Draw *d, double t)
{
  PetscInt epoch = 0;

  while (epoch < d->changes && t > d->when[epoch]) epoch++;
  return epoch;
}

static inline PetscBool FollowsClock(const Draw *d)
{
  return (PetscBool)(d->change == IN_TIME || d->change == PULSE || d->change == BUMP);
}

static inline PetscBool IsZeroed(const Draw *d, PetscInt i)
{
  return (PetscBool)(d->algebraic[i] && (d->rows == ZEROED || d->rows == ZEROED_COLUMNS));
}

static inline Epoch Coefficients(const Draw *d, double t)
{
  const PetscInt index = FollowsClock(d) && !d->reference ? EpochAt(d, t) : d->now;
  Epoch          e     = d->epoch[index];

  if (d->change == BUMP && index == 1)
    e.source = d->epoch[0].source + e.source * pow(sin(PETSC_PI * (t - d->when[0]) / (d->when[1] - d->when[0])), 2);
  return e;
}

/* Whether row i holds L, the sink and the source */
static inline PetscBool IsInterior(const Draw *d, PetscInt i)
{
  return (PetscBool)(i < d->inner && (!d->algebraic[i] || d->rows == ELLIPTIC));
}

static inline void Reaction(const Draw *d, PetscInt i, const double x[], Terms *s)
{
  const double k = d->reaction, v = x[i];

  s->part = k > 3 ? PART_STIFF : PART_MILD;
  if (d->nonlinearity == CUBIC) Term(s, i, -k * v * v * v, i, -3 * k * v * v);
  if (d->nonlinearity == EXPONENTIAL) Term(s, i, -k * expm1(v), i, -k * exp(v));
  if (d->nonlinearity == POWER) {
    const double root = sqrt(d->reference ? fabs(v) : v);

    Term(s, i, -k * v * root, i, -1.5 * k * root);
  }
  if (d->nonlinearity == DIMERS) {
    Term(s, i, -k * v * v, i, -2 * k * v);
    if (IsInterior(d, i + 1)) Term(s, i + 1, k * v * v / 2, i, k * v);
  }
}

static inline void Constraint(const Draw *d, const Epoch *e, double t, PetscInt i, const double x[], Terms *s)
{
  const PetscInt input = i - (d->n - d->inner);
  const double   bend  = d->nonlinearity == LINEAR ? 0 : 1;

  s->part = PART_STIFF;
  if (IsZeroed(d, i)) Term(s, i, 0, i, -1);
  if (d->rows == WALLS) Term(s, i, e->wall * (1 + d->swing * sin(d->frequency * t)) - x[i], i, -1);
  if (d->rows == ELLIPTIC) Linear(s, i, i, -1, x);
  if (d->rows != OUTPUTS) return;
  Term(s, i, -x[i] * (e->gain + bend * x[i] * x[i] / 3), i, -e->gain - bend * x[i] * x[i]);
  Linear(s, i, input, 1, x);
  s->part = PART_MILD;
  Linear(s, input, i, 0.3, x);
}

static inline void Unforced(const Draw *d, double t, const double x[], Terms *s)
{
  const Epoch  e      = Coefficients(d, t);
  const double source = e.source * (1 + d->swing * cos(d->frequency * t)), bend = d->nonlinearity == FLUX ? 0.5 : 0;

  s->part = PART_STIFF;
  for (PetscInt k = 0; k < d->L.count; k++) {
    const PetscInt i = d->L.entry[k].row, j = d->L.entry[k].column;
    const double   rate = e.speed * d->L.entry[k].value, flux = rate * x[j] * (1 + bend * x[j] * x[j] / 3);

    if (!IsInterior(d, i)) continue;
    if (d->rows == ZEROED_COLUMNS && d->algebraic[j]) Source(s, i, flux);
    else Term(s, i, flux, j, rate * (1 + bend * x[j] * x[j]));
  }
  for (PetscInt i = 0; i < d->n; i++) {
    if (d->algebraic[i]) Constraint(d, &e, t, i, x, s);
    if (!IsInterior(d, i)) continue;
    s->part = d->sink_part;
    Linear(s, i, i, -e.sink * d->drain[i], x);
    s->part = PART_MILD;
    Source(s, i, source * d->feed[i]);
    if (d->nonlinearity != LINEAR) Reaction(d, i, x, s);
  }
}

/* The solution of a manufactured draw, and its derivative */
static inline void Manufactured(const Draw *d, double t, double y[], double rate[])
{
  for (PetscInt i = 0; i < d->n; i++) {
    const double size = IsZeroed(d, i) ? 0 : 0.4, angle = d->frequency * t + d->phase[i];

    y[i] = 1 + size * sin(angle);
    if (rate) rate[i] = size * d->frequency * cos(angle);
  }
}

static inline void PlainTerms(const Model *model, double t, const double x[], Terms *s)
{
  const Draw *d = (const Draw *)model->context;
  double      y[MOST_UNKNOWNS], rate[MOST_UNKNOWNS], f[MOST_UNKNOWNS];
  Terms       along = {s->wanted, PART_STIFF, f, NULL};

  Unforced(d, t, x, s);
  if (!d->manufactured) return;
  memset(f, 0, d->n * sizeof(double));
  Manufactured(d, t, y, rate);
  Unforced(d, t, y, &along);
  for (PetscInt i = 0; i < d->n; i++) s->f[i] -= f[i];
  if (s->wanted & PART_STIFF) EntriesMultAdd(&d->M, d->epoch[d->now].capacity, rate, s->f);
}

static inline void PlainMass(const Model *model, Entries *mass)
{
  const Draw *d = (const Draw *)model->context;

  for (PetscInt k = 0; k < d->M.count; k++)
    Append(mass, d->M.entry[k].row, d->M.entry[k].column, d->epoch[d->now].capacity * d->M.entry[k].value);
}

static inline double OwnTime(const Draw *d, double t)
{
  return (t - d->origin) / d->duration;
}

static inline double ProgramTime(const Draw *d, double t)
{
  return d->origin + d->duration * t;
}

static inline void ScaledTerms(const Model *model, double t, const double u[], Terms *s)
{
  const Draw *d = (const Draw *)model->context;
  double      x[MOST_UNKNOWNS];

  for (PetscInt i = 0; i < d->n; i++) x[i] = u[i] / d->size[i];
  PlainTerms(model, OwnTime(d, t), x, s);
  for (PetscInt i = 0; i < d->n; i++) s->f[i] *= d->row[i] / d->duration;
  for (PetscInt k = 0; s->slopes && k < s->slopes->count; k++) {
    Entry *e = &s->slopes->entry[k];

    e->value *= d->row[e->row] / d->size[e->column] / d->duration;
  }
}

static inline void ScaledMass(const Model *model, Entries *mass)
{
  const Draw *d = (const Draw *)model->context;

  PlainMass(model, mass);
  for (PetscInt k = 0; k < mass->count; k++)
    mass->entry[k].value *= d->row[mass->entry[k].row] / d->size[mass->entry[k].column];
}

/* Makes x consistent and advances it, within one epoch */
static inline PetscErrorCode Truth(Draw *d, PetscInt epoch, double start, double end, double x[])
{
  const Model  model     = {.n = d->n, .terms = PlainTerms, .mass = PlainMass, .context = d};
  const double tolerance = d->tolerance / 30;

  PetscFunctionBegin;
  d->now       = epoch;
  d->reference = PETSC_TRUE;
  if (d->manufactured) Manufactured(d, end, x, NULL);
  else PetscCall(ReferenceSolve(&model, start, end, tolerance, d->atol >= ATOL_TINY ? 0 : tolerance, x));
  d->reference = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
