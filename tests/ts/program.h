/* A program that solves a model through PETSc's interface alone, so that any TS type can run it */
#ifndef EXPRK_TESTS_PROGRAM_H
#define EXPRK_TESTS_PROGRAM_H

#include "callbacks.h"
#include "forced.h"

/* No answer may be off by more tolerances than this */
#define MOST_TOLERANCES 100

/* Zeros in the pattern of the diagonal, M and df/du */
static inline PetscErrorCode CreatePattern(Program *p, Mat *A)
{
  const Entries *lists[] = {&p->mass, &p->slopes};
  PetscInt      *inner, *outer;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(p->local, &inner, p->local, &outer));
  for (int l = 0; l < 2; l++)
    for (PetscInt k = 0; k < lists[l]->count; k++) {
      const PetscInt i = lists[l]->entry[k].row - p->first;

      if (i >= 0 && i < p->local) inner[i]++;
    }
  for (PetscInt i = 0; i < p->local; i++)
    outer[i] = PetscMin(inner[i], p->model.n - p->local), inner[i] = PetscMin(inner[i] + 1, p->local);
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, p->local, p->local, p->model.n, p->model.n));
  PetscCall(MatSetType(*A, p->type ? p->type : MATAIJ));
  PetscCall(MatXAIJSetPreallocation(*A, 1, inner, outer, NULL, NULL));
  PetscCall(MatSetUp(*A));
  PetscCall(PetscFree2(inner, outer));
  for (PetscInt i = p->first; i < p->first + p->local; i++) PetscCall(MatSetValue(*A, i, i, 0, ADD_VALUES));
  for (int l = 0; l < 2; l++) PetscCall(AddEntries(p, lists[l], 0, PETSC_FALSE, *A));
  PetscCall(Assemble(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode CreateMatrices(Program *p, const double u0[], Side *side)
{
  PetscFunctionBegin;
  ModelEvaluate(&p->model, side->parts, p->start, u0, p->f, &side->stale);
  if (p->jacobian == JACOBIAN_SHELL || p->jacobian == JACOBIAN_SHELL_PMAT) {
    PetscCall(CreatePattern(p, &side->hidden));
    PetscCall(MatCreateShell(PETSC_COMM_WORLD, p->local, p->local, p->model.n, p->model.n, side, &side->A));
    PetscCall(MatShellSetOperation(side->A, MATOP_MULT, ExprkMatOperation(HiddenMult)));
  } else PetscCall(CreatePattern(p, &side->A));
  if (p->jacobian == JACOBIAN_ROUGH_PMAT || p->jacobian == JACOBIAN_SHELL_PMAT) PetscCall(CreatePattern(p, &side->P));
  else PetscCall(PetscObjectReference((PetscObject)(side->P = side->A)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode StateEquation(Program *p, const double u0[])
{
  const int implicit[] = {[AS_IMPLICIT] = PART_ALL, [AS_SPLIT] = PART_STIFF, [AS_SPLIT_TWO] = PART_STIFF, 0};
  SNES      snes;

  PetscFunctionBegin;
  p->implicit = (Side){.program = p, .parts = implicit[p->form]};
  p->explicit = (Side){.program = p, .parts = PART_ALL - implicit[p->form]};
  if (p->form != AS_RHS) PetscCall(TSSetIFunction(p->ts, NULL, SideFunction, &p->implicit));
  if (p->form != AS_IMPLICIT) PetscCall(TSSetRHSFunction(p->ts, NULL, ExplicitFunction, &p->explicit));
  if (p->jacobian == JACOBIAN_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  ModelMass(&p->model, &p->mass);
  ModelEvaluate(&p->model, PART_ALL, p->start, u0, p->f, &p->slopes);
  if (p->jacobian == JACOBIAN_COLORED) {
    PetscCall(CreatePattern(p, &p->implicit.A));
    PetscCall(TSGetSNES(p->ts, &snes));
    PetscCall(SNESSetJacobian(snes, p->implicit.A, p->implicit.A, SNESComputeJacobianDefaultColor, NULL));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (p->form != AS_RHS) {
    PetscCall(CreateMatrices(p, u0, &p->implicit));
    PetscCall(TSSetIJacobian(p->ts, p->implicit.A, p->implicit.P, SideJacobian, &p->implicit));
  }
  if (p->form != AS_IMPLICIT && p->form != AS_SPLIT) {
    PetscCall(CreateMatrices(p, u0, &p->explicit));
    PetscCall(TSSetRHSJacobian(p->ts, p->explicit.A, p->explicit.P, ExplicitJacobian, &p->explicit));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode CreateState(Program *p, const double u0[])
{
  const PetscInt n = p->model.n;
  PetscMPIInt    rank, size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  p->first = p->lopsided ? 0 : n * rank / size;
  p->local = p->lopsided ? n * (rank == size - 1) : n * (rank + 1) / size - p->first;
  if (p->ghosted) {
    const PetscInt next = (p->first + p->local) % n;

    PetscCall(VecCreateGhost(PETSC_COMM_WORLD, p->local, n, size > 1, &next, &p->u));
  } else {
    PetscCall(VecCreate(PETSC_COMM_WORLD, &p->u));
    PetscCall(VecSetSizes(p->u, p->local, n));
    PetscCall(VecSetType(p->u, VECSTANDARD));
  }
  PetscCall(VecFromArray(p->u, u0));
  PetscCall(PetscMalloc4(n, &p->x, n, &p->rate, n, &p->f, n, &p->absolute));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives a stock type the solver that a careful user would */
static inline PetscErrorCode HelpStockType(TS ts, PetscBool entries)
{
  PetscBool arkimex, rosw;
  SNES      snes;
  KSP       ksp;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSARKIMEX, &arkimex));
  if (arkimex) PetscCall(TSSetEquationType(ts, TS_EQ_IMPLICIT)); /* or its first stage takes M for the identity */
  PetscCall(TSSetMaxSNESFailures(ts, -1));
  PetscCall(TSSetMaxStepRejections(ts, 100));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSROSW, &rosw));
  if (rosw) PetscCall(SNESSetType(snes, SNESKSPONLY));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetTolerances(ksp, 1e-10, PETSC_DEFAULT, PETSC_DEFAULT, 1000));
  PetscCall(KSPGMRESSetRestart(ksp, 200));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, entries ? PCREDUNDANT : PCNONE));
  PetscCall(SNESSetFromOptions(snes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode IsExprk(TS ts, PetscBool *is)
{
  return PetscObjectTypeCompare((PetscObject)ts, TSEXPRK, is);
}

/* Unless set, both tolerances are 1e-6. The option -implicit serves types that would take an RHSFunction explicitly. */
static inline PetscErrorCode ProgramCreate(Program *p, const double u0[])
{
  TSAdapt   adapt;
  PetscBool exprk, implicit = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-implicit", &implicit, NULL));
  if (implicit) p->form = AS_IMPLICIT;
  if (!p->rtol) p->rtol = p->atol = 1e-6;
  p->evaluations = 0;
  p->began       = MPI_Wtime();
  if (!p->patience) p->patience = 30;
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-patience", &p->patience, NULL));
  PetscCall(ExprkInitialize());
  PetscCall(CreateState(p, u0));
  for (PetscInt i = 0; i < p->model.n; i++) p->absolute[i] = p->atol;
  PetscCall(TSCreate(PETSC_COMM_WORLD, &p->ts));
  PetscCall(TSSetApplicationContext(p->ts, p));
  PetscCall(TSSetType(p->ts, p->method ? p->method : TSEXPRK));
  if (p->method) PetscCall(TSSetOptionsPrefix(p->ts, "stock_"));
  PetscCall(StateEquation(p, u0));
  PetscCall(TSSetTime(p->ts, p->start));
  PetscCall(TSSetMaxTime(p->ts, p->end));
  PetscCall(TSSetMaxSteps(p->ts, 1000000));
  if (p->step) PetscCall(TSSetTimeStep(p->ts, p->step));
  PetscCall(TSSetExactFinalTime(p->ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(p->ts, p->atol, NULL, p->rtol, NULL));
  PetscCall(ForceFromOptions(p->ts));
  PetscCall(TSGetAdapt(p->ts, &adapt));
  if (p->fixed) PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));
  PetscCall(TSSetFromOptions(p->ts));
  PetscCall(IsExprk(p->ts, &exprk));
  if (!exprk) PetscCall(HelpStockType(p->ts, (PetscBool)(p->jacobian != JACOBIAN_SHELL)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One atol for each unknown. The judging goes on by p->absolute. */
static inline PetscErrorCode ProgramSetAtol(Program *p, const double atol[])
{
  Vec v;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(p->u, &v));
  PetscCall(VecFromArray(v, atol));
  PetscCall(TSSetTolerances(p->ts, p->atol, v, p->rtol, NULL));
  PetscCall(VecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode ProgramDestroy(Program *p)
{
  Side *sides[] = {&p->implicit, &p->explicit};

  PetscFunctionBegin;
  PetscCall(TSDestroy(&p->ts));
  PetscCall(VecDestroy(&p->u));
  for (int i = 0; i < 2; i++) {
    PetscCall(MatDestroy(&sides[i]->A));
    PetscCall(MatDestroy(&sides[i]->P));
    PetscCall(MatDestroy(&sides[i]->hidden));
    EntriesFree(&sides[i]->stale);
  }
  EntriesFree(&p->mass);
  EntriesFree(&p->slopes);
  PetscCall(PetscFree4(p->x, p->rate, p->f, p->absolute));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves up to the given time, which must be reached, and leaves the whole state in p->x */
static inline PetscErrorCode ProgramAdvance(Program *p, double end)
{
  TSConvergedReason reason;
  PetscReal         t;

  PetscFunctionBegin;
  PetscCall(TSSetMaxTime(p->ts, end));
  PetscCall(TSSolve(p->ts, p->u));
  PetscCall(TSGetSolveTime(p->ts, &t));
  PetscCall(TSGetConvergedReason(p->ts, &reason));
  PetscCheck(fabs(t - end) <= 1e-10 * (end - p->start), PETSC_COMM_WORLD, PETSC_ERR_USER,
             "The run stopped at t = %g of %g with %s", (double)t, end, TSConvergedReasons[reason]);
  PetscCall(Gather(p, p->u, p->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  double   tolerances, got, right;
  PetscInt unknown;
} Miss;

/* Keeps the largest error of any unknown, in its own tolerance */
static inline void Judge(const Program *p, const double got[], const double right[], Miss *worst)
{
  for (PetscInt i = 0; i < p->model.n; i++) {
    const double error = got[i] == right[i] ? 0 : fabs(got[i] - right[i]) / (p->absolute[i] + p->rtol * fabs(right[i]));

    if (!(error <= worst->tolerances)) *worst = (Miss){isnan(error) ? INFINITY : error, got[i], right[i], i};
  }
}

static inline PetscErrorCode ProgramAttempts(const Program *p, PetscInt *attempts)
{
  PetscInt rejected;

  PetscFunctionBegin;
  PetscCall(TSGetStepNumber(p->ts, attempts));
  PetscCall(TSGetStepRejections(p->ts, &rejected));
  *attempts += rejected;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Compares p->x with the right answer, bounds the attempted steps, and destroys the program */
static inline PetscErrorCode ProgramCheck(Program *p, const double right[], PetscInt most_attempts)
{
  Miss      worst = {0};
  PetscInt  attempts;
  PetscBool exprk;

  PetscFunctionBegin;
  Judge(p, p->x, right, &worst);
  PetscCall(ProgramAttempts(p, &attempts));
  PetscCall(IsExprk(p->ts, &exprk));
  PetscCall(ProgramDestroy(p));
  PetscCheck(worst.tolerances <= MOST_TOLERANCES, PETSC_COMM_WORLD, PETSC_ERR_PLIB,
             "Unknown %" PetscInt_FMT " is %.10g, not %.10g: %.2g tolerances", worst.unknown, worst.got, worst.right,
             worst.tolerances);
  PetscCheck(!exprk || attempts <= most_attempts, PETSC_COMM_WORLD, PETSC_ERR_PLIB,
             "%" PetscInt_FMT " attempts, where %" PetscInt_FMT " should do", attempts, most_attempts);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All of a plain run */
static inline PetscErrorCode ProgramVerify(Program *p, const double u0[], const double right[], PetscInt most_attempts)
{
  PetscFunctionBegin;
  PetscCall(ProgramCreate(p, u0));
  PetscCall(ProgramAdvance(p, p->end));
  PetscCall(ProgramCheck(p, right, most_attempts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
