/*
  The selection of a method and a shifted solver, and of the time scale of the poles. It is arithmetic on predicted and
  counted costs: it touches no vector, and a bad selection can only make a run slow.
*/
#ifndef EXPRK_PHI_SELECTION_H
#define EXPRK_PHI_SELECTION_H

#include "phi/method.h"

/* The default pole, which is real and repeated: the shifted matrix is (PHI_REAL_POLE / scale) M + A */
#define PHI_REAL_POLE 10.0

/* A method together with a solver. A method that solves no shifted systems is paired with PHI_SOLVER_AUTO. */
typedef struct {
  /* Predicted anew for each selection */
  PhiSuitability suitability;
  PetscBool      allowed; /* the user's settings allow this candidate */
  PhiCosts       costs;
  PetscReal      setup;             /* the cost of the solver's set-up */
  PetscReal      applies_per_solve; /* the solver's ShiftCosts.applies_per_solve */

  /* Recorded from its evaluations */
  PetscReal predicted, counted; /* exponentially weighted sums of the predicted and the actual costs */
  PetscReal failed_h;           /* it counts as failed for times from this one on; 0 if it has not failed */
  PetscReal retry_at;           /* the value of PhiSelection.spent at which the failure is forgotten */
  PetscBool failed_by_rounding; /* rounding errors caused the failure, which overrides even the user's choice */
  PetscInt  tries;              /* the number of times that it has been switched to */
  PetscInt  failures;           /* the number of times that it has failed */
} PhiCandidate;

typedef struct {
  PhiCandidate  candidates[PHI_MAX_METHODS][SHIFT_NUM_TYPES];
  PetscBool     chosen; /* method and solver have been set */
  PetscInt      method; /* an index into the registry */
  PhiSolverType solver;
  const char   *why;           /* the reason for the choice, for PhiView() */
  PetscReal     spent;         /* the cost of all evaluations so far */
  PetscReal     scale;         /* the time scale of the poles, which are those for scale * A; 0 until it is set */
  PetscReal     mismatch_cost; /* the cost of the extra solves due to the mismatch of scale and h */
} PhiSelection;

static inline PetscBool PhiHasFailed(const PhiCandidate *candidate, PetscReal h)
{
  return (PetscBool)(candidate->failed_h > 0 && h >= candidate->failed_h);
}

/* The candidate in use */
#define PhiSelected(selection) (&(selection)->candidates[(selection)->method][(selection)->solver])

/* Predictions and choices */
PetscReal PhiSelectionCorrection(const PhiSelection *selection, PetscInt method, PhiSolverType solver);
PetscReal PhiSelectionEvaluationCost(const PhiSelection *selection, PetscInt method, PhiSolverType solver);
PetscBool PhiSelectionFindBest(const PhiSelection *selection, PhiWorkload workload, PetscInt *method,
                               PhiSolverType *solver, const char **why);
PetscReal PhiSelectionBudget(const PhiSelection *selection, PetscReal h);
PetscReal PhiSelectionRevisedBudget(const PhiSelection *selection, PetscReal h, PetscReal cost);
PetscReal PhiSelectionPoleScale(const PhiSelection *selection, PhiWorkload workload, PhiPoleType poles,
                                const PhiOps *method, PetscBool setup_due);
PetscReal PhiSelectionMatrixFreeScale(const PhiSelection *selection, PetscReal h, PhiPoleType poles);

/* Updates */
void PhiSelectionSet(PhiSelection *selection, PetscInt method, PhiSolverType solver, const char *why);
void PhiSelectionAge(PhiSelection *selection, PetscBool adaptive);
void PhiSelectionRecordCost(PhiSelection *selection, PetscReal counted, PetscReal solve_cost, PetscReal h);
void PhiSelectionRecordOverrun(PhiSelection *selection, PetscReal cost);
void PhiSelectionRecordFailure(PhiSelection *selection, PetscReal h, PetscReal cost, PetscBool all_solvers);

#endif
