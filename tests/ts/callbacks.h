/* The functions and Jacobians, good and bad, through which a program states a model */
#ifndef EXPRK_TESTS_CALLBACKS_H
#define EXPRK_TESTS_CALLBACKS_H

#include "model.h"

typedef enum {
  AS_RHS,       /* f as RHSFunction; M is the identity */
  AS_IMPLICIT,  /* M u' - f as IFunction */
  AS_SPLIT,     /* the mild part as RHSFunction, with no Jacobian */
  AS_SPLIT_TWO, /* the same with both Jacobians */
  AS_MASS_ONLY  /* M u' as IFunction and f as RHSFunction, with both Jacobians */
} Statement;

typedef enum {
  JACOBIAN_EXACT,
  JACOBIAN_STALE,      /* df/du of the initial time and state */
  JACOBIAN_SCALED,     /* df/du times `factor` */
  JACOBIAN_DIAGONAL,   /* the diagonal of df/du */
  JACOBIAN_ROUGH_PMAT, /* exact, beside a Pmat with `factor` times df/du, or with its diagonal if that is 0 */
  JACOBIAN_SHELL_PMAT, /* an exact shell, beside such a Pmat */
  JACOBIAN_SHELL,
  JACOBIAN_COLORED, /* only a pattern */
  JACOBIAN_NONE
} JacobianKind;

struct Program;

/* The IFunction or the RHSFunction, with its Jacobian */
typedef struct {
  struct Program *program;
  int             parts;
  Mat             A, P, hidden; /* a shell multiplies by `hidden` */
  Entries         stale;
} Side;

typedef struct Program {
  Model        model;
  Statement    form;
  JacobianKind jacobian;
  double       factor;
  MatType      type;     /* AIJ if NULL */
  TSType       method;   /* exprk if NULL, unless the options say otherwise */
  PetscBool    lopsided; /* the last rank owns every unknown */
  PetscBool    ghosted;  /* the state has ghosts, and a shell needs them */
  double       start, end, step, rtol, atol;
  PetscBool    fixed;
  double       patience; /* seconds after which a run counts as endless; the option -patience sets it too */

  TS       ts;
  Vec      u;
  PetscInt first, local, evaluations;
  double   began;
  Side     implicit, explicit;
  Entries  mass, slopes;
  double  *x, *rate, *f, *absolute; /* whole arrays; the last holds each unknown's atol for judging */
} Program;

/* All of v on every rank */
static inline PetscErrorCode Gather(const Program *p, Vec v, double all[])
{
  const PetscScalar *a;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(all, p->model.n));
  PetscCall(VecGetArrayRead(v, &a));
  for (PetscInt i = 0; i < p->local; i++) all[p->first + i] = PetscRealPart(a[i]);
  PetscCall(VecRestoreArrayRead(v, &a));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, all, (PetscMPIInt)p->model.n, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* f, or M udot - f */
static inline PetscErrorCode SideFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec result, void *context)
{
  Side    *side = (Side *)context;
  Program *p    = side->program;

  PetscFunctionBegin;
  if (++p->evaluations % 16 == 0) {
    double spent = MPI_Wtime() - p->began;

    PetscCallMPI(MPI_Bcast(&spent, 1, MPI_DOUBLE, 0, PETSC_COMM_WORLD));
    PetscCheck(spent < p->patience, PETSC_COMM_WORLD, PETSC_ERR_USER, "Only at t = %g after %g s", (double)t, spent);
  }
  PetscCall(Gather(p, u, p->x));
  ModelEvaluate(&p->model, side->parts, t, p->x, p->f, NULL);
  if (udot) {
    PetscCall(Gather(p, udot, p->rate));
    for (PetscInt i = 0; i < p->model.n; i++) p->f[i] = -p->f[i];
    ModelMass(&p->model, &p->mass);
    EntriesMultAdd(&p->mass, 1, p->rate, p->f);
  }
  PetscCall(VecFromArray(result, p->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode AddEntries(const Program *p, const Entries *list, double factor, PetscBool diagonal, Mat A)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < list->count; k++) {
    const Entry *e = &list->entry[k];

    if (e->row < p->first || e->row >= p->first + p->local || (diagonal && e->row != e->column)) continue;
    PetscCall(MatSetValue(A, e->row, e->column, factor * e->value, ADD_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBegin;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* factor df/du, or shift M - factor df/du; a factor of 0 stands for the diagonal */
static inline PetscErrorCode Fill(const Side *side, double shift, double factor, Mat A)
{
  const Program *p    = side->program;
  const double   sign = side == &p->implicit ? -1 : 1;

  PetscFunctionBegin;
  PetscCall(MatZeroEntries(A));
  PetscCall(AddEntries(p, p->jacobian == JACOBIAN_STALE ? &side->stale : &p->slopes, factor ? sign * factor : sign,
                       (PetscBool)!factor, A));
  if (sign < 0) PetscCall(AddEntries(p, &p->mass, shift, PETSC_FALSE, A));
  PetscCall(Assemble(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode SideJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P,
                                          void *context)
{
  Side        *side   = (Side *)context;
  Program     *p      = side->program;
  const double factor = p->jacobian == JACOBIAN_SCALED ? p->factor : p->jacobian != JACOBIAN_DIAGONAL;
  PetscBool    shell;

  PetscFunctionBegin;
  PetscCall(Gather(p, u, p->x));
  ModelEvaluate(&p->model, side->parts, t, p->x, p->f, &p->slopes);
  ModelMass(&p->model, &p->mass);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &shell, MATSHELL, MATMFFD, ""));
  if (side->hidden) PetscCall(Fill(side, shift, 1, side->hidden));
  PetscCall(shell ? Assemble(A) : Fill(side, shift, factor, A));
  if (P != A && p->jacobian != JACOBIAN_SHELL) PetscCall(Fill(side, shift, side->P == side->A ? factor : p->factor, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscErrorCode ExplicitFunction(TS ts, PetscReal t, Vec u, Vec f, void *side)
{
  return SideFunction(ts, t, u, NULL, f, side);
}

static inline PetscErrorCode ExplicitJacobian(TS ts, PetscReal t, Vec u, Mat A, Mat P, void *side)
{
  return SideJacobian(ts, t, u, NULL, 0, A, P, side);
}

static inline PetscErrorCode HiddenMult(Mat shell, Vec x, Vec y)
{
  Side *side;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &side));
  if (side->program->ghosted) {
    PetscCall(VecGhostUpdateBegin(x, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(VecGhostUpdateEnd(x, INSERT_VALUES, SCATTER_FORWARD));
  }
  PetscCall(MatMult(side->hidden, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#endif
