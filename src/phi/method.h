/* What a method of the Phi object fills in, and all that it needs to know to do so */
#ifndef EXPRK_METHOD_H
#define EXPRK_METHOD_H

#include "phi/phi.h"

/* The numbers from which a method predicts */
typedef struct {
  const Pencil      *pencil;
  const PhiSettings *settings;
  PhiWorkload         workload;
  ShiftCosts         solver; /* if the method uses one */
  PetscBool          asked;  /* the user has named the method */
} PhiCase;

/* A request is predicted to cost request + vectors (vector + solving) */
typedef struct {
  PetscReal request, vectors, vector, solving;
  PetscReal start;   /* once, on top of the first requests and of the solver's set-up */
  PetscReal renewal; /* with each new A */
} PhiCosts;

typedef enum {
  PHI_CANNOT, /* its answer could not be trusted, or not be had */
  PHI_CAN,    /* if it is asked to, or if no other does */
  PHI_OFFERS
} PhiFitness;

typedef struct {
  const char *name;
  PetscReal   pole;   /* the time scale of its poles over that of the requests; 0 if it solves no shifted systems */
  PetscBool   whole;  /* as in PhiPrediction */
  PetscBool   yields; /* even if it was asked for, a request on which it fails goes to another method */
  PetscBool   stable; /* no other method has less rounding, so a request that it rounds too much stays with it */
  PhiFitness (*predict)(const PhiCase *, PhiCosts *);
  PetscErrorCode (*evaluate)(Phi, void **data, const PhiEvaluation *); /* *data is its own, and NULL at first */
  PetscErrorCode (*destroy)(void **data);                           /* may be NULL */
} PhiOps;

enum { PHI_MOST_METHODS = 8 };

/* registry.c */
PetscErrorCode PhiRegister(const PhiOps *ops);
PetscInt       PhiGetMethods(const PhiOps *const **methods);

/* budget.c; a method calls it whenever it has done some work, and stops if that sets a reason */
PetscErrorCode PhiCheckBudget(Phi phi, PetscReal vectors);

/* service.c; a method that returns without PhiFail() has succeeded */
const Pencil  *PhiGetPencil(Phi phi);
PetscErrorCode PhiFail(Phi phi, PhiConvergedReason reason, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(3, 4);
PetscErrorCode PhiMonitor(Phi phi, PetscInt dimension, PetscReal estimate, PetscReal target);
void           PhiReportRounding(Phi phi, PetscReal rounding, PetscReal tolerance);
PetscReal      PhiLongestTime(const PhiEvaluation *request);

#endif
