/* The values of -data. Every rank holds all of them, so a formula can have those of any node. */
#include "problem.h"

static PetscErrorCode Read(const Model *model, const DataFile *file, Domain *domain, double values[])
{
  const PetscInt *cells  = model->box.cells;
  const Wanted    wanted = {
         1, 1, (const char *const *)&file->name, {(int)cells[0], (int)cells[1], (int)cells[2]}, PETSC_FALSE};

  PetscFunctionBegin;
  PetscCall(NodeValuesRead(file->path, &domain->nodes, &wanted, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DataRead(const Model *model, Domain *domain)
{
  Scope *scope = model->scope;

  PetscFunctionBegin;
  for (int k = 0; k < scope->files; k++) {
    uint64_t digest = 0;

    PetscCall(PetscMalloc1(domain->size, &scope->data[k]));
    CallOnRoot(Read(model, &model->data[k], domain, scope->data[k]));
    PetscCallMPI(MPI_Bcast(scope->data[k], (int)domain->size, MPI_DOUBLE, 0, PETSC_COMM_WORLD));
    for (const char *p = model->data[k].name; *p; p++) digest = RandomBits(digest, (unsigned char)*p);
    for (PetscInt i = 0; i < domain->size; i++) digest = RandomBits(digest, BitsFromReal(scope->data[k][i]));
    /* A restart must find unchanged what the equations take from here; the order of the files is free */
    if (ModelFindUse(model, PETSC_FALSE, USES_DATA)) domain->digest += digest;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
