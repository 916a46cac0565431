/*
  The interface between the Phi object and a method of evaluating phi functions. A new method fills in a PhiOps and is
  listed in registry.c; tests/phi/own_method.c is a complete example. Costs are in the unit of sys/cost.h.
*/
#ifndef EXPRK_METHOD_H
#define EXPRK_METHOD_H

#include "phi/phi.h"

/* The data from which a method predicts its cost */
typedef struct {
  const Pencil      *pencil;
  const PhiSettings *settings;
  PhiWorkload        workload;
  ShiftCosts         solver;      /* the costs of the shifted solver, if the method uses one */
  PetscBool          user_choice; /* the user has selected this method */
} PhiCostInput;

/* An evaluation is predicted to cost fixed + vectors (per_vector + per_solve) */
typedef struct {
  PetscReal fixed;      /* the cost that does not depend on the number of vectors */
  PetscReal vectors;    /* the number of basis vectors, or of terms of a series */
  PetscReal per_vector; /* the cost of one vector, without its linear solve */
  PetscReal per_solve;  /* the cost of the linear solve for one vector */
  PetscReal startup;    /* the extra cost of the first evaluations, without the solver's set-up */
  PetscReal update;     /* the cost of each new A */
} PhiCosts;

typedef enum {
  PHI_UNSUITABLE, /* the method does not apply, or its result could not be trusted */
  PHI_FALLBACK,   /* it is used only if the user selects it, or if no method is suitable */
  PHI_SUITABLE    /* it competes with the other methods by its cost */
} PhiSuitability;

typedef struct {
  const char *name;
  PetscReal   pole_scale;  /* the time scale of its poles, relative to h; 0 if it solves no shifted systems */
  PetscBool   recycles;    /* it keeps a subspace from one evaluation to the next */
  PetscBool   falls_back;  /* if it fails, another method takes over even if the user has selected it */
  PetscBool   most_stable; /* no method has smaller rounding errors, so these never cause a change of method */
  PhiSuitability (*predict)(const PhiCostInput *, PhiCosts *);
  PetscErrorCode (*evaluate)(Phi, void **data, const PhiEvaluation *); /* *data is the method's, and NULL at first */
  PetscErrorCode (*destroy)(void **data);                              /* may be NULL */
} PhiOps;

enum { PHI_MAX_METHODS = 8 }; /* the size of the registry: the built-in methods, and room for a user's */

/* registry.c */
PetscErrorCode PhiRegister(const PhiOps *ops);
PetscInt       PhiGetMethods(const PhiOps *const **methods);

/* budget.c; a method calls this after each piece of work, and returns if it sets a converged reason */
PetscErrorCode PhiCheckBudget(Phi phi, PetscReal vectors);

/* method.c; a method that returns without calling PhiFail() has succeeded */
const Pencil  *PhiGetPencil(Phi phi);
PetscErrorCode PhiFail(Phi phi, PhiConvergedReason reason, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(3, 4);
PetscErrorCode PhiMonitor(Phi phi, PetscInt dimension, PetscReal estimate, PetscReal target);
void           PhiReportRounding(Phi phi, PetscReal rounding, PetscReal tolerance);
PetscReal      PhiLongestTime(const PhiEvaluation *eval);

#endif
