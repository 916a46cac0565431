/* A graph or a user's matrix: read on rank 0, distributed, and partitioned */
#include "problem.h"

/* Dropping this fraction of the nodes, outside the largest component, gets a warning */
#define DROPPED_NODES_WARNING_FRACTION 0.1
/* The memory that is assumed for the warning. It is that of a grid in 1D; most networks need more. */
#define BYTES_PER_UNKNOWN 1000.

static PetscErrorCode Generate(const Settings *s, Rows *rows, Nodes *nodes, GraphNotes *notes)
{
  Entries entries = {0};

  PetscFunctionBegin;
  PetscCall(GenerateScaleFree(s->scale_free[0], s->scale_free[1], s->scale_free[2], &entries));
  PetscCall(GraphFromEntries("-scale_free", &s->graph_options, &entries, rows, nodes, notes));
  EntriesDestroy(&entries);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadGraph(const Settings *s, Rows *rows, Nodes *nodes)
{
  GraphNotes notes = {0};

  PetscFunctionBegin;
  if (*s->graph) PetscCall(GraphRead(s->graph, &s->graph_options, rows, nodes, &notes));
  else PetscCall(Generate(s, rows, nodes, &notes));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "graph: %d nodes, %zu edges, %s%s\n", nodes->count, notes.edges,
                        notes.weighted ? "weighted" : "unweighted", s->graph_options.directed ? ", directed" : ""));
  if (notes.adjacency) PetscCall(PetscPrintf(PETSC_COMM_SELF, "format: adjacency matrix\n"));
  if (notes.header_line) PetscCall(PetscPrintf(PETSC_COMM_SELF, "header: up to line %d\n", notes.header_line));
  if (notes.weight_column) PetscCall(PetscPrintf(PETSC_COMM_SELF, "weights: column %d\n", notes.weight_column));
  if (notes.repeats && !notes.adjacency)
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "merged: %zu reversed or repeated edge(s)\n", notes.repeats));
  if (notes.self_loops) PetscCall(PetscPrintf(PETSC_COMM_SELF, "dropped: %zu self-loop(s)\n", notes.self_loops));
  if (notes.zero_weights)
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "dropped: %zu edge(s) of weight 0\n", notes.zero_weights));
  if (notes.components)
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "dropped: %d node(s) in %d smaller component(s)\n",
                          nodes->listed - nodes->count, notes.components));
  if (nodes->listed - nodes->count >= DROPPED_NODES_WARNING_FRACTION * nodes->listed)
    Warn("%s: %d of %d nodes are outside the largest component, and were dropped; check how the file was read, or give "
         "-graph_components all",
         s->graph, nodes->listed - nodes->count, nodes->listed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadMatrices(const Settings *s, Rows *K, Rows *M, Nodes *nodes)
{
  PetscFunctionBegin;
  PetscCall(RowsRead(s->matrix, K));
  nodes->count = nodes->listed = (int)K->n;
  nodes->base                  = K->base;
  if (!*s->mass) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RowsRead(s->mass, M));
  InputCheck(M->n == K->n, s->mass, "the mass matrix has %d rows, but %s has %d", (int)M->n, s->matrix, (int)K->n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static uint64_t Digest(const Rows *rows, uint64_t digest)
{
  for (PetscInt i = 0; i < rows->n; i++)
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
      digest = RandomBits(digest, (uint64_t)i << 32 | (uint64_t)rows->column[k]);
      digest = RandomBits(digest, BitsFromReal(PetscRealPart(rows->value[k])));
    }
  return digest;
}

/* Sends each rank its range of rank 0's rows */
static PetscErrorCode ScatterRows(const Rows *all, PetscLayout layout, Rows *mine)
{
  PetscMPIInt size, *counts, *offsets, count;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(PetscCalloc2(size, &counts, size, &offsets));
  for (PetscMPIInt r = 0; r < size; r++) {
    offsets[r] = (PetscMPIInt)layout->range[r];
    counts[r]  = (PetscMPIInt)(layout->range[r + 1] - layout->range[r]);
  }
  mine->n = layout->n;
  PetscCall(PetscCalloc1(mine->n + 1, &mine->start));
  PetscCallMPI(MPI_Scatterv(all->start, counts, offsets, MPIU_INT, mine->start, (PetscMPIInt)mine->n, MPIU_INT, 0,
                            PETSC_COMM_WORLD));
  for (PetscMPIInt r = 0; r < size && all->start; r++) {
    offsets[r] = (PetscMPIInt)all->start[layout->range[r]];
    counts[r]  = (PetscMPIInt)all->start[layout->range[r + 1]] - offsets[r];
  }
  PetscCallMPI(MPI_Scatter(counts, 1, MPI_INT, &count, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  for (PetscInt i = mine->n - 1; i >= 0; i--) mine->start[i] -= mine->start[0];
  mine->start[mine->n] = count;
  PetscCall(PetscMalloc1(count + 1, &mine->column));
  PetscCall(PetscMalloc1(count + 1, &mine->value));
  PetscCallMPI(
      MPI_Scatterv(all->column, counts, offsets, MPIU_INT, mine->column, count, MPIU_INT, 0, PETSC_COMM_WORLD));
  PetscCallMPI(
      MPI_Scatterv(all->value, counts, offsets, MPIU_SCALAR, mine->value, count, MPIU_SCALAR, 0, PETSC_COMM_WORLD));
  PetscCall(PetscFree2(counts, offsets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Distribute(const Rows *all, PetscInt size, Mat *K)
{
  PetscLayout layout;
  Rows        mine = {0};

  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(PETSC_COMM_WORLD, PETSC_DECIDE, size, 1, &layout));
  PetscCall(ScatterRows(all, layout, &mine));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscCall(RowsToMat(&mine, 1, K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Debian 12's PETSc with 64-bit indices is linked to a Scotch with 32-bit ones, and would hand it garbage */
static PetscErrorCode AvoidUnfitScotch(MatPartitioning partitioner)
{
  PetscBool scotch;
  int (*index_size)(void) = NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)partitioner, MATPARTITIONINGPTSCOTCH, &scotch));
  if (scotch) PetscCall(PetscDLSym(NULL, "SCOTCH_numSizeof", (void **)&index_size));
  if (!index_size || index_size() == (int)sizeof(PetscInt)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "partition: by id, as this PETSc and its PT-Scotch have different index sizes\n"));
  PetscCall(MatPartitioningSetType(partitioner, MATPARTITIONINGCURRENT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves the rows and columns of K so that few edges join two ranks, and tells which rows came to this one */
static PetscErrorCode Partition(Mat *K, IS *rows)
{
  MatPartitioning partitioner;
  IS              destination;
  Mat             moved;

  PetscFunctionBegin;
  PetscCall(MatPartitioningCreate(PETSC_COMM_WORLD, &partitioner));
  PetscCall(MatPartitioningSetAdjacency(partitioner, *K));
  PetscCall(MatPartitioningSetFromOptions(partitioner));
  PetscCall(AvoidUnfitScotch(partitioner));
  PetscCall(MatPartitioningApply(partitioner, &destination));
  PetscCall(MatPartitioningDestroy(&partitioner));
  PetscCall(ISBuildTwoSided(destination, NULL, rows));
  PetscCall(ISDestroy(&destination));
  PetscCall(ISSort(*rows));
  PetscCall(MatCreateSubMatrix(*K, *rows, *rows, MAT_INITIAL_MATRIX, &moved));
  PetscCall(MatDestroy(K));
  *K = moved;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A user's matrix keeps its order: it need not be symmetric, which partitioners ask for */
static PetscErrorCode Place(const Settings *s, Domain *domain)
{
  PetscMPIInt     size;
  IS              rows;
  const PetscInt *index;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  UserCheck(size <= domain->size, "%d ranks are too many for %" PetscInt_FMT " nodes", size, domain->size);
  /* Partitioners leave ranks empty when there are only a few nodes for each */
  if (s->kind == DOMAIN_GRAPH && size > 1 && domain->size / size >= 16) PetscCall(Partition(&domain->K, &rows));
  else PetscCall(MatGetOwnershipIS(domain->K, &rows, NULL));
  PetscCall(ISGetLocalSize(rows, &domain->owned));
  PetscCall(PetscMalloc1(domain->owned, &domain->natural));
  PetscCall(ISGetIndices(rows, &index));
  PetscCall(PetscArraycpy(domain->natural, index, domain->owned));
  PetscCall(ISRestoreIndices(rows, &index));
  PetscCall(ISDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NetworkCreate(const Settings *s, PetscBool keep_edges, Domain *domain)
{
  Rows *K = &domain->edges, M = {0};

  PetscFunctionBegin;
  if (s->kind == DOMAIN_GRAPH) CallOnRoot(LoadGraph(s, K, &domain->nodes));
  else CallOnRoot(LoadMatrices(s, K, &M, &domain->nodes));
  domain->size   = K->n;
  domain->digest = Digest(&M, Digest(K, 0));
  PetscCallMPI(MPI_Bcast(&domain->size, 1, MPIU_INT, 0, PETSC_COMM_WORLD));
  PetscCall(WarnOfMemory(BYTES_PER_UNKNOWN * domain->size * s->model.fields, "the network"));
  PetscCall(Distribute(K, domain->size, &domain->K));
  if (*s->mass) PetscCall(Distribute(&M, domain->size, &domain->M));
  RowsDestroy(&M);
  PetscCall(PetscFree(K->value));
  if (!keep_edges) RowsDestroy(K);
  PetscCall(Place(s, domain));
  PetscFunctionReturn(PETSC_SUCCESS);
}
