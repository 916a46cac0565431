/* The linear part A(t) u - b(t) of all species, and the mass matrix */
#include "problem.h"

/* The approximate nanoseconds for each nonzero in a sparse matrix-vector product */
static const double NonzeroCost = 0.8;
/* The approximate nanoseconds for each row in a sparse matrix-vector product */
static const double RowCost = 1;

/* The time of a product with A in nanoseconds, summed over the ranks; 0 if A is NULL */
PetscErrorCode EstimateProductCost(Mat A, double *cost)
{
  MatInfo  info;
  PetscInt rows;

  PetscFunctionBegin;
  *cost = 0;
  if (!A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  PetscCall(MatGetSize(A, &rows, NULL));
  *cost = NonzeroCost * info.nz_used + RowCost * rows;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AssembleMatrix(Mat A)
{
  PetscFunctionBegin;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces K by its Kronecker product with the identity */
static PetscErrorCode Interleave(PetscInt fields, Mat *K)
{
  PetscInt first, end, count = 0;
  MatInfo  info;
  Rows     rows = {0};

  PetscFunctionBegin;
  if (fields == 1) PetscFunctionReturn(PETSC_SUCCESS);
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
        rows.value[count]  = value[k];
      }
      rows.start[++rows.n] = count;
    }
    PetscCall(MatRestoreRow(*K, i, &length, &column, &value));
  }
  PetscCall(MatDestroy(K));
  PetscCall(RowsToMat(&rows, fields, K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the nonzero pattern of X to that of Y, and keeps the values of Y */
PetscErrorCode AddNonzeroPattern(Mat Y, Mat X)
{
  Mat zero;

  PetscFunctionBegin;
  PetscCall(MatDuplicate(X, MAT_DO_NOT_COPY_VALUES, &zero));
  PetscCall(MatAXPY(Y, 1, zero, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&zero));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Off a grid: multiplies the rows of each species by its diffusion */
static PetscErrorCode ScaleRows(const Model *model, PetscReal t, Mat A)
{
  Vec scale;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, NULL, &scale));
  ScopeMove(model->scope, t, NULL, NULL);
  for (PetscInt k = 0; k < model->fields; k++) {
    Formula     *f = model->species[k].diffusion[0];
    const double D = ScopeEvaluate(model->scope, f);

    ModelCheck(!f || (D >= 0 && isfinite(D)), model->name, f->line, "%s is %.6g at t = %.6g", f->name, D, (double)t);
    PetscCall(VecStrideSet(scale, k, D));
  }
  PetscCall(MatDiagonalScale(A, scale, NULL));
  PetscCall(VecDestroy(&scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateOnGrid(Linear *linear)
{
  const Model *model  = linear->model;
  Rows         rows   = {0};
  PetscReal    peclet = 0;

  PetscFunctionBegin;
  CallOnEach(GridGetRows(model, linear->domain, linear->time, &rows, &peclet));
  PetscCall(RowsToMat(&rows, model->fields, &linear->A));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &peclet, 1, MPIU_REAL, MPI_MAX, PETSC_COMM_WORLD));
  if (peclet > 2)
    Warn("%s: |velocity| * h / diffusion reaches %.3g; above 2 a steep front oscillates, so refine -grid or add "
         "diffusion",
         model->name, (double)peclet);
  for (const Species *s = model->species; s < model->species + model->fields; s++)
    for (int side = 0; side < 2 * model->box.dim; side++) {
      const Formula *data = s->boundary[side].data;

      if (data && (data->uses || data->value != 0)) linear->sources = PETSC_TRUE;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the matrices of a network */
PetscErrorCode LinearCreate(const Model *model, Domain *domain, Linear *linear)
{
  PetscFunctionBegin;
  *linear   = (Linear){.model = model, .domain = domain, .A = domain->K, .M = domain->M};
  domain->K = domain->M = NULL;
  for (PetscInt f = 0; f < model->fields; f++)
    if (SpeciesOperatorUses(&model->species[f]) & USES_TIME) linear->varies = PETSC_TRUE;
  if (domain->dm) PetscFunctionReturn(CreateOnGrid(linear));
  if (linear->M) {
    PetscCall(AddNonzeroPattern(linear->A, linear->M));
    PetscCall(Interleave(model->fields, &linear->M));
  }
  PetscCall(Interleave(model->fields, &linear->A));
  if (linear->varies) PetscCall(MatDuplicate(linear->A, MAT_COPY_VALUES, &linear->unit));
  PetscCall(ScaleRows(model, linear->time, linear->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSetTime(Linear *linear, PetscReal t)
{
  Rows      rows = {0};
  PetscReal peclet;
  PetscInt  first;

  PetscFunctionBegin;
  if (!linear->varies || t == linear->time) PetscFunctionReturn(PETSC_SUCCESS);
  linear->time = t;
  if (linear->unit) {
    PetscCall(MatCopy(linear->unit, linear->A, SAME_NONZERO_PATTERN));
    PetscCall(ScaleRows(linear->model, t, linear->A));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  CallOnEach(GridGetRows(linear->model, linear->domain, t, &rows, &peclet));
  PetscCall(MatGetOwnershipRange(linear->A, &first, NULL));
  for (PetscInt i = 0, row = first; i < rows.n; i++, row++)
    PetscCall(MatSetValues(linear->A, 1, &row, rows.start[i + 1] - rows.start[i], rows.column + rows.start[i],
                           rows.value + rows.start[i], INSERT_VALUES));
  RowsDestroy(&rows);
  PetscCall(AssembleMatrix(linear->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = A u - b, to which the vector `plus` is added unless it is NULL */
PetscErrorCode LinearApply(Linear *linear, PetscReal t, Vec u, Vec plus, Vec y)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(LinearSetTime(linear, t));
  PetscCall(plus ? MatMultAdd(linear->A, u, plus, y) : MatMult(linear->A, u, y));
  if (!linear->sources) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArray(y, &values));
  PetscCall(GridSubtractSources(linear->model, linear->domain, t, values));
  PetscCall(VecRestoreArray(y, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearDestroy(Linear *linear)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&linear->A));
  PetscCall(MatDestroy(&linear->M));
  PetscCall(MatDestroy(&linear->unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}
