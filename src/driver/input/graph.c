/* From the entries of a file to the edges and nodes that are solved for */
#include "input.h"

static PetscErrorCode RefuseEdge(const char path[], const Entries *entries, const Entry *e, const char cause[])
{
  char line[32] = "", first[16], second[16];

  PetscFunctionBegin;
  if (e->line) (void)snprintf(line, sizeof line, ", line %d", e->line);
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s%s: the edge between %.40s and %.40s has weight %.15g%s", path,
          line, ListedName(entries->name, entries->base, e->row, first),
          ListedName(entries->name, entries->base, e->column, second), e->value, cause);
}

/* Drops self-loops, and turns each edge so that it starts at its lower end */
static PetscErrorCode Orient(const char path[], const GraphOptions *options, Entries *entries, GraphNotes *notes)
{
  size_t count = 0;

  PetscFunctionBegin;
  for (size_t k = 0; k < entries->count; k++) {
    Entry e = entries->entry[k];

    if (e.row == e.column) {
      notes->self_loops += e.value != 0;
      continue;
    }
    if (options->unweighted) e.value = e.value != 0;
    if (e.value < 0)
      PetscCall(
          RefuseEdge(path, entries, &e,
                     "; weights cannot be negative (-graph_weights none ignores them; a Laplacian goes to -matrix)"));
    entries->entry[count++] =
        (Entry){PetscMin(e.row, e.column), PetscMax(e.row, e.column), e.line, (PetscBool)(e.row > e.column), e.value};
  }
  entries->count = count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAgreement(const char path[], const Entries *entries, const Entry *first, const Entry *again)
{
  char cause[200], where[32] = "elsewhere";

  PetscFunctionBegin;
  if (fabs(again->value - first->value) <= 1e-14 * first->value) PetscFunctionReturn(PETSC_SUCCESS);
  if (first->line) (void)snprintf(where, sizeof where, "on line %d", first->line);
  (void)snprintf(cause, sizeof cause, ", but %.15g %s; give %s", first->value, where,
                 first->reversed == again->reversed || entries->mirror
                     ? "-graph_repeats sum, or -graph_weights none"
                     : "-graph_directed, -graph_symmetrize sum|mean|max|min, or -graph_weights none");
  PetscCall(RefuseEdge(path, entries, again, cause));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights, forth and back, of a run of entries that join the same two nodes */
static PetscErrorCode Combine(const char path[], const GraphOptions *options, const Entries *entries, const Entry run[],
                              size_t length, double w[2], GraphNotes *notes)
{
  const PetscBool two_ways = (PetscBool)(!entries->mirror && (options->directed || options->symmetrize));
  Entry           way[2]   = {{0}};
  size_t          seen[2]  = {0};

  PetscFunctionBegin;
  for (const Entry *e = run; e < run + length; e++) {
    const int back = !entries->mirror && e->reversed;

    if (!seen[back]++) way[back] = *e;
    else if (options->sum_repeats) way[back].value += e->value;
    else PetscCall(CheckAgreement(path, entries, &way[back], e));
  }
  if (!two_ways && seen[0] && seen[1])
    PetscCall(CheckAgreement(path, entries, &way[run->reversed], &way[!run->reversed]));
  for (int k = 0; k < 2; k++) w[k] = way[two_ways ? k : !entries->mirror && run->reversed].value;
  if (options->symmetrize) {
    const double choices[] = {0, w[0] + w[1], (w[0] + w[1]) / 2, PetscMax(w[0], w[1]), PetscMin(w[0], w[1])};

    w[0] = w[1] = choices[options->symmetrize];
  }
  if (w[0] > 0 || w[1] > 0) notes->repeats += length - (options->directed && seen[0] && seen[1] ? 2 : 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves one entry for each pair of nodes that is joined. A directed graph's weights against it go to `back`. */
static PetscErrorCode Merge(const char path[], const GraphOptions *options, Entries *entries, double back[],
                            GraphNotes *notes)
{
  size_t count = 0;

  PetscFunctionBegin;
  for (size_t k = 0, end; k < entries->count; k = end) {
    Entry  e    = entries->entry[k];
    double w[2] = {0};

    for (end = k + 1; end < entries->count; end++)
      if (entries->entry[end].row != e.row || entries->entry[end].column != e.column) break;
    PetscCall(Combine(path, options, entries, entries->entry + k, end - k, w, notes));
    if (w[0] == 0 && w[1] == 0) {
      notes->zero_weights += !entries->dense;
      continue;
    }
    if (back) back[count] = w[1];
    e.value                 = w[0];
    entries->entry[count++] = e;
  }
  entries->count = count;
  InputCheck(count, path, "%s", "the graph has no edge between two different nodes");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int FindRoot(int parent[], int i)
{
  while (parent[i] != i) i = parent[i] = parent[parent[i]];
  return i;
}

/* Renumbers the nodes of the largest component and drops the rest. Of equals, the one with the lowest id wins. */
static PetscErrorCode KeepLargestComponent(Entries *entries, double back[], Nodes *nodes, GraphNotes *notes)
{
  const int n = entries->rows;
  int      *parent, *number, largest = 0;
  size_t    count = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(n, &parent, n, &number));
  for (int i = 0; i < n; i++) parent[i] = i;
  for (size_t k = 0; k < entries->count; k++) {
    const int a = FindRoot(parent, entries->entry[k].row), b = FindRoot(parent, entries->entry[k].column);

    parent[PetscMax(a, b)] = PetscMin(a, b);
  }
  for (int i = 0; i < n; i++) number[FindRoot(parent, i)]++;
  for (int i = 1; i < n; i++) {
    notes->components += number[i] > 0;
    if (number[i] > number[largest]) largest = i;
  }
  nodes->count = 0;
  PetscCall(PetscMalloc1(number[largest], &nodes->origin));
  for (int i = 0; i < n; i++) {
    number[i] = FindRoot(parent, i) == largest ? nodes->count++ : -1;
    if (number[i] >= 0) nodes->origin[number[i]] = i;
  }
  for (size_t k = 0; k < entries->count; k++) {
    const Entry e = entries->entry[k];

    if (number[e.row] < 0) continue;
    if (back) back[count] = back[k];
    entries->entry[count++] = (Entry){number[e.row], number[e.column], e.line, e.reversed, e.value};
  }
  entries->count = count;
  PetscCall(PetscFree2(parent, number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(const char path[], const GraphOptions *options, Entries *entries, double back[],
                            Rows *laplacian, Nodes *nodes, GraphNotes *notes)
{
  PetscFunctionBegin;
  PetscCall(Orient(path, options, entries, notes));
  PetscCall(EntriesSort(entries));
  PetscCall(Merge(path, options, entries, back, notes));
  nodes->count = nodes->listed = entries->rows;
  nodes->base                  = entries->base;
  if (!options->all_components) PetscCall(KeepLargestComponent(entries, back, nodes, notes));
  for (size_t k = 0; k < entries->count; k++)
    for (int way = 0; way < (back ? 2 : 1); way++) {
      const double weight = way ? back[k] : entries->entry[k].value;

      notes->edges += weight > 0;
      if (weight > 0 && weight != 1) notes->weighted = PETSC_TRUE;
    }
  PetscCall(BuildLaplacian(entries, back, options->laplacian, nodes, laplacian));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphFromEntries(const char path[], const GraphOptions *options, Entries *entries, Rows *laplacian,
                                Nodes *nodes, GraphNotes *notes)
{
  double        *back = NULL;
  PetscErrorCode code;

  PetscFunctionBegin;
  InputCheck(entries->rows == entries->columns && entries->axes <= 2, path,
             "the matrix has %d rows and %d columns; an adjacency matrix is square", entries->rows, entries->columns);
  InputCheck(entries->mirror >= 0, path, "%s", "a skew-symmetric matrix has negative weights");
  *notes = entries->notes;
  if (options->directed) PetscCall(PetscMalloc1(entries->count + 1, &back));
  code = Build(path, options, entries, back, laplacian, nodes, notes);
  PetscCall(PetscFree(back));
  PetscFunctionReturn(code);
}
