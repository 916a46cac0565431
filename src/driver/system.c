/*
  The problem as TS sees it: M u' + A u is the IFunction, and M g(u) the RHSFunction.

  A couples no two fields, and neither does the Jacobian J of an integrator that takes g explicitly. Only when one asks
  for the derivative of g does J grow to hold it, so that each kind of integrator factors no more than it must.
*/
#include "driver.h"

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBegin;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces K by its Kronecker product with diag(scale) */
static PetscErrorCode Interleave(PetscInt fields, const PetscReal scale[], Mat *K)
{
  PetscInt first, end, count = 0;
  MatInfo  info;
  Rows     rows = {0};

  PetscFunctionBegin;
  if (fields == 1) {
    PetscCall(MatScale(*K, scale[0]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetOwnershipRange(*K, &first, &end));
  PetscCall(MatGetInfo(*K, MAT_LOCAL, &info));
  UserCheck(sizeof(PetscInt) > 4 || (info.nz_used + end - first) * fields <= INT_MAX,
            "too many entries on one rank for 32-bit indices; use more ranks");
  PetscCall(RowsAllocate((end - first) * fields, (size_t)info.nz_used * fields, &rows));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    *column;
    const PetscScalar *value;
    PetscInt           length;

    PetscCall(MatGetRow(*K, i, &length, &column, &value));
    for (PetscInt f = 0; f < fields; f++) {
      for (PetscInt k = 0; k < length; k++, count++) {
        rows.column[count] = column[k] * fields + f;
        rows.value[count]  = value[k] * scale[f];
      }
      rows.start[++rows.n] = count;
    }
    PetscCall(MatRestoreRow(*K, i, &length, &column, &value));
  }
  PetscCall(MatDestroy(K));
  PetscCall(RowsToMat(&rows, fields, K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the pattern of X to that of Y, and keeps the values */
static PetscErrorCode Widen(Mat Y, Mat X)
{
  Mat zero;

  PetscFunctionBegin;
  PetscCall(MatDuplicate(X, MAT_DO_NOT_COPY_VALUES, &zero));
  PetscCall(MatAXPY(Y, 1, zero, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&zero));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  const System *system = (const System *)ctx;

  PetscFunctionBegin;
  (void)ts, (void)t;
  if (system->M) PetscCall(MatMult(system->M, udot, F));
  PetscCall(MatMultAdd(system->A, u, system->M ? F : udot, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat Amat, Mat P, void *ctx)
{
  const System *system = (const System *)ctx;

  PetscFunctionBegin;
  (void)ts, (void)t, (void)u, (void)udot;
  if (P == system->J) PetscCall(MatCopy(system->wide ? system->wide : system->A, P, SAME_NONZERO_PATTERN));
  else PetscCall(MatCopy(system->A, P, DIFFERENT_NONZERO_PATTERN));
  if (system->M) PetscCall(MatAXPY(P, shift, system->M, SUBSET_NONZERO_PATTERN));
  else PetscCall(MatShift(P, shift));
  if (Amat != P) PetscCall(Assemble(Amat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  const System      *system = (const System *)ctx;
  const Vec          g      = system->M ? system->work : G;
  const PetscScalar *in;
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  (void)ts, (void)t;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &in));
  PetscCall(VecGetArrayWrite(g, &out));
  system->model->reaction(&system->parameters, n / system->model->fields, in, out);
  PetscCall(VecRestoreArrayWrite(g, &out));
  PetscCall(VecRestoreArrayRead(u, &in));
  if (system->M) PetscCall(MatMult(system->M, g, G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole right-hand side, for integrators that know no IFunction */
static PetscErrorCode ExplicitFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  const System *system = (const System *)ctx;

  PetscFunctionBegin;
  if (system->model->reaction) PetscCall(RHSFunction(ts, t, u, f, ctx));
  else PetscCall(VecZeroEntries(f));
  PetscCall(MatMult(system->A, u, system->work));
  PetscCall(VecAXPY(f, -1, system->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* g'(u) has only the blocks on the diagonal, so its values lie in the order of the nodes */
static PetscErrorCode FillBlocks(const System *system, Vec u)
{
  const PetscInt     fields = system->model->fields;
  const PetscScalar *in;
  PetscScalar       *out;
  PetscInt           n;
  Mat                local;

  PetscFunctionBegin;
  PetscCall(MatGetDiagonalBlock(system->blocks, &local));
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &in));
  PetscCall(MatSeqAIJGetArray(local, &out));
  for (PetscInt i = 0; i < n; i += fields) system->model->derivative(&system->parameters, in + i, out + i * fields);
  PetscCall(MatSeqAIJRestoreArray(local, &out));
  PetscCall(VecRestoreArrayRead(u, &in));
  PetscCall(Assemble(system->blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CoupleFields(System *system)
{
  PetscFunctionBegin;
  if (system->model->fields == 1 || system->wide) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Widen(system->J, system->G));
  PetscCall(MatDuplicate(system->J, MAT_DO_NOT_COPY_VALUES, &system->wide));
  PetscCall(MatAXPY(system->wide, 1, system->A, SUBSET_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat Amat, Mat P, void *ctx)
{
  System *system = (System *)ctx;

  PetscFunctionBegin;
  (void)ts, (void)t;
  PetscCall(CoupleFields(system));
  PetscCall(FillBlocks(system, u));
  if (system->M) PetscCall(MatMatMult(system->M, system->blocks, MAT_REUSE_MATRIX, PETSC_DEFAULT, &system->G));
  if (P != system->G) PetscCall(MatCopy(system->G, P, DIFFERENT_NONZERO_PATTERN));
  if (Amat != P) PetscCall(Assemble(Amat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole equation, for integrators that can take no RHSFunction */
static PetscErrorCode ImplicitFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  const System *system = (const System *)ctx;

  PetscFunctionBegin;
  PetscCall(RHSFunction(ts, t, u, F, ctx));
  PetscCall(IFunction(ts, t, u, udot, system->work, ctx));
  PetscCall(VecAYPX(F, -1, system->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ImplicitJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat Amat, Mat P, void *ctx)
{
  const System *system = (const System *)ctx;

  PetscFunctionBegin;
  PetscCall(RHSJacobian(ts, t, u, system->G, system->G, ctx));
  PetscCall(IJacobian(ts, t, u, udot, shift, Amat, P, ctx));
  PetscCall(MatAXPY(P, -1, system->G, SUBSET_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateDerivative(System *system)
{
  const PetscInt fields = system->model->fields;
  PetscInt       first, end;
  Rows           rows = {0};

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  PetscCall(RowsAllocate(end - first, (size_t)(end - first) * fields, &rows));
  for (PetscInt i = first, k = 0; i < end; i++) {
    for (PetscInt f = 0; f < fields; f++, k++) {
      rows.column[k] = i - i % fields + f;
      rows.value[k]  = 0;
    }
    rows.start[++rows.n] = k;
  }
  PetscCall(RowsToMat(&rows, fields, &system->blocks));
  if (system->M) PetscCall(MatMatMult(system->M, system->blocks, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &system->G));
  else {
    PetscCall(PetscObjectReference((PetscObject)system->blocks));
    system->G = system->blocks;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateOperators(Domain *domain, System *system)
{
  const Parameters *p = &system->parameters;
  PetscReal         scale[MAX_FIELDS], one[MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < MAX_FIELDS; f++) {
    scale[f] = p->diffusion[f] * (p->epsilon > 0 ? p->epsilon : 1);
    one[f]   = 1;
  }
  system->A = domain->K;
  system->M = domain->M;
  domain->K = domain->M = NULL;
  if (system->M) {
    PetscCall(Widen(system->A, system->M));
    PetscCall(Interleave(system->model->fields, one, &system->M));
  }
  PetscCall(Interleave(system->model->fields, scale, &system->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetReaction(TS ts, System *system)
{
  PetscBool arkimex, coloring;

  PetscFunctionBegin;
  PetscCall(CreateDerivative(system));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSARKIMEX, &arkimex));
  if (arkimex && system->M) { /* its explicit part takes M for the identity */
    PetscCall(TSSetIFunction(ts, NULL, ImplicitFunction, system));
    PetscCall(TSSetIJacobian(ts, system->J, system->J, ImplicitJacobian, system));
  } else {
    PetscCall(TSSetRHSFunction(ts, NULL, RHSFunction, system));
    PetscCall(TSSetRHSJacobian(ts, system->G, system->G, RHSJacobian, system));
    PetscCall(TSSetMatStructure(ts, SUBSET_NONZERO_PATTERN));
  }
  /* Finite differences fill J without a call of RHSJacobian() */
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_fd_color", &coloring));
  if (!coloring) PetscCall(PetscOptionsHasName(NULL, NULL, "-snes_fd_color", &coloring));
  if (coloring) PetscCall(CoupleFields(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The TS has its type already, which decides the form of the equation */
PetscErrorCode SystemCreate(const Settings *s, Domain *domain, Vec u, TS ts, System *system)
{
  PetscBool is_explicit;

  PetscFunctionBegin;
  system->model      = s->model;
  system->parameters = s->parameters;
  PetscCall(CreateOperators(domain, system));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &is_explicit, TSEULER, TSRK, TSSSP, TSGLEE, ""));
  if (is_explicit || system->M) PetscCall(VecDuplicate(u, &system->work));
  if (is_explicit) {
    PetscCall(TSSetRHSFunction(ts, NULL, ExplicitFunction, system));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatDuplicate(system->A, MAT_COPY_VALUES, &system->J));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, system));
  PetscCall(TSSetIJacobian(ts, system->J, system->J, IJacobian, system));
  if (s->model->reaction) PetscCall(SetReaction(ts, system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemDestroy(System *system)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&system->A));
  PetscCall(MatDestroy(&system->M));
  PetscCall(MatDestroy(&system->J));
  PetscCall(MatDestroy(&system->wide));
  PetscCall(MatDestroy(&system->blocks));
  PetscCall(MatDestroy(&system->G));
  PetscCall(VecDestroy(&system->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
