/* The search for the nonzero pattern, on f = -u + B u for a random sparse B: it finds every entry, and few others */
// TEST ranks=1,2
#include "cases.h"
#include "ts/exprkimpl.h"

enum { SIZE, ROW_LENGTH };

static PetscErrorCode Function(TS ts, PetscReal t, Vec u, Vec f, void *B)
{
  PetscFunctionBegin;
  PetscCall(MatMult((Mat)B, u, f));
  PetscCall(VecAXPY(f, -1, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Row i has 1 + i % length entries. The first and the last column are among them. */
static PetscErrorCode CreateMatrix(PetscInt n, PetscInt length, Mat *B)
{
  PetscInt first, end;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, length, NULL, length, NULL, B));
  PetscCall(MatGetOwnershipRange(*B, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    uint32_t state = (uint32_t)i;

    for (PetscInt k = 0; k <= i % length; k++) {
      state = 1664525 * state + 1013904223;
      PetscCall(MatSetValue(*B, i, k ? (PetscInt)(state >> 8) % n : n - 1 - i, 1.0 / length, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*B, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Search(const double a[])
{
  MatInfo   exact, found, both;
  PetscReal calls;
  Problem  *p;
  Mat       B, pattern;
  Vec       u;
  TS        ts;

  PetscFunctionBegin;
  PetscCall(CreateMatrix((PetscInt)a[SIZE], (PetscInt)a[ROW_LENGTH], &B));
  PetscCall(MatCreateVecs(B, &u, NULL));
  PetscCall(VecSet(u, 1));
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSEXPRK));
  PetscCall(TSSetRHSFunction(ts, NULL, Function, B));
  PetscCall(TSSetMaxSteps(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSolve(ts, u));
  p = &((TS_ExpRK *)ts->data)->problem;
  PetscCall(PatternDetect(p, ProblemStart(p), 1, PATTERN_MAX_CALLS, &pattern, &calls));
  Check(pattern);
  PetscCall(MatSetOption(B, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatShift(B, 1));
  PetscCall(MatGetInfo(B, MAT_GLOBAL_SUM, &exact));
  PetscCall(MatGetInfo(pattern, MAT_GLOBAL_SUM, &found));
  PetscCall(MatAXPY(B, 1, pattern, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatGetInfo(B, MAT_GLOBAL_SUM, &both));
  Check(both.nz_used == found.nz_used);
  CheckBelow(found.nz_used, 1.05 * exact.nz_used);
  PetscCall(MatDestroy(&pattern));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"one-entry", Search, {1147, 1}}, /* the product of the first two primes */
    {"short-rows", Search, {1148, 5}},
    {"three-primes", Search, {50000, 3}},
    {"long-rows", Search, {3000, 40}}, /* the first prime is dropped, and the others take several words */
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
