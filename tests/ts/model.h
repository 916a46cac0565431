/* An equation M u' = f(t, u) on plain arrays, apart from the way in which a program states it */
#ifndef EXPRK_TESTS_MODEL_H
#define EXPRK_TESTS_MODEL_H

#include "reference.h"

/* The split form gives the stiff part as IFunction and the mild part as RHSFunction */
enum { PART_STIFF = 1, PART_MILD = 2, PART_ALL = 3 };

typedef struct {
  PetscInt row, column;
  double   value;
} Entry;

/* Entries at the same place add up */
typedef struct {
  Entry   *entry;
  PetscInt count, room;
} Entries;

/* Collects the wanted parts of f and, if `slopes` is set, of df/du. A model sets `part` before its mild terms. */
typedef struct {
  int      wanted, part;
  double  *f;
  Entries *slopes;
} Terms;

typedef struct Model {
  PetscInt n;
  void (*terms)(const struct Model *, double t, const double u[], Terms *); /* always with the same pattern */
  void (*mass)(const struct Model *, Entries *);                            /* NULL is the identity */
  double p[6];
  void  *context;
} Model;

static inline void Append(Entries *list, PetscInt row, PetscInt column, double value)
{
  if (list->count == list->room) {
    Entry *larger = (Entry *)realloc(list->entry, (2 * list->room + 64) * sizeof(Entry));

    if (!larger) abort();
    list->entry = larger;
    list->room  = 2 * list->room + 64;
  }
  list->entry[list->count++] = (Entry){row, column, value};
}

static inline void EntriesFree(Entries *list)
{
  free(list->entry);
  *list = (Entries){0};
}

/* y += factor * list * x */
static inline void EntriesMultAdd(const Entries *list, double factor, const double x[], double y[])
{
  for (PetscInt k = 0; k < list->count; k++)
    y[list->entry[k].row] += factor * list->entry[k].value * x[list->entry[k].column];
}

/* A term of f_i that does not depend on u */
static inline void Source(Terms *s, PetscInt i, double value)
{
  if (s->wanted & s->part) s->f[i] += value;
}

/* A term of f_i, and its derivative by u_j */
static inline void Term(Terms *s, PetscInt i, double value, PetscInt j, double slope)
{
  Source(s, i, value);
  if (s->slopes && s->wanted & s->part) Append(s->slopes, i, j, slope);
}

static inline void Linear(Terms *s, PetscInt i, PetscInt j, double coefficient, const double u[])
{
  Term(s, i, coefficient * u[j], j, coefficient);
}

/* u_from turns into u_to */
static inline void Transfer(Terms *s, PetscInt from, PetscInt to, double rate, const double u[])
{
  Linear(s, from, from, -rate, u);
  Linear(s, to, from, rate, u);
}

static inline void ModelEvaluate(const Model *model, int parts, double t, const double u[], double f[], Entries *slopes)
{
  Terms s = {parts, PART_STIFF, f, slopes};

  memset(f, 0, model->n * sizeof(double));
  if (slopes) slopes->count = 0;
  if (parts) model->terms(model, t, u, &s);
}

static inline void ModelMass(const Model *model, Entries *mass)
{
  mass->count = 0;
  if (model->mass) model->mass(model, mass);
  else
    for (PetscInt i = 0; i < model->n; i++) Append(mass, i, i, 1);
}

#endif
