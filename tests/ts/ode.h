/* Small problems M u' = L u + g(t, u), stated to TS in each of the ways that programs state them */
#ifndef EXPRK_TESTS_ODE_H
#define EXPRK_TESTS_ODE_H

#include "reference.h"

typedef enum {
  FORM_RHS,      /* an RHSFunction, with L as a constant RHSJacobian */
  FORM_IMEX,     /* M u' - L u as IFunction with its IJacobian, and g as RHSFunction */
  FORM_IMPLICIT, /* all in the IFunction, with an IJacobian that leaves out g */
  FORM_BARE      /* all in one function, and no Jacobian */
} Form;

typedef struct ODE {
  PetscInt      n;
  const double *L, *M; /* row-major; M = NULL is the identity */
  void (*g)(const struct ODE *, double t, const double u[], double g[]);
  double     parameter;
  Form       form;
  MatType    type;   /* of the Jacobian, if not AIJ */
  double     factor; /* by which the Jacobian is wrong, if not 0 */
  MPI_Comm   comm;
  TS         ts;
  Vec        u, all;
  Mat        matrix[2];
  VecScatter gather;
} ODE;

/* r += sign g(t, u) */
static inline PetscErrorCode AddG(ODE *ode, PetscReal t, Vec u, double sign, Vec r)
{
  const PetscScalar *a;
  PetscScalar       *out;
  double            *x, *g;
  PetscInt           first, end;

  PetscFunctionBegin;
  if (!ode->g) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScatterBegin(ode->gather, u, ode->all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(ode->gather, u, ode->all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(PetscCalloc2(ode->n, &x, ode->n, &g));
  PetscCall(VecGetArrayRead(ode->all, &a));
  for (PetscInt i = 0; i < ode->n; i++) x[i] = PetscRealPart(a[i]);
  PetscCall(VecRestoreArrayRead(ode->all, &a));
  ode->g(ode, t, x, g);
  PetscCall(VecGetOwnershipRange(r, &first, &end));
  PetscCall(VecGetArray(r, &out));
  for (PetscInt i = first; i < end; i++) out[i - first] += sign * g[i];
  PetscCall(VecRestoreArray(r, &out));
  PetscCall(PetscFree2(x, g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  ODE *ode = (ODE *)context;

  PetscFunctionBegin;
  PetscCall(ode->form == FORM_IMEX ? VecZeroEntries(f) : MatMult(ode->matrix[0], u, f));
  PetscCall(AddG(ode, t, u, 1, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec r, void *context)
{
  ODE *ode = (ODE *)context;

  PetscFunctionBegin;
  PetscCall(MatMult(ode->matrix[0], u, r));
  PetscCall(VecScale(r, -1));
  PetscCall(ode->M ? MatMultAdd(ode->matrix[1], udot, r, r) : VecAXPY(r, 1, udot));
  if (ode->form != FORM_IMEX) PetscCall(AddG(ode, t, u, -1, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J, Mat P,
                                       void *context)
{
  ODE *ode = (ODE *)context;

  PetscFunctionBegin;
  PetscCall(MatSetOption(P, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatZeroEntries(P));
  PetscCall(MatAXPY(P, ode->factor ? -ode->factor : -1, ode->matrix[0], DIFFERENT_NONZERO_PATTERN));
  PetscCall(ode->M ? MatAXPY(P, shift, ode->matrix[1], DIFFERENT_NONZERO_PATTERN) : MatShift(P, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode ShellMult(Mat shell, Vec x, Vec y)
{
  ODE *ode;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &ode));
  PetscCall(MatMult(ode->matrix[0], x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode SetCallbacks(ODE *ode)
{
  PetscInt m;
  Mat      J;

  PetscFunctionBegin;
  if (ode->type && !strcmp(ode->type, MATSHELL)) {
    PetscCall(VecGetLocalSize(ode->u, &m));
    PetscCall(MatCreateShell(ode->comm, m, m, ode->n, ode->n, ode, &J));
    PetscCall(MatShellSetOperation(J, MATOP_MULT, ExprkMatOperation(ShellMult)));
  } else {
    PetscCall(MatDuplicate(ode->matrix[0], MAT_COPY_VALUES, &J));
    if (ode->type && !strcmp(ode->type, MATSBAIJ)) PetscCall(MatSetOption(J, MAT_SYMMETRIC, PETSC_TRUE));
    if (ode->type) PetscCall(MatConvert(J, ode->type, MAT_INPLACE_MATRIX, &J));
    if (ode->factor) PetscCall(MatScale(J, ode->factor));
  }
  if (ode->form == FORM_IMEX || ode->form == FORM_IMPLICIT || ode->M)
    PetscCall(TSSetIFunction(ode->ts, NULL, IFunction, ode));
  if (ode->form == FORM_IMEX || ode->form == FORM_RHS || (ode->form == FORM_BARE && !ode->M))
    PetscCall(TSSetRHSFunction(ode->ts, NULL, RHSFunction, ode));
  if (ode->form == FORM_RHS) PetscCall(TSSetRHSJacobian(ode->ts, J, J, TSComputeRHSJacobianConstant, NULL));
  else if (ode->form != FORM_BARE) PetscCall(TSSetIJacobian(ode->ts, J, J, IJacobian, ode));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets up a run from u0 to the time `end`: with the fixed step h, or if tol > 0 adaptively from that step */
static inline PetscErrorCode ODECreate(ODE *ode, const double u0[], double end, double h, double tol)
{
  TSAdapt adapt;

  PetscFunctionBegin;
  if (!ode->comm) ode->comm = PETSC_COMM_WORLD;
  PetscCall(ExprkInitialize());
  PetscCall(MatFromArray(ode->comm, ode->n, ode->L, &ode->matrix[0]));
  if (ode->M) PetscCall(MatFromArray(ode->comm, ode->n, ode->M, &ode->matrix[1]));
  PetscCall(MatCreateVecs(ode->matrix[0], &ode->u, NULL));
  PetscCall(VecFromArray(ode->u, u0));
  PetscCall(VecScatterCreateToAll(ode->u, &ode->gather, &ode->all));
  PetscCall(TSCreate(ode->comm, &ode->ts));
  PetscCall(TSSetType(ode->ts, TSEXPRK));
  PetscCall(SetCallbacks(ode));
  PetscCall(TSSetMaxTime(ode->ts, end));
  PetscCall(TSSetTimeStep(ode->ts, h));
  PetscCall(TSSetExactFinalTime(ode->ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSGetAdapt(ode->ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, tol > 0 ? TSADAPTBASIC : TSADAPTNONE));
  if (tol > 0) PetscCall(TSSetTolerances(ode->ts, tol, NULL, tol, NULL));
  PetscCall(TSSetFromOptions(ode->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode ODEDestroy(ODE *ode)
{
  PetscFunctionBegin;
  PetscCall(TSDestroy(&ode->ts));
  PetscCall(VecDestroy(&ode->u));
  PetscCall(VecDestroy(&ode->all));
  PetscCall(VecScatterDestroy(&ode->gather));
  PetscCall(MatDestroy(&ode->matrix[0]));
  PetscCall(MatDestroy(&ode->matrix[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves, and gives the largest error */
static inline PetscErrorCode ODESolve(ODE *ode, const double exact[], PetscReal *error)
{
  PetscFunctionBegin;
  PetscCall(TSSolve(ode->ts, ode->u));
  PetscCall(VecDistance(ode->u, exact, NORM_INFINITY, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves and destroys; the error must be below the limit */
#define CheckSolution(ode, exact, limit) \
  do { \
    PetscReal error = 0; \
    PetscCall(ODESolve(ode, exact, &error)); \
    CheckBelow(error, limit); \
    PetscCall(ODEDestroy(ode)); \
  } while (0)

#define VALUES(...) ((const double[]){__VA_ARGS__})

#endif
