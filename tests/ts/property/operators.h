/* The linear parts L of the drawn equations. None lets an error grow. A new one needs a function and a line below. */
#ifndef EXPRK_TESTS_PROPERTY_OPERATORS_H
#define EXPRK_TESTS_PROPERTY_OPERATORS_H

#include "draw.h"

static inline void Exchange(Draw *d, PetscInt i, PetscInt j, double forth, double back)
{
  Append(&d->L, i, i, -forth), Append(&d->L, j, i, forth);
  Append(&d->L, j, j, -back), Append(&d->L, i, j, back);
}

static inline void Rod(Draw *d, double stiffness)
{
  const double contrast = Chance(d, 0.5) ? 0 : 2;

  for (PetscInt i = 1; i < d->inner; i++) {
    const double rate = stiffness / 4 * Decades(d, -contrast, 0);

    Exchange(d, i - 1, i, rate, rate);
  }
}

static inline void Plate(Draw *d, double stiffness)
{
  const PetscInt width = PetscMin((PetscInt)sqrt((double)d->inner), 8);

  for (PetscInt i = 1; i < d->inner; i++) {
    if (i % width) Exchange(d, i - 1, i, stiffness / 8, stiffness / 8);
    if (i >= width) Exchange(d, i - width, i, stiffness / 8, stiffness / 8);
  }
}

/* Rates from 1 to the stiffness, between near nodes */
static inline void Network(Draw *d, double stiffness, PetscBool symmetric)
{
  for (PetscInt i = 1; i < d->inner; i++)
    for (int edge = 0; edge < 1 + (i % 3 == 2); edge++) {
      const double forth = Decades(d, 0, log10(stiffness)), back = Decades(d, 0, log10(stiffness));

      Exchange(d, i - 1 - Below(d, PetscMin(i, 5)), i, forth, symmetric ? forth : back);
    }
}

static inline void Graph(Draw *d, double stiffness)
{
  Network(d, stiffness, PETSC_TRUE);
}

static inline void Markov(Draw *d, double stiffness)
{
  Network(d, stiffness, PETSC_FALSE);
}

/* Upwind transport and diffusion */
static inline void Flow(Draw *d, double stiffness)
{
  const double share = Decades(d, -3, 0);

  for (PetscInt i = 0; i < d->inner; i++) {
    Append(&d->L, i, i, -stiffness / 4);
    if (i) Append(&d->L, i, i - 1, stiffness / 4), Exchange(d, i - 1, i, share * stiffness / 8, share * stiffness / 8);
  }
}

/* Each unknown decays, and most feed the next */
static inline void Chain(Draw *d, double stiffness)
{
  for (PetscInt i = 0; i < d->inner; i++) {
    const double rate = Decades(d, -0.5, log10(stiffness));

    Append(&d->L, i, i, -rate);
    if (i + 1 < d->inner && Chance(d, 0.8)) Append(&d->L, i + 1, i, rate);
  }
}

/* Damped rotations; a fast one dies within a few turns */
static inline void Rotations(Draw *d, double stiffness)
{
  for (PetscInt i = 0; i < d->inner; i += 2) {
    const double damping = Decades(d, -1, log10(stiffness)), speed = Between(d, 0, 8 + 3 * damping);

    Append(&d->L, i, i, -damping);
    if (i + 1 == d->inner) break;
    Append(&d->L, i + 1, i + 1, -damping), Append(&d->L, i, i + 1, speed), Append(&d->L, i + 1, i, -speed);
  }
}

/* Full blocks of up to 12 unknowns, each with a slow mode: a reflection of a diagonal */
static inline void Blocks(Draw *d, double stiffness)
{
  for (PetscInt first = 0; first < d->inner; first += 12) {
    const PetscInt m = PetscMin(12, d->inner - first);
    double         v[12], rate[12], square = 0, mean = 0;

    for (PetscInt i = 0; i < m; i++) {
      v[i] = Between(d, -1, 1), rate[i] = Decades(d, -1, i ? log10(stiffness) : 0);
      square += v[i] * v[i], mean += v[i] * v[i] * rate[i];
    }
    for (PetscInt i = 0; i < m; i++)
      for (PetscInt j = 0; j < m; j++)
        Append(&d->L, first + i, first + j,
               2 * (v[i] * v[j]) / square * (rate[i] + rate[j] - 2 * mean / square) - (i == j) * rate[i]);
  }
}

typedef struct {
  const char *name;
  void (*build)(Draw *, double stiffness);
  double weight;
  int    positive;    /* keeps the unknowns positive, so that relative errors do not grow */
  int    dissipative; /* in the 2-norm, so that any positive definite mass matrix leaves it stable */
} Operator;

static const Operator Operators[] = {
    {"rod", Rod, 4, 1, 1},       {"plate", Plate, 1, 1, 1},         {"graph", Graph, 1, 1, 1},
    {"flow", Flow, 2, 1, 1},     {"markov", Markov, 2, 1, 0},       {"chain", Chain, 2, 1, 0},
    {"blocks", Blocks, 1, 0, 1}, {"rotations", Rotations, 1, 0, 1},
};

#endif
