/* The selection of the method and the solver of the Phi object, on numbers alone: no matrix or vector is made */
// TEST
#include "phi/selection.h"
#include "check.h"

static const PhiSettings Defaults = {.max_it = 1};

static Pencil Mesh(int dimension, PetscReal side, PetscReal row, PetscBool elements)
{
  const PetscReal n = PetscPowRealInt(side, dimension), radius = 4 * dimension * side * side;

  return (Pencil){.size              = (PetscInt)n,
                  .ranks             = 1,
                  .assembled         = PETSC_TRUE,
                  .solvable          = PETSC_TRUE,
                  .hermitian         = PETSC_TRUE,
                  .mass_hermitian    = PETSC_TRUE,
                  .diagonal_mass     = (PetscBool)!elements,
                  .dominant_diagonal = PETSC_TRUE,
                  .nonzeros          = row * n,
                  .mass_nonzeros     = elements ? row * n : 0,
                  .mass_scale        = 1,
                  .norm              = radius,
                  .radius            = radius};
}

static Pencil Packed2D(PetscReal side)
{
  Pencil pencil = Mesh(2, side, 5, PETSC_FALSE);

  pencil.packed_cost_ratio = 0.25;
  pencil.lumped_norm       = pencil.norm;
  return pencil;
}

/* The name of the method that wins, with each method and solver predicting its own cost */
static const char *Winner(Pencil pencil, PhiWorkload workload, PhiSolverType *solver)
{
  const Shift          shift = {.pencil = pencil};
  const PhiOps *const *methods;
  PhiSelection         selection = {.chosen = PETSC_FALSE};
  PetscInt             winner;
  const char          *why;

  for (PetscInt m = PhiGetMethods(&methods) - 1; m >= 0; m--) {
    for (int s = methods[m]->pole_scale > 0; s < (methods[m]->pole_scale > 0 ? SHIFT_NUM_TYPES : 1); s++) {
      PhiCandidate *candidate = &selection.candidates[m][s];
      PhiCostInput  c         = {&pencil, &Defaults, workload};

      if (s && !ShiftGetOps((PhiSolverType)s)->predict(&shift, PHI_REAL_POLE / workload.h, &c.solver)) continue;
      candidate->suitability = methods[m]->predict(&c, &candidate->costs);
      candidate->setup       = c.solver.setup;
      candidate->allowed     = PETSC_TRUE;
    }
  }
  return PhiSelectionFindBest(&selection, workload, &winner, solver, &why) ? methods[winner]->name : "";
}

static PetscErrorCode Predictions(void)
{
  const PhiWorkload brief = {1e-7, 1, 20, 0, PETSC_TRUE}, long_run = {0.1, 1, 100, 0, PETSC_TRUE};
  Pencil            constrained = Mesh(2, 300, 5, PETSC_FALSE), transport = Packed2D(300);
  PhiSolverType     solver;

  PetscFunctionBegin;
  Check(!strcmp(Winner(Mesh(2, 500, 5, PETSC_FALSE), brief, &solver), PHIPOLYNOMIAL));
  Check(!strcmp(Winner(Mesh(2, 500, 5, PETSC_FALSE), long_run, &solver), PHIRECYCLED) && solver != PHI_SOLVER_JACOBI);
  Check(Winner(Mesh(1, 1e5, 3, PETSC_FALSE), long_run, &solver)[0] && solver == PHI_SOLVER_DIRECT);
  Check(!strcmp(Winner(Mesh(3, 40, 60, PETSC_TRUE), (PhiWorkload){1e-3, 1, 40, 0, PETSC_TRUE}, &solver), PHIRECYCLED) &&
        !ShiftGetOps(solver)->direct);
  /* With packed products, series win at a mild stiffness, and multigrid only at a great one */
  Check(!strcmp(Winner(Packed2D(100), (PhiWorkload){1e-4, 1, 20, 0, PETSC_TRUE}, &solver), PHICHEBYSHEV));
  Check(!strcmp(Winner(Packed2D(300), (PhiWorkload){0.01, 1, 100, 5, PETSC_TRUE}, &solver), PHIRECYCLED) &&
        solver == PHI_SOLVER_CHEBYSHEV);
  Check(!strcmp(Winner(Packed2D(3000), long_run, &solver), PHIRECYCLED) && solver == PHI_SOLVER_AMG);
  /* A solution that is transported through many cells in each step would leave a recycled subspace behind */
  transport.hermitian = PETSC_FALSE;
  transport.norm = transport.radius = transport.balanced_radius = transport.lumped_norm = 1e4;
  Check(!strcmp(Winner(transport, (PhiWorkload){0.2, 1, 100, 0, PETSC_TRUE}, &solver), PHIRECYCLED));
  transport.skew = transport.balanced_skew = 600;
  Check(strcmp(Winner(transport, (PhiWorkload){0.2, 1, 100, 0, PETSC_TRUE}, &solver), PHIRECYCLED));
  constrained.singular_mass = PETSC_TRUE;
  Check(!strcmp(Winner(constrained, brief, &solver), PHIRATIONAL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 1000 steps with two candidates of predicted cost 1 and the given true costs; counts the switches and the cost */
static void Simulate(const PetscReal truth[2], PetscReal setup, PetscInt *changes, PetscReal *total)
{
  PhiSelection selection = {.chosen = PETSC_FALSE};

  for (int m = 0; m < 2; m++)
    selection.candidates[m][m + 1] = (PhiCandidate){PHI_SUITABLE, PETSC_TRUE, {.fixed = 1}, setup};
  *changes = 0;
  *total   = 0;
  for (int step = 0; step < 1000; step++) {
    PetscInt      method;
    PhiSolverType solver;
    const char   *why;

    PhiSelectionAge(&selection, PETSC_TRUE);
    (void)PhiSelectionFindBest(&selection, (PhiWorkload){1, 1, 5.0 * PetscMin(4 + step, 1000 - step)}, &method, &solver,
                               &why);
    if (!selection.chosen || method != selection.method) {
      ++*changes;
      *total += setup;
    }
    PhiSelectionSet(&selection, method, solver, why);
    for (int k = 0; k < 5; k++) {
      PhiSelectionRecordCost(&selection, truth[method], 0, 1);
      *total += truth[method];
    }
  }
}

static PetscErrorCode Learning(void)
{
  PetscInt  changes;
  PetscReal total;

  PetscFunctionBegin;
  Simulate((PetscReal[]){10, 1}, 20, &changes, &total);
  Check(changes == 2 && total < 1.1 * 5000);
  Simulate((PetscReal[]){1, 10}, 20, &changes, &total);
  Check(changes == 1);
  /* Both cost more than predicted, so the one that is not in use always looks cheaper */
  Simulate((PetscReal[]){3, 4}, 20, &changes, &total);
  Check(changes <= 14 && total < 1.15 * 15000);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Failures(void)
{
  PhiSelection  selection = {.chosen = PETSC_FALSE};
  PetscInt      method;
  PhiSolverType solver;
  const char   *why;

  PetscFunctionBegin;
  Check(!PhiSelectionFindBest(&selection, (PhiWorkload){1, 1, 1}, &method, &solver, &why));
  for (int m = 0; m < 2; m++)
    selection.candidates[m][0] = (PhiCandidate){PHI_SUITABLE, PETSC_TRUE, {.fixed = m ? 100 : 1}};
  PhiSelectionSet(&selection, 0, PHI_SOLVER_AUTO, "");
  PhiSelectionRecordFailure(&selection, 1, 100, PETSC_FALSE);
  Check(PhiSelectionFindBest(&selection, (PhiWorkload){1, 1, 1}, &method, &solver, &why) && method == 1);
  Check(PhiSelectionFindBest(&selection, (PhiWorkload){0.1, 1, 1}, &method, &solver, &why) && method == 0);
  selection.candidates[1][0].allowed = PETSC_FALSE;
  Check(PhiSelectionFindBest(&selection, (PhiWorkload){1, 1, 1}, &method, &solver, &why) && method == 0);
  /* A failed candidate is tried again once the other has cost a few times as much as the failure */
  PhiSelectionSet(&selection, 1, PHI_SOLVER_AUTO, "");
  selection.candidates[1][0].allowed = PETSC_TRUE;
  for (int k = 1; k <= 4; k++) {
    PhiSelectionRecordCost(&selection, 100, 0, 1);
    PhiSelectionAge(&selection, PETSC_TRUE);
    Check(PhiSelectionFindBest(&selection, (PhiWorkload){1, 1, 1}, &method, &solver, &why) && method == (k < 4));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cost of one evaluation, with two candidates of predicted cost 1 and the given true costs */
static PetscReal EvaluationCost(const PetscReal truth[2], PetscReal setup)
{
  PhiSelection selection = {.chosen = PETSC_FALSE};
  PetscReal    total     = 0;

  for (int m = 0; m < 2; m++)
    selection.candidates[m][m + 1] = (PhiCandidate){PHI_SUITABLE, PETSC_TRUE, {.fixed = 1}, m * setup};
  for (int tries = 0; tries < 100; tries++) {
    PetscInt      method;
    PhiSolverType solver;
    const char   *why;
    PetscReal     budget;

    (void)PhiSelectionFindBest(&selection, (PhiWorkload){1, 1, 1}, &method, &solver, &why);
    if (method && selection.method != method) total += setup;
    PhiSelectionSet(&selection, method, solver, why);
    budget = PhiSelectionBudget(&selection, 1);
    total += PetscMin(truth[method], budget);
    if (truth[method] <= budget) return total;
    PhiSelectionRecordOverrun(&selection, budget);
  }
  return PETSC_MAX_REAL;
}

/* However wrong the predictions are, an evaluation costs a bounded multiple of what the better candidate needs */
static PetscErrorCode Budgets(void)
{
  PetscFunctionBegin;
  for (int i = 0; i < 7 * 7 * 3; i++) {
    const PetscReal truth[2] = {PetscPowRealInt(7, i % 7), PetscPowRealInt(7, i / 7 % 7)};
    const PetscReal setup    = PetscPowRealInt(30, i / 49) - 1;

    CheckBelow(EvaluationCost(truth, setup), 15 * PetscMin(truth[0], truth[1] + setup));
  }
  CheckBelow(EvaluationCost((PetscReal[]){1e6, 1}, 100), 2.5 * 101);
  Check(EvaluationCost((PetscReal[]){3, 1}, 0) == 3); /* an evaluation within the usual scatter is finished */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An evaluation that passes its budget goes on until a candidate is expected to be cheaper in view of that cost */
static PetscErrorCode RevisedBudgets(void)
{
  PhiSelection  selection    = {.chosen = PETSC_FALSE};
  PhiCandidate *other_solver = &selection.candidates[0][PHI_SOLVER_AMG];
  PhiCandidate *other_method = &selection.candidates[1][PHI_SOLVER_AUTO];
  PetscReal     first, alternative;

  PetscFunctionBegin;
  selection.candidates[0][PHI_SOLVER_DIRECT] = (PhiCandidate){PHI_SUITABLE, PETSC_TRUE, {.fixed = 1}};
  PhiSelectionSet(&selection, 0, PHI_SOLVER_DIRECT, "");
  Check(PhiSelectionBudget(&selection, 1) == PETSC_MAX_REAL);
  Check(PhiSelectionRevisedBudget(&selection, 1, 20) == PETSC_MAX_REAL);

  /* The prediction for another method does not depend on what this one has cost */
  *other_method = (PhiCandidate){PHI_SUITABLE, PETSC_TRUE, {.fixed = 100}};
  alternative   = PhiSelectionBudget(&selection, 1);
  Check(alternative > 100 && alternative < 1000);
  Check(PhiSelectionRevisedBudget(&selection, 1, 1e4) == alternative);

  /* An untried solver for the same method sets the first budget, but is expected to find the evaluation as hard */
  *other_solver = (PhiCandidate){PHI_SUITABLE, PETSC_TRUE, {.fixed = 1}, 10};
  first         = PhiSelectionBudget(&selection, 1);
  Check(first > 10 && first < 20);
  Check(PhiSelectionRevisedBudget(&selection, 1, 20) > 40 &&
        PhiSelectionRevisedBudget(&selection, 1, 20) < alternative);
  Check(PhiSelectionRevisedBudget(&selection, 1, 1e4) == alternative);
  Check(PhiSelectionBudget(&selection, 1) == first && selection.spent == 0); /* asking has recorded nothing */

  /* A solver with a record of its own is judged by that */
  other_solver->predicted = other_solver->counted = 1;
  Check(PhiSelectionRevisedBudget(&selection, 1, 20) == first);

  /* A candidate of lower priority is no alternative */
  other_solver->failed_h = 0.5;
  Check(PhiSelectionRevisedBudget(&selection, 1, 20) == alternative);
  Check(PhiSelectionRevisedBudget(&selection, 0.1, 20) == first);
  other_method->allowed = PETSC_FALSE;
  Check(PhiSelectionRevisedBudget(&selection, 1, 20) == PETSC_MAX_REAL);

  /* The budget also covers the set-up of the candidate in use */
  PhiSelected(&selection)->setup = 7;
  Check(PhiSelectionRevisedBudget(&selection, 0.1, 20) == first + 7);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pole that is somewhat off stays until its extra solves have cost a set-up, and one that is far off does not */
static PetscErrorCode Poles(void)
{
  const PhiWorkload longer      = {6, 100, 50};
  PhiSelection      selection   = {.scale = 1};
  PetscInt          evaluations = 0;

  PetscFunctionBegin;
  selection.candidates[0][1] = (PhiCandidate){PHI_SUITABLE, PETSC_TRUE, {.fixed = 1}, 20};
  PhiSelectionSet(&selection, 0, PHI_SOLVER_DIRECT, "");
  for (; PhiSelectionPoleScale(&selection, longer, PHI_POLES_REAL, &(PhiOps){.pole_scale = 1}, PETSC_FALSE) == 1 &&
         evaluations < 100;
       evaluations++)
    PhiSelectionRecordCost(&selection, 1, 1, longer.h);
  Check(evaluations == 21);
  selection.mismatch_cost = 0;
  Check(PhiSelectionPoleScale(&selection, longer, PHI_POLES_REAL, &(PhiOps){.pole_scale = 1}, PETSC_TRUE) >= 6);
  Check(PhiSelectionPoleScale(&selection, (PhiWorkload){1e-3, 100, 50}, PHI_POLES_REAL, &(PhiOps){.pole_scale = 1},
                              PETSC_FALSE) == 1e-3);
  Check(PhiSelectionPoleScale(&selection, (PhiWorkload){1.1, 100, 50}, PHI_POLES_RKFIT, &(PhiOps){.pole_scale = 1},
                              PETSC_FALSE) >= 1.1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Predictions());
  PetscCall(Learning());
  PetscCall(Failures());
  PetscCall(Budgets());
  PetscCall(RevisedBudgets());
  PetscCall(Poles());
  PetscCall(PetscFinalize());
  return 0;
}
