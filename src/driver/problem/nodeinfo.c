/*
  What is known of a network's nodes beyond its matrix: their places, ids and degrees, and the figures of -graph_info
*/
#include <slepceps.h>
#include "problem.h"

enum { COLUMN_NODE = 3, COLUMN_DEGREE, COLUMNS };

static PetscErrorCode ReadCoordinates(const char path[], Domain *domain)
{
  static const char *const axes[] = {"x|lon|lng|long|longitude", "y|lat|latitude", "z"};
  const Wanted             wanted = {2, 3, axes, {0}, PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(3 * (size_t)domain->nodes.count, &domain->coordinates));
  PetscCall(NodeValuesRead(path, &domain->nodes, &wanted, domain->coordinates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On rank 0. A restart must find unchanged what the equations take from here. */
static void Tabulate(const Model *model, Domain *domain, PetscScalar table[])
{
  static const unsigned uses[COLUMNS] = {USES_X, USES_X << 1, USES_X << 2, USES_NODE, USES_DEGREE | USES_OPERATOR};
  const Nodes          *nodes         = &domain->nodes;
  char                  buffer[16];
  int64_t               id;

  for (int i = 0; i < nodes->count; i++) {
    PetscScalar *row = table + (size_t)i * COLUMNS;

    for (int d = 0; d < 3; d++) row[d] = domain->coordinates ? domain->coordinates[3 * (size_t)i + d] : 0;
    row[COLUMN_NODE]   = ParseIndex(NodeName(nodes, i, buffer), &id) ? (double)id : -1;
    row[COLUMN_DEGREE] = nodes->degree ? nodes->degree[i] : 0;
  }
  for (int j = 0; j < COLUMNS; j++)
    for (int i = ModelFindUse(model, PETSC_FALSE, uses[j]) ? 0 : nodes->count; i < nodes->count; i++)
      domain->digest = RandomBits(domain->digest, BitsFromReal(PetscRealPart(table[(size_t)i * COLUMNS + j])));
}

/* Reads -coordinates, and gives each rank the sites of its nodes if formulas may ask for them */
PetscErrorCode NetworkLocateNodes(const Settings *s, Domain *domain)
{
  Vec          mine, all;
  PetscScalar *table;

  PetscFunctionBegin;
  if (*s->coordinates) CallOnRoot(ReadCoordinates(s->coordinates, domain));
  if (!s->model.lines) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DomainCreateVector(domain, COLUMNS, &mine));
  PetscCall(DomainCreateNatural(mine, PETSC_TRUE, &all));
  PetscCall(VecGetArrayWrite(all, &table));
  if (IsRoot()) Tabulate(&s->model, domain, table);
  PetscCall(VecRestoreArrayWrite(all, &table));
  PetscCall(DomainReorder(domain, mine, all, SCATTER_REVERSE));
  PetscCall(PetscMalloc1(domain->owned, &domain->site));
  PetscCall(VecGetArray(mine, &table));
  for (PetscInt i = 0; i < domain->owned; i++) {
    double x[COLUMNS];

    for (int j = 0; j < COLUMNS; j++) x[j] = PetscRealPart(table[i * COLUMNS + j]);
    domain->site[i] = (Site){{x[0], x[1], x[2]}, x[COLUMN_NODE], x[COLUMN_DEGREE], (double)domain->natural[i]};
  }
  PetscCall(VecRestoreArray(mine, &table));
  PetscCall(VecDestroy(&mine));
  PetscCall(VecDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The figures of the paper's table of networks, whose |E| counts each edge in both directions */
PetscErrorCode NetworkViewInfo(const Settings *s, const Domain *domain)
{
  const PetscBool symmetric =
      (PetscBool)(!s->graph_options.directed && s->graph_options.laplacian <= LAPLACIAN_NORMALIZED);
  EPS         eps;
  MatInfo     info;
  PetscInt    converged;
  PetscScalar lambda;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(domain->K, MAT_GLOBAL_SUM, &info));
  PetscCall(EPSCreate(PETSC_COMM_WORLD, &eps));
  PetscCall(EPSSetOperators(eps, domain->K, NULL));
  PetscCall(EPSSetProblemType(eps, symmetric ? EPS_HEP : EPS_NHEP));
  PetscCall(EPSSetWhichEigenpairs(eps, EPS_LARGEST_REAL));
  PetscCall(EPSSetTolerances(eps, 1e-6, 10000));
  PetscCall(EPSSetFromOptions(eps));
  PetscCall(EPSSolve(eps));
  PetscCall(EPSGetConverged(eps, &converged));
  UserCheck(converged, "the largest eigenvalue did not converge; try -eps_ncv 64 or -eps_tol 1e-3");
  PetscCall(EPSGetEigenvalue(eps, 0, &lambda, NULL));
  PetscCall(EPSDestroy(&eps));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "n: %" PetscInt_FMT "\n|E|: %.0f\nlambda_max: %.5e\n", domain->size,
                        info.nz_used - domain->size, (double)PetscRealPart(lambda)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
