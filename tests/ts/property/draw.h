/* What one seed stands for, and the means of drawing it */
#ifndef EXPRK_TESTS_PROPERTY_DRAW_H
#define EXPRK_TESTS_PROPERTY_DRAW_H

#include "ts/extrapolation.h"
#include "ts/program.h"

enum { MOST_UNKNOWNS = REFERENCE_SIZE, MOST_CHANGES = 2 };

typedef enum { LINEAR, CUBIC, EXPONENTIAL, FLUX, DIMERS, POWER } Nonlinearity;
typedef enum { IDENTITY, LUMPED, CONSISTENT } MassKind;
typedef enum { NO_ROWS, WALLS, ZEROED, ZEROED_COLUMNS, ELLIPTIC, OUTPUTS } Rows;
typedef enum { STEADY, IN_TIME, PULSE, BUMP, PRE_STAGE, PRE_STEP, POST_STEP, EVENT, SECOND_SOLVE } Change;
typedef enum { ATOL_SCALAR, ATOL_VECTOR, ATOL_TINY, ATOL_ZERO } Atol;

/* The coefficients between two changes */
typedef struct {
  double speed, sink, source, wall, gain, capacity;
} Epoch;

/*
  The equation is drawn for unknowns x of size 1 and a time from 0 to 1. The program sees u_i = size_i x_i, the time
  origin + duration * time, and row i multiplied by row_i.
*/
typedef struct {
  uint64_t random;
  char     text[512]; /* the choices */

  PetscInt     n, inner; /* the unknowns after the inner ones are outputs */
  Entries      L, M;
  Nonlinearity nonlinearity;
  Rows         rows;
  double       reaction, frequency, swing;
  int          sink_part;
  PetscBool    manufactured, algebraic[MOST_UNKNOWNS];
  double       x0[MOST_UNKNOWNS], drain[MOST_UNKNOWNS], feed[MOST_UNKNOWNS], phase[MOST_UNKNOWNS];

  Change   change;
  PetscInt changes;
  Epoch    epoch[MOST_CHANGES + 1];
  double   when[MOST_CHANGES], kick; /* a change multiplies the differential unknowns by `kick` */

  double      origin, duration, size[MOST_UNKNOWNS], row[MOST_UNKNOWNS];
  double      tolerance, algebraic_atol;
  Atol        atol;
  const char *phi, *scheme;
  Program     program;

  /* The state of a run */
  PetscInt  now;       /* the epoch */
  PetscBool reference; /* f is defined everywhere, and never finds the epoch from the time */
  double    changed[MOST_CHANGES], seen[MOST_CHANGES][MOST_UNKNOWNS];
} Draw;

static inline double Between(Draw *d, double low, double high)
{
  return low + (high - low) * Uniform(&d->random);
}

static inline double Decades(Draw *d, double low, double high)
{
  return pow(10, Between(d, low, high));
}

static inline PetscBool Chance(Draw *d, double probability)
{
  return (PetscBool)(Uniform(&d->random) < probability);
}

static inline PetscInt Below(Draw *d, PetscInt count)
{
  return (PetscInt)Between(d, 0, (double)count);
}

#define Note(d, ...) (void)snprintf((d)->text + strlen((d)->text), sizeof((d)->text) - strlen((d)->text), __VA_ARGS__)

/* A weight of 0 rules an option out */
typedef struct {
  const char *name;
  int         value;
  double      weight;
} Option;

static inline const Option *Pick(Draw *d, const char *label, const Option options[])
{
  double total = 0;

  for (const Option *o = options; o->name; o++) total += o->weight;
  for (total = Between(d, 0, total); options[1].name && total >= options->weight; options++) total -= options->weight;
  Note(d, " %s=%s", label, options->name);
  return options;
}

#define Choose(d, label, ...)     (Pick(d, label, (const Option[]){__VA_ARGS__, {NULL, 0, 0}})->value)
#define ChooseName(d, label, ...) (Pick(d, label, (const Option[]){__VA_ARGS__, {NULL, 0, 0}})->name)

#endif
