/* Two fields as a VecNest, with a MatNest for the Jacobian: m u' + K u = 0 and m v' + K v = c (u - v), from u = v */
// TEST ranks=1,2
#include "modes.h"

static struct {
  Mat    K, blocks[4];
  double mass[2], coupling;
} Fields;

static PetscErrorCode Residual(TS ts, PetscReal t, Vec u, Vec udot, Vec r, void *context)
{
  Vec *x, *rate, *f;

  PetscFunctionBegin;
  PetscCall(VecNestGetSubVecs(u, NULL, &x));
  PetscCall(VecNestGetSubVecs(udot, NULL, &rate));
  PetscCall(VecNestGetSubVecs(r, NULL, &f));
  for (int i = 0; i < 2; i++) {
    PetscCall(MatMult(Fields.K, x[i], f[i]));
    PetscCall(VecAXPY(f[i], Fields.mass[i], rate[i]));
  }
  PetscCall(VecAXPBYPCZ(f[1], Fields.coupling, -Fields.coupling, 1, x[1], x[0]));
  PetscCall(VecScale(r, -1)); /* through the nest, which then knows that it has changed */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only the blocks are touched */
static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J, Mat P, void *context)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    PetscCall(MatCopy(Fields.K, Fields.blocks[3 * i], SAME_NONZERO_PATTERN));
    PetscCall(MatShift(Fields.blocks[3 * i], shift * Fields.mass[i] + i * Fields.coupling));
    PetscCall(MatScale(Fields.blocks[3 * i], -1));
  }
  PetscCall(MatZeroEntries(Fields.blocks[2]));
  PetscCall(MatShift(Fields.blocks[2], Fields.coupling));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* a holds the two masses, the coupling, and a fixed step or 0 */
static PetscErrorCode Nested(const double a[])
{
  Mat     J;
  Vec     u, parts[2];
  TS      ts;
  TSAdapt adapt;

  PetscFunctionBegin;
  Fields.mass[0] = a[0], Fields.mass[1] = a[1], Fields.coupling = a[2];
  PetscCall(Stiffness(2000, &Fields.K));
  for (int i = 0; i < 4; i++)
    if (i != 1) PetscCall(MatDuplicate(Fields.K, MAT_COPY_VALUES, &Fields.blocks[i]));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, Fields.blocks, &J));
  PetscCall(MatNestSetVecType(J, VECNEST));
  PetscCall(MatCreateVecs(Fields.K, &parts[0], &parts[1]));
  for (int i = 0; i < 2; i++) PetscCall(SetModes(parts[i]));
  PetscCall(VecCreateNest(PETSC_COMM_WORLD, 2, NULL, parts, &u));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetIFunction(ts, NULL, Residual, NULL));
  PetscCall(TSSetIJacobian(ts, J, J, Jacobian, NULL));
  PetscCall(TSSetMaxTime(ts, 0.05));
  PetscCall(TSSetMaxSteps(ts, 1000));
  PetscCall(TSSetTimeStep(ts, a[3] ? a[3] : 1e-4));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetTolerances(ts, 1e-7, NULL, 1e-7, NULL));
  PetscCall(TSGetAdapt(ts, &adapt));
  if (a[3]) PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  for (int i = 0; i < 2; i++) PetscCall(CheckModes(parts[i], 100 / a[i], 1e-5));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&parts[i]));
  for (int i = 0; i < 4; i++) PetscCall(MatDestroy(&Fields.blocks[i]));
  PetscCall(MatDestroy(&Fields.K));
  PetscCall(MatDestroy(&J));
  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"nest", Nested, {3, 3, 500}},
    {"nest-unit-mass", Nested, {1, 1, 20}},
    {"nest-two-masses", Nested, {0.5, 4, 0}},
    {"nest-fixed", Nested, {3, 3, 500, 0.01}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
