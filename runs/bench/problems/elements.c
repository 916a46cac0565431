/* M u' = -0.1 K u + 8 M u (1 - u) with quadratic elements in the unit cube, and u = 0 on the face x = 0 */
#include "problems.h"

/* The TS owns these */
static Mat M, K;
static Vec Work;

/* Entry (i, j) of the mass or the stiffness matrix on a line of `size` nodes */
static PetscReal Line(PetscBool stiffness, PetscInt size, PetscInt i, PetscInt j)
{
  static const PetscReal element[2][3][3] = {{{4, 2, -1}, {2, 16, 2}, {-1, 2, 4}},
                                             {{7, -8, 1}, {-8, 16, -8}, {1, -8, 7}}};
  const PetscReal        h                = 2.0 / (size - 1);
  PetscReal              sum              = 0;

  for (PetscInt first = PetscMax(0, i / 2 * 2 - 2); first <= PetscMin(i, size - 3); first += 2)
    if (i <= first + 2 && j >= first && j <= first + 2) sum += element[stiffness][i - first][j - first];
  return stiffness ? sum / (3 * h) : sum * h / 30;
}

static PetscErrorCode AssembleRow(PetscInt size, PetscInt row, const PetscInt at[3])
{
  PetscInt    columns[125], count = 0;
  PetscScalar mass[125], stiffness[125];

  PetscFunctionBegin;
  for (int near = 0; near < 125; near++) {
    const PetscInt to[] = {at[0] + near % 5 - 2, at[1] + near / 5 % 5 - 2, at[2] + near / 25 - 2};
    PetscReal      m[3], k[3];

    for (int d = 0; d < 3; d++)
      m[d] = Line(PETSC_FALSE, size, at[d], to[d]), k[d] = Line(PETSC_TRUE, size, at[d], to[d]);
    if (m[0] * m[1] * m[2] == 0) continue;
    columns[count]     = to[0] + size * (to[1] + size * to[2]);
    mass[count]        = m[0] * m[1] * m[2];
    stiffness[count++] = 0.1 * (k[0] * m[1] * m[2] + m[0] * k[1] * m[2] + m[0] * m[1] * k[2]);
  }
  PetscCall(MatSetValues(M, 1, &row, count, columns, mass, INSERT_VALUES));
  PetscCall(MatSetValues(K, 1, &row, count, columns, stiffness, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(TS ts, PetscReal t, Vec u, Vec udot, Vec r, void *context)
{
  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(Work, u, u));
  PetscCall(VecAXPBYPCZ(Work, 1, -8, 8, udot, u));
  PetscCall(MatMult(M, Work, r));
  PetscCall(MatMultAdd(K, u, r, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat J, Mat P, void *context)
{
  PetscFunctionBegin;
  PetscCall(VecSet(Work, shift - 8));
  PetscCall(VecAXPY(Work, 16, u));
  PetscCall(MatCopy(M, P, SAME_NONZERO_PATTERN));
  PetscCall(MatDiagonalScale(P, NULL, Work));
  PetscCall(MatAXPY(P, 1, K, SAME_NONZERO_PATTERN));
  if (J != P) PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
  if (J != P) PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode HandOver(TS ts, const char name[], PetscObject object)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectCompose((PetscObject)ts, name, object));
  PetscCall(PetscObjectDereference(object));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Elements(TS ts, PetscInt size, Vec *u)
{
  const PetscInt n = size * size * size;
  PetscInt       first, end, *face, count = 0;
  PetscScalar   *a;
  Mat            J;

  PetscFunctionBegin;
  PetscCheck(size % 2 && size >= 7, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-grid must be odd, and at least 7");
  for (int k = 0; k < 2; k++)
    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 125, NULL, 100, NULL, k ? &K : &M));
  PetscCall(MatCreateVecs(M, u, &Work));
  PetscCall(VecGetOwnershipRange(*u, &first, &end));
  PetscCall(PetscMalloc1(end - first, &face));
  PetscCall(VecGetArray(*u, &a));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt at[]   = {row % size, row / size % size, row / size / size};
    PetscReal      square = 0;

    PetscCall(AssembleRow(size, row, at));
    for (int d = 0; d < 3; d++) square += PetscSqr(at[d] / (size - 1.0) - (d ? 0.45 : 0.6));
    a[row - first] = at[0] ? PetscExpReal(-30 * square) : 0;
    if (!at[0]) face[count++] = row;
  }
  PetscCall(VecRestoreArray(*u, &a));
  for (int k = 0; k < 2; k++) {
    Mat A = k ? K : M;

    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatSetOption(A, MAT_KEEP_NONZERO_PATTERN, PETSC_TRUE));
    PetscCall(MatZeroRows(A, count, face, k, NULL, NULL));
    PetscCall(HandOver(ts, k ? "stiffness" : "mass", (PetscObject)A));
  }
  PetscCall(PetscFree(face));
  PetscCall(HandOver(ts, "work", (PetscObject)Work));
  PetscCall(MatDuplicate(K, MAT_COPY_VALUES, &J));
  PetscCall(TSSetIFunction(ts, NULL, Residual, NULL));
  PetscCall(TSSetIJacobian(ts, J, J, Jacobian, NULL));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}
