/* Draws a problem and a program from a seed. Weights of 0 keep out what is invalid, or would be unfair to ask. */
#ifndef EXPRK_TESTS_PROPERTY_CHOICES_H
#define EXPRK_TESTS_PROPERTY_CHOICES_H

#include "equation.h"
#include "operators.h"

/* What later choices need to know of earlier ones */
typedef struct {
  const Operator *family;
  MassKind        mass;
  PetscBool       positive, graded, true_jacobian;
  double          decades; /* of the largest rate */
} Traits;

static inline void DrawStructure(Draw *d, Traits *is)
{
  enum { FAMILIES = PETSC_STATIC_ARRAY_LENGTH(Operators) };
  Option    families[FAMILIES + 1] = {{NULL, 0, 0}};
  const int most     = Choose(d, "size", {"tiny", 4, 30}, {"small", 20, 45}, {"medium", 60, 23}, {"large", 390, 2});
  const int least    = most == 4 ? 1 : most / 4;
  const int implicit = d->program.form != AS_RHS;
  const int given    = d->program.jacobian < JACOBIAN_COLORED;
  int       ends;

  for (int i = 0; i < FAMILIES; i++) families[i] = (Option){Operators[i].name, i, Operators[i].weight};
  is->family = &Operators[Pick(d, "operator", families)->value];
  d->inner   = least + Below(d, most - least + 1);
  ends       = implicit && d->inner >= 3;
  is->mass   = (MassKind)Choose(d, "mass", {"identity", IDENTITY, 3}, {"lumped", LUMPED, 2 * implicit},
                                {"consistent", CONSISTENT, 3 * implicit * is->family->dissipative});
  d->rows = (Rows)Choose(d, "rows", {"none", NO_ROWS, 8}, {"walls", WALLS, 3 * ends}, {"zeroed", ZEROED, ends * given},
                         {"zeroed-columns", ZEROED_COLUMNS, ends * given},
                         {"elliptic", ELLIPTIC, 2 * ends * is->family->positive * is->family->dissipative},
                         {"outputs", OUTPUTS, 2 * implicit});
  d->n    = d->inner + (d->rows == OUTPUTS ? 1 + Below(d, PetscMin(d->inner, 3)) : 0);
  for (PetscInt i = 0; i < d->n; i++) {
    if (d->rows == ELLIPTIC) d->algebraic[i] = (PetscBool)(i >= (d->n + 2) / 3);
    else if (d->rows == OUTPUTS) d->algebraic[i] = (PetscBool)(i >= d->inner);
    else d->algebraic[i] = (PetscBool)(d->rows != NO_ROWS && i % (d->n - 1) == 0);
    if (d->algebraic[i]) continue;
    Append(&d->M, i, i, is->mass == LUMPED ? Decades(d, -0.5, 0.5) : is->mass == CONSISTENT ? 4.0 / 6 : 1);
  }
  for (PetscInt i = 0; i < d->inner && is->mass == CONSISTENT; i++)
    for (PetscInt j = i - 1; j <= i + 1 && !d->algebraic[i]; j += 2)
      if (j >= 0 && j < d->inner && (!d->algebraic[j] || d->rows == WALLS || d->rows == ZEROED))
        Append(&d->M, i, j, 1.0 / 6);
  is->positive    = (PetscBool)(is->family->positive && is->mass != CONSISTENT);
  d->nonlinearity = (Nonlinearity)Choose(d, "terms", {"linear", LINEAR, 8}, {"cubic", CUBIC, 2},
                                         {"exponential", EXPONENTIAL, 1}, {"flux", FLUX, 2 * is->positive},
                                         {"dimers", DIMERS, 2 * is->positive}, {"power", POWER, is->positive});
  Note(d, " n=%d", (int)d->n);
}

static inline void DrawStatement(Draw *d, Traits *is)
{
  Program *p = &d->program;

  p->fixed = (PetscBool)Choose(d, "steps", {"adaptive", 0, 3}, {"fixed", 1, 1});
  p->form  = (Statement)Choose(d, "form", {"rhs", AS_RHS, 6}, {"implicit", AS_IMPLICIT, 7}, {"split", AS_SPLIT, 3},
                               {"split-two", AS_SPLIT_TWO, 2}, {"mass-only", AS_MASS_ONLY, 2});
  p->jacobian =
      (JacobianKind)Choose(d, "jacobian", {"exact", JACOBIAN_EXACT, 8}, {"stale", JACOBIAN_STALE, 3},
                           {"scaled", JACOBIAN_SCALED, 2}, {"diagonal", JACOBIAN_DIAGONAL, 1},
                           {"rough-pmat", JACOBIAN_ROUGH_PMAT, 2}, {"shell-pmat", JACOBIAN_SHELL_PMAT, 1},
                           {"shell", JACOBIAN_SHELL, 2}, {"colored", JACOBIAN_COLORED, 1}, {"none", JACOBIAN_NONE, 2});
  is->true_jacobian = (PetscBool)(p->jacobian == JACOBIAN_EXACT || p->jacobian > JACOBIAN_DIAGONAL);
  if (p->jacobian >= JACOBIAN_SCALED && p->jacobian <= JACOBIAN_SHELL_PMAT && p->jacobian != JACOBIAN_DIAGONAL) {
    p->factor = p->jacobian != JACOBIAN_SCALED && Chance(d, 0.3) ? 0 : Decades(d, -0.5, Chance(d, 0.8) ? 0.5 : 2);
    Note(d, " factor=%.2g", p->factor);
  }
  p->type     = ChooseName(d, "matrix", {MATAIJ, 0, 10}, {MATBAIJ, 0, 1}, {MATDENSE, 0, p->jacobian == JACOBIAN_EXACT});
  p->lopsided = Chance(d, 0.1);
}

/*
  Fixed steps cannot follow a transient, so they get one only if the equation is linear and all of it is known. Otherwise
  the solution is manufactured and smooth. Their tolerance is above the error of a fourth-order scheme with 40 steps.
*/
static inline void DrawAccuracy(Draw *d, Traits *is)
{
  Program  *p     = &d->program;
  const int known = is->true_jacobian && (p->form == AS_RHS || p->form == AS_IMPLICIT || p->form == AS_MASS_ONLY);
  const int exact = known && d->nonlinearity == LINEAR, free = !p->fixed;

  d->manufactured = (PetscBool)Choose(d, "solution", {"manufactured", 1, 1}, {"natural", 0, 5 * (free || exact)});
  d->tolerance    = free ? pow(10, -3 - (double)Below(d, 6)) : exact ? 1e-5 : 1e-4;
  /* The polynomial methods invert M, and their work grows with the stiffness */
  d->phi    = ChooseName(d, "phi", {PHIAUTO, 0, 5}, {PHIRATIONAL, 0, 2}, {PHIRECYCLED, 0, 2},
                         {PHIPOLYNOMIAL, 0, d->rows == NO_ROWS}, {PHICHEBYSHEV, 0, d->rows == NO_ROWS});
  d->scheme = ChooseName(d, "scheme", {"default", 0, 16}, {TSEXPRKADAMS, 0, 4}, {TSEXPRK4S6, 0, 1}, {TSEXPRK5S10, 0, 1},
                         {TSEXPRKRB43, 0, 1}, {TSEXPRKEPIRK4S3A, 0, 1}, {TSEXPRKRB32, 0, free && d->tolerance > 5e-7});
  /* The rounding of f must stay below the tolerance */
  const int solves = strcmp(d->phi, PHIPOLYNOMIAL) != 0 && strcmp(d->phi, PHICHEBYSHEV) != 0;

  is->decades = solves ? fmin(8, 13 + log10(d->tolerance)) : 4;
  Note(d, " tolerance=%g", d->tolerance);
}

static inline Epoch DrawEpoch(Draw *d)
{
  Epoch e = {.capacity = 1};

  e.speed  = Chance(d, 0.6) ? 1 : Decades(d, -4, 0);
  e.sink   = Chance(d, 0.4) ? 0 : Chance(d, 0.4) ? Between(d, -0.5, 3) : Decades(d, 1, 4.3);
  e.source = Decades(d, -3, 0.3);
  e.wall   = Between(d, 0.2, 1.2);
  e.gain   = Decades(d, 0, 2);
  return e;
}

/* A stage at either end of a fixed step cannot tell on which side of a switch it is, so those switch between steps */
static inline void DrawChanges(Draw *d, const Traits *is)
{
  const int free = !d->program.fixed, pulses = free && !d->manufactured;

  d->change =
      (Change)Choose(d, "change", {"none", STEADY, 4}, {"time", IN_TIME, 3 * free}, {"pulse", PULSE, 2 * pulses},
                     {"bump", BUMP, pulses}, {"pre-stage", PRE_STAGE, free}, {"pre-step", PRE_STEP, 1},
                     {"post-step", POST_STEP, 2}, {"event", EVENT, 2}, {"second-solve", SECOND_SOLVE, 2});
  d->changes = d->change == STEADY ? 0 : 1 + Below(d, MOST_CHANGES);
  d->kick    = 1;
  for (int k = 0; k <= MOST_CHANGES; k++) d->epoch[k] = DrawEpoch(d);
  for (int k = 0; k < MOST_CHANGES; k++) d->when[k] = 0.4 * k + (free ? Between(d, 0.1, 0.4) : 0.1 * (1 + Below(d, 4)));
  if (d->change == PULSE || d->change == BUMP) {
    const double width = (d->change == BUMP ? 2 : 1) * Decades(d, -2, -1);

    d->changes = 2;
    d->when[0] = Between(d, 0.05, 0.95 - width), d->when[1] = d->when[0] + width;
    d->epoch[1] = d->epoch[2] = d->epoch[0];
    if (d->change == PULSE && Chance(d, 0.3)) d->epoch[1].sink += Decades(d, 0, 3);
    else d->epoch[1].source = Decades(d, -1.5, 0) / width;
    Note(d, " width=%.3f", width);
  }
  for (int k = 1; k <= d->changes && d->change != PULSE && d->change != BUMP; k++) {
    if (Chance(d, 0.6)) d->epoch[k].speed = d->epoch[k - 1].speed;
    if (Chance(d, 0.6)) d->epoch[k].source = d->epoch[k - 1].source;
    if (Chance(d, 0.5)) d->epoch[k].wall = d->epoch[k - 1].wall, d->epoch[k].gain = d->epoch[k - 1].gain;
  }
  if (d->change < PRE_STEP) return;
  switch (Choose(d, "also", {"nothing", 0, 4}, {"state", 1, !d->manufactured}, {"mass", 2, is->mass != IDENTITY})) {
  case 1:
    d->kick = Between(d, 0.3, 1.7);
    break;
  case 2:
    d->epoch[1].capacity = Decades(d, -0.5, 1);
    break;
  }
}

static inline void DrawScales(Draw *d, Traits *is)
{
  const int implicit = d->program.form != AS_RHS;
  const int decades =
      Choose(d, "sizes", {"equal", 0, 6}, {"graded-4", 4, 1}, {"graded-10", 10, 1}, {"graded-20", 20, 1});
  const int    rows = Choose(d, "row-scale", {"one", 0, 6}, {"negated", 1, implicit}, {"other", 2, implicit},
                             {"balanced", 3, implicit && decades});
  const double unit = Chance(d, 0.6) ? 1 : Decades(d, -10, 10), factor = rows == 2   ? Decades(d, -6, 6)
                                                                         : rows == 1 ? -1
                                                                                     : 1;
  const int    ordered = Chance(d, 0.5), relative = is->positive || d->manufactured;
  const int    sign = d->rows == NO_ROWS ? 1 : Choose(d, "sign", {"plus", 1, 1}, {"minus", -1, 1});

  d->duration = Chance(d, 0.5) ? 1 : Decades(d, -6, 8);
  d->origin   = Chance(d, 0.8) ? 0 : d->duration * Between(d, 0, 3);
  is->graded  = (PetscBool)(decades > 0);
  for (PetscInt i = 0; i < d->n; i++) {
    d->size[i] = unit * pow(10, -decades * (ordered ? (double)i / PetscMax(1, d->n - 1) : Between(d, 0, 1)));
    d->row[i]  = factor * (rows == 3 ? 1 : d->size[i]);
    if (d->algebraic[i]) d->row[i] *= sign * (d->rows == ELLIPTIC ? 1 : d->duration / fabs(factor));
  }
  d->atol = (Atol)Choose(d, "atol", {"scalar", ATOL_SCALAR, 8 * !decades}, {"vector", ATOL_VECTOR, 2},
                         {"tiny", ATOL_TINY, relative}, {"zero", ATOL_ZERO, relative});
  if (d->rows != NO_ROWS) {
    const int left_out = Choose(d, "algebraic-atol", {"same", 0, 4}, {"huge", 1, 1}, {"infinite", 2, 1});

    d->algebraic_atol = left_out == 2 ? PETSC_INFINITY : left_out * 1e20 * unit;
  }
  Note(d, " unit=%.1e duration=%.1e", unit, d->duration);
}

static inline PetscErrorCode DrawData(Draw *d, const Traits *is)
{
  const double stiffness = Decades(d, 0, is->decades), spread = Chance(d, 0.5) ? 3.0 / d->n : 2;
  const int    natural = !d->manufactured, patchy = Chance(d, 0.4);
  const int    start = Choose(d, "start", {"smooth", 0, 3}, {"rough", 1, 2 * natural}, {"low", 2, 2 * natural},
                              {"block", 3, natural && d->atol < ATOL_TINY});

  PetscFunctionBegin;
  is->family->build(d, stiffness);
  /* A fast reaction blows up from a value that is negative by a tolerance */
  d->reaction  = Chance(d, 0.5) ? Between(d, 0.2, 2) : Decades(d, 0, fmin(4, -2 - log10(d->tolerance)));
  d->frequency = Between(d, 1, d->program.fixed ? 5 : 15);
  d->swing     = Chance(d, 0.5) ? 0 : 0.7;
  d->sink_part = Chance(d, 0.8) ? PART_STIFF : PART_MILD;
  for (PetscInt i = 0; i < d->n; i++) {
    const double values[] = {0.7 + 0.5 * cos(PETSC_PI * (i + 0.5) / d->n), Between(d, 0.2, 1.2), 1e-7, 3 * i < d->n};

    d->x0[i]    = values[start];
    d->phase[i] = spread * i;
    d->drain[i] = patchy ? i % 4 == 0 : 1;
    d->feed[i]  = patchy && d->atol < ATOL_TINY ? i % 3 == 0 : 1;
  }
  if (d->rows == NO_ROWS || !Choose(d, "constraints", {"met", 0, 6}, {"violated", 1, natural}))
    PetscCall(Truth(d, 0, 0, 0, d->x0));
  Note(d, " stiffness=%.1e sinks=%.2g", stiffness, d->epoch[0].sink);
  for (int k = 0; k < d->changes; k++) Note(d, ",%.2g@%.3f", d->epoch[k + 1].sink, d->when[k]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode DrawCreate(PetscInt seed, Draw *d)
{
  Program *p  = &d->program;
  Traits   is = {0};

  PetscFunctionBegin;
  PetscCall(PetscMemzero(d, sizeof(*d)));
  d->random = (uint64_t)seed;
  for (int round = 0; round < 3; round++)
    (void)Uniform(&d->random), d->random ^= d->random >> 29; /* parts near seeds */
  DrawStatement(d, &is);
  DrawStructure(d, &is);
  DrawAccuracy(d, &is);
  DrawChanges(d, &is);
  DrawScales(d, &is);
  PetscCall(DrawData(d, &is));
  p->model = (Model){.n = d->n, .terms = ScaledTerms, .mass = ScaledMass, .context = d};
  p->start = ProgramTime(d, 0);
  p->end   = ProgramTime(d, 1);
  p->step  = d->duration * (p->fixed ? 0.1 / (4 + Below(d, 4)) : Decades(d, -6, -0.5));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void DrawDestroy(Draw *d)
{
  EntriesFree(&d->L);
  EntriesFree(&d->M);
}

#endif
