/*
  The problem as TS sees it: M u' + A u - b - q(t, u) is the IFunction, and M g(t, u) the RHSFunction.

  The Jacobian J of an integrator that takes g explicitly has the pattern of A and q. Only when one asks
  for the derivative of g does J grow to hold it, so that each kind of integrator factors no more than it must.
*/
#include "problem.h"

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  System *system = (System *)ctx;

  PetscFunctionBegin;
  (void)ts;
  if (system->linear.M) PetscCall(MatMult(system->linear.M, udot, F));
  t = StopsTime(&system->stops, t);
  PetscCall(LinearApply(&system->linear, t, u, system->linear.M ? F : udot, F));
  PetscCall(TermsAdd(system->terms, t, u, -1, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat Amat, Mat P, void *ctx)
{
  System *system = (System *)ctx;

  PetscFunctionBegin;
  (void)ts;
  (void)udot;
  t = StopsTime(&system->stops, t);
  PetscCall(LinearSetTime(&system->linear, t));
  if (system->padded_A && system->linear.varies)
    PetscCall(MatCopy(system->linear.A, system->padded_A, SUBSET_NONZERO_PATTERN));
  if (P == system->J)
    PetscCall(MatCopy(system->padded_A ? system->padded_A : system->linear.A, P, SAME_NONZERO_PATTERN));
  else PetscCall(MatCopy(system->linear.A, P, DIFFERENT_NONZERO_PATTERN));
  if (system->linear.M) PetscCall(MatAXPY(P, shift, system->linear.M, SUBSET_NONZERO_PATTERN));
  else PetscCall(MatShift(P, shift));
  if (system->terms) {
    Mat Q;

    PetscCall(TermsGetJacobian(system->terms, t, u, &Q));
    PetscCall(MatAXPY(P, -1, Q, P == system->J ? SUBSET_NONZERO_PATTERN : DIFFERENT_NONZERO_PATTERN));
  }
  if (Amat != P) PetscCall(AssembleMatrix(Amat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSFunction(TS ts, PetscReal t, Vec u, Vec G, void *ctx)
{
  const System      *system = (const System *)ctx;
  const Vec          g      = system->linear.M ? system->work : G;
  const PetscScalar *in;
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  (void)ts;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(u, &in));
  PetscCall(VecGetArrayWrite(g, &out));
  system->model->reaction(system->model, StopsTime(&system->stops, t), n / system->model->fields, system->site, in,
                          out);
  PetscCall(VecRestoreArrayWrite(g, &out));
  PetscCall(VecRestoreArrayRead(u, &in));
  if (system->linear.M) PetscCall(MatMult(system->linear.M, g, G));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole right-hand side, for integrators that know no IFunction */
static PetscErrorCode ExplicitFunction(TS ts, PetscReal t, Vec u, Vec f, void *ctx)
{
  System *system = (System *)ctx;

  PetscFunctionBegin;
  if (system->model->reaction) PetscCall(RHSFunction(ts, t, u, f, ctx));
  else PetscCall(VecZeroEntries(f));
  t = StopsTime(&system->stops, t);
  PetscCall(TermsAdd(system->terms, t, u, 1, f));
  PetscCall(LinearApply(&system->linear, t, u, NULL, system->work));
  PetscCall(VecAXPY(f, -1, system->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* g'(u) has only the blocks on the diagonal, so its values lie in the order of the nodes */
static PetscErrorCode FillBlocks(const System *system, PetscReal t, Vec u)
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
  system->model->derivative(system->model, StopsTime(&system->stops, t), n / fields, system->site, in, out);
  PetscCall(MatSeqAIJRestoreArray(local, &out));
  PetscCall(VecRestoreArrayRead(u, &in));
  PetscCall(AssembleMatrix(system->blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a pattern to that of J */
static PetscErrorCode ExtendJacobianPattern(System *system, Mat X)
{
  PetscFunctionBegin;
  PetscCall(AddNonzeroPattern(system->J, X));
  PetscCall(MatDestroy(&system->padded_A));
  PetscCall(MatDuplicate(system->J, MAT_DO_NOT_COPY_VALUES, &system->padded_A));
  PetscCall(MatAXPY(system->padded_A, 1, system->linear.A, SUBSET_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CoupleFields(System *system)
{
  PetscFunctionBegin;
  if (system->model->fields > 1 && !system->coupled) PetscCall(ExtendJacobianPattern(system, system->G));
  system->coupled = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RHSJacobian(TS ts, PetscReal t, Vec u, Mat Amat, Mat P, void *ctx)
{
  System *system = (System *)ctx;

  PetscFunctionBegin;
  (void)ts;
  PetscCall(CoupleFields(system));
  PetscCall(FillBlocks(system, t, u));
  if (system->linear.M)
    PetscCall(MatMatMult(system->linear.M, system->blocks, MAT_REUSE_MATRIX, PETSC_DEFAULT, &system->G));
  if (P != system->G) PetscCall(MatCopy(system->G, P, DIFFERENT_NONZERO_PATTERN));
  if (Amat != P) PetscCall(AssembleMatrix(Amat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole equation, for integrators that can take no RHSFunction */
static PetscErrorCode ImplicitFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec F, void *ctx)
{
  System *system = (System *)ctx;

  PetscFunctionBegin;
  PetscCall(RHSFunction(ts, t, u, F, ctx));
  PetscCall(IFunction(ts, t, u, udot, system->work, ctx));
  PetscCall(VecAYPX(F, -1, system->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ImplicitJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat Amat, Mat P, void *ctx)
{
  System *system = (System *)ctx;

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
  PetscCall(MatGetOwnershipRange(system->linear.A, &first, &end));
  PetscCall(RowsAllocate(end - first, (size_t)(end - first) * fields, &rows));
  for (PetscInt i = first, k = 0; i < end; i++) {
    for (PetscInt f = 0; f < fields; f++, k++) {
      rows.column[k] = i - i % fields + f;
      rows.value[k]  = 0;
    }
    rows.start[++rows.n] = k;
  }
  PetscCall(RowsToMat(&rows, fields, &system->blocks));

  if (system->linear.M)
    PetscCall(MatMatMult(system->linear.M, system->blocks, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &system->G));
  else {
    PetscCall(PetscObjectReference((PetscObject)system->blocks));
    system->G = system->blocks;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LocateReactions(const Domain *domain, System *system)
{
  const Model *model = system->model;
  unsigned     uses  = 0;

  PetscFunctionBegin;
  for (int k = 0; k < model->reactions.count; k++)
    uses |= model->scope->graph.node[model->reactions.instruction[k].node].uses;
  if (!(uses & USES_PLACE)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(domain->owned, &system->site));
  for (PetscInt i = 0; i < domain->owned; i++) system->site[i] = DomainLocate(model, domain, i);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetReaction(TS ts, System *system)
{
  PetscBool arkimex, coloring;

  PetscFunctionBegin;
  PetscCall(CreateDerivative(system));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSARKIMEX, &arkimex));
  if (arkimex && system->linear.M) { /* its explicit part takes M for the identity */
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
  system->model = &s->model;
  PetscCall(TermsCreate(s, domain, &system->terms));
  PetscCall(LinearCreate(&s->model, domain, &system->linear));
  PetscCall(LocateReactions(domain, system));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &is_explicit, TSEULER, TSRK, TSSSP, TSGLEE, ""));
  if (is_explicit || system->linear.M) PetscCall(VecDuplicate(u, &system->work));
  if (is_explicit) {
    PetscCall(TSSetRHSFunction(ts, NULL, ExplicitFunction, system));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatDuplicate(system->linear.A, MAT_COPY_VALUES, &system->J));
  if (system->terms) {
    Mat Q;

    PetscCall(TermsGetJacobian(system->terms, 0, u, &Q));
    PetscCall(ExtendJacobianPattern(system, Q));
  }
  PetscCall(TSSetIFunction(ts, NULL, IFunction, system));
  PetscCall(TSSetIJacobian(ts, system->J, system->J, IJacobian, system));
  if (s->model.reaction) PetscCall(SetReaction(ts, system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemDestroy(System *system)
{
  PetscFunctionBegin;
  PetscCall(LinearDestroy(&system->linear));
  PetscCall(PetscFree(system->site));
  PetscCall(TermsDestroy(&system->terms));
  PetscCall(PetscFree(system->stops.stop));
  PetscCall(MatDestroy(&system->J));
  PetscCall(MatDestroy(&system->padded_A));
  PetscCall(MatDestroy(&system->blocks));
  PetscCall(MatDestroy(&system->G));
  PetscCall(VecDestroy(&system->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}
