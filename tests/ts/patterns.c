/*
  Programs without a Jacobian for their reaction and without a DM, whose pattern has to be found from f. Unknown i of the
  first half decays as u' = -k_i u, and feeds a partner at a scattered place in the second half.
*/
// TEST ranks=1,2
#include "check.h"

typedef enum { STIFF, CONSTRAINED, SPLIT, DENSE } Form;

typedef struct {
  Form       form;
  PetscInt   half, evaluations;
  PetscReal  stiffness;
  VecScatter gather;
  Vec        all, u;
  TS         ts;
} Program;

/* Of an unknown in the second half. The factor is prime to every size that is used. */
static PetscInt Source(const Program *p, PetscInt i)
{
  return (i - p->half) * 7 % p->half;
}

static PetscReal Rate(const Program *p, PetscInt i)
{
  return i < p->half ? 1 + (PetscReal)(i % 3) : p->stiffness * (1 + (PetscReal)i / p->half);
}

/* v' = k (u - v), or v = u^2; a dense program adds the mean of the first half to each v' */
static PetscErrorCode Reaction(TS ts, PetscReal t, Vec u, Vec f, void *context)
{
  Program           *p = (Program *)context;
  const PetscScalar *x;
  PetscScalar       *y, mean = 0;
  PetscInt           first, end;

  PetscFunctionBegin;
  p->evaluations++;
  PetscCall(VecScatterBegin(p->gather, u, p->all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(p->gather, u, p->all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetOwnershipRange(f, &first, &end));
  PetscCall(VecGetArrayRead(p->all, &x));
  PetscCall(VecGetArrayWrite(f, &y));
  for (PetscInt i = 0; i < p->half && p->form == DENSE; i++) mean += x[i] / p->half;
  for (PetscInt i = first; i < end; i++) {
    if (i < p->half) y[i - first] = -Rate(p, i) * x[i];
    else if (p->form == CONSTRAINED) y[i - first] = x[Source(p, i)] * x[Source(p, i)] - x[i];
    else y[i - first] = Rate(p, i) * (x[Source(p, i)] - x[i]) + mean;
  }
  PetscCall(VecRestoreArrayWrite(f, &y));
  PetscCall(VecRestoreArrayRead(p->all, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mass(TS ts, PetscReal t, Vec u, Vec rate, Vec r, void *context)
{
  const Program *p = (Program *)context;
  PetscScalar   *y;
  PetscInt       first, end;

  PetscFunctionBegin;
  PetscCall(VecCopy(rate, r));
  PetscCall(VecGetOwnershipRange(r, &first, &end));
  PetscCall(VecGetArray(r, &y));
  for (PetscInt i = PetscMax(first, p->half); i < end && p->form == CONSTRAINED; i++) y[i - first] = 0;
  PetscCall(VecRestoreArray(r, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its pattern lacks that of the reaction */
static PetscErrorCode MassJacobian(TS ts, PetscReal t, Vec u, Vec rate, PetscReal shift, Mat J, Mat P, void *context)
{
  PetscFunctionBegin;
  PetscCall(MatZeroEntries(P));
  PetscCall(MatShift(P, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(Program *p)
{
  Mat J;

  PetscFunctionBegin;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 2 * p->half, &p->u));
  PetscCall(VecScatterCreateToAll(p->u, &p->gather, &p->all));
  PetscCall(VecSet(p->u, 1));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &p->ts));
  PetscCall(TSSetType(p->ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(p->ts, NULL, Reaction, p));
  if (p->form != STIFF) PetscCall(TSSetIFunction(p->ts, NULL, Mass, p));
  if (p->form >= SPLIT) {
    PetscCall(
        MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 2 * p->half, 2 * p->half, 1, NULL, 0, NULL, &J));
    PetscCall(MatDiagonalSet(J, p->u, INSERT_VALUES));
    PetscCall(TSSetIJacobian(p->ts, J, J, MassJacobian, NULL));
    PetscCall(MatDestroy(&J));
  }
  PetscCall(TSSetMaxTime(p->ts, 1));
  PetscCall(TSSetTimeStep(p->ts, 1e-3));
  PetscCall(TSSetExactFinalTime(p->ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(p->ts, 1e-6, NULL, 1e-6, NULL));
  PetscCall(TSSetFromOptions(p->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Program *p)
{
  PetscFunctionBegin;
  PetscCall(TSDestroy(&p->ts));
  PetscCall(VecScatterDestroy(&p->gather));
  PetscCall(VecDestroy(&p->all));
  PetscCall(VecDestroy(&p->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At t = 1, what v_i has from a unit of forcing that decays at the rate a */
static PetscReal Response(const Program *p, PetscInt i, PetscReal a)
{
  return (PetscExpReal(-a) - PetscExpReal(-Rate(p, i))) / (Rate(p, i) - a);
}

static PetscReal Solution(const Program *p, PetscInt i)
{
  if (i < p->half) return PetscExpReal(-Rate(p, i));
  if (p->form == CONSTRAINED) return PetscExpReal(-2 * Rate(p, Source(p, i)));
  return PetscExpReal(-Rate(p, i)) + Rate(p, i) * Response(p, i, Rate(p, Source(p, i)));
}

/* Of the sum of all unknowns at the end, by the initial value of unknown j */
static PetscReal Gradient(const Program *p, PetscInt j)
{
  PetscReal sum = PetscExpReal(-Rate(p, j));

  for (PetscInt i = p->half; i < 2 * p->half && j < p->half; i++)
    sum += ((Source(p, i) == j ? Rate(p, i) : 0) + (p->form == DENSE ? 1.0 / p->half : 0)) * Response(p, i, Rate(p, j));
  return sum;
}

static PetscErrorCode Compare(const Program *p, Vec v, PetscReal (*exact)(const Program *, PetscInt))
{
  const PetscScalar *x;
  PetscInt           first, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayRead(v, &x));
  for (PetscInt i = first; i < end; i++) CheckBelow(PetscAbsScalar(x[i - first] - exact(p, i)), 3e-5);
  PetscCall(VecRestoreArrayRead(v, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a matrix, these runs would take hundreds of thousands of evaluations */
static PetscErrorCode Solves(Program p)
{
  PetscFunctionBegin;
  PetscCall(Create(&p));
  PetscCall(TSSolve(p.ts, p.u));
  PetscCall(Compare(&p, p.u, Solution));
  CheckBelow(p.evaluations, 10000);
  PetscCall(Destroy(&p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differentiates(Program p, PetscBool refused)
{
  TSTrajectory trajectory;
  Vec          lambda;

  PetscFunctionBegin;
  PetscCall(Create(&p));
  PetscCall(VecDuplicate(p.u, &lambda));
  PetscCall(VecSet(lambda, 1));
  PetscCall(TSSetCostGradients(p.ts, 1, &lambda, NULL));
  PetscCall(TSSetSaveTrajectory(p.ts));
  PetscCall(TSGetTrajectory(p.ts, &trajectory));
  PetscCall(TSTrajectorySetType(trajectory, p.ts, TSTRAJECTORYMEMORY));
  PetscCall(TSSolve(p.ts, p.u));
  if (refused) CheckError(TSAdjointSolve(p.ts), "too dense");
  else {
    PetscCall(TSAdjointSolve(p.ts));
    PetscCall(Compare(&p, lambda, Gradient));
  }
  PetscCall(VecDestroy(&lambda));
  PetscCall(Destroy(&p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscMPIInt ranks;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  for (Form form = STIFF; form <= SPLIT; form++)
    PetscCall(Solves((Program){.form = form, .half = 601, .stiffness = 1e8}));
  PetscCall(Differentiates((Program){.form = SPLIT, .half = 101, .stiffness = 5}, PETSC_FALSE));
  PetscCall(Differentiates((Program){.form = STIFF, .half = 601, .stiffness = 5}, PETSC_FALSE));
  if (ranks == 1) {
    PetscCall(Differentiates((Program){.form = DENSE, .half = 499, .stiffness = 5}, PETSC_FALSE));
    PetscCall(Differentiates((Program){.form = DENSE, .half = 2003, .stiffness = 5}, PETSC_TRUE));
  }
  PetscCall(PetscFinalize());
  return 0;
}
