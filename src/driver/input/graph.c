/* From a list of edges to the Laplacian D - W of the largest component */
#include "input.h"

static const char *ListedName(char *const name[], int base, int place, char buffer[16])
{
  if (name) return name[place];
  (void)snprintf(buffer, 16, "%d", base + place);
  return buffer;
}

const char *NodeName(const Nodes *nodes, int i, char buffer[16])
{
  return ListedName(nodes->name, nodes->base, nodes->origin ? nodes->origin[i] : i, buffer);
}

void NodesDestroy(Nodes *nodes)
{
  (void)PetscFree(nodes->origin);
  (void)PetscFree(nodes->name);
  (void)PetscFree(nodes->storage);
}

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
static PetscErrorCode Orient(const char path[], Entries *entries, GraphNotes *notes)
{
  size_t count = 0;

  PetscFunctionBegin;
  for (size_t k = 0; k < entries->count; k++) {
    const Entry e = entries->entry[k];

    if (e.row == e.column) {
      notes->self_loops += e.value != 0;
      continue;
    }
    if (e.value < 0)
      PetscCall(RefuseEdge(path, entries, &e, "; weights cannot be negative (a Laplacian goes to -matrix)"));
    entries->entry[count++] = (Entry){PetscMin(e.row, e.column), PetscMax(e.row, e.column), e.line, e.value};
  }
  entries->count = count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps one of each run of equal edges, unless its weight is zero */
static PetscErrorCode Merge(const char path[], Entries *entries, GraphNotes *notes)
{
  size_t count = 0;

  PetscFunctionBegin;
  for (size_t k = 0, end; k < entries->count; k = end) {
    const Entry e = entries->entry[k];

    for (end = k + 1; end < entries->count; end++) {
      const Entry *again = &entries->entry[end];
      char         cause[160], where[32] = "in the other direction";

      if (again->row != e.row || again->column != e.column) break;
      if (fabs(again->value - e.value) <= 1e-14 * e.value) continue;
      if (e.line) (void)snprintf(where, sizeof where, "on line %d", e.line);
      (void)snprintf(cause, sizeof cause, ", but %.15g %s; the graph is undirected, so the two must agree", e.value,
                     where);
      PetscCall(RefuseEdge(path, entries, again, cause));
    }
    if (e.value == 0) notes->zero_weights += !entries->dense;
    else {
      notes->repeats += end - k - 1;
      entries->entry[count++] = e;
    }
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
static PetscErrorCode KeepLargestComponent(Entries *entries, Nodes *nodes, GraphNotes *notes)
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
  nodes->listed = n;
  PetscCall(PetscMalloc1(number[largest], &nodes->origin));
  for (int i = 0; i < n; i++) {
    number[i] = FindRoot(parent, i) == largest ? nodes->count++ : -1;
    if (number[i] >= 0) nodes->origin[number[i]] = i;
  }
  for (size_t k = 0; k < entries->count; k++) {
    const Entry e = entries->entry[k];

    if (number[e.row] >= 0) entries->entry[count++] = (Entry){number[e.row], number[e.column], e.line, e.value};
  }
  entries->count = count;
  PetscCall(PetscFree2(parent, number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The edges are sorted, so a row receives its lower neighbours, its diagonal and its higher neighbours in order */
static PetscErrorCode BuildLaplacian(const Entries *entries, int n, Rows *rows)
{
  const Entry *e = entries->entry, *end = e + entries->count;
  PetscInt    *next;

  PetscFunctionBegin;
  rows->n = n;
  PetscCall(RowsAllocate(n, n + 2 * entries->count, rows));
  for (const Entry *f = e; f < end; f++) {
    rows->start[f->row + 1]++;
    rows->start[f->column + 1]++;
  }
  for (int i = 0; i < n; i++) rows->start[i + 1] += rows->start[i] + 1;
  PetscCall(PetscMalloc1(n, &next));
  PetscCall(PetscArraycpy(next, rows->start, n));
  for (int i = 0; i < n; i++) {
    const PetscInt diagonal = next[i]++;
    PetscScalar    sum      = 0;

    rows->column[diagonal] = i;
    rows->value[diagonal]  = 0;
    for (; e < end && e->row == i; e++) {
      rows->column[next[i]]         = e->column;
      rows->column[next[e->column]] = i;
      rows->value[next[i]++] = rows->value[next[e->column]++] = -e->value;
    }
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) sum -= rows->value[k];
    rows->value[diagonal] = sum;
  }
  PetscCall(PetscFree(next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphFromEntries(const char path[], Entries *entries, Rows *laplacian, Nodes *nodes, GraphNotes *notes)
{
  PetscFunctionBegin;
  InputCheck(entries->rows == entries->columns, path,
             "the matrix has %d rows and %d columns; an adjacency matrix is square", entries->rows, entries->columns);
  InputCheck(entries->mirror >= 0, path, "%s", "a skew-symmetric matrix has negative weights");
  *notes = entries->notes;
  PetscCall(Orient(path, entries, notes));
  PetscCall(EntriesSort(entries));
  PetscCall(Merge(path, entries, notes));
  PetscCall(KeepLargestComponent(entries, nodes, notes));
  for (size_t k = 0; k < entries->count; k++)
    if (entries->entry[k].value != 1) notes->weighted = PETSC_TRUE;
  nodes->base = entries->base;
  PetscCall(BuildLaplacian(entries, nodes->count, laplacian));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves the names out of the text, which can then be freed */
static PetscErrorCode StoreNames(Entries *entries, Nodes *nodes)
{
  size_t size = 0;
  char  *to;

  PetscFunctionBegin;
  for (int i = 0; i < entries->rows; i++) size += strlen(entries->name[i]) + 1;
  PetscCall(PetscMalloc1(size, &nodes->storage));
  to = nodes->storage;
  for (int i = 0; i < entries->rows; i++) {
    size             = strlen(entries->name[i]) + 1;
    entries->name[i] = (char *)memcpy(to, entries->name[i], size);
    to += size;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadFile(const char path[], Text *text, Entries *entries, Nodes *nodes)
{
  PetscBool found;

  PetscFunctionBegin;
  PetscCall(TextLoad(path, text));
  PetscCall(EntriesRead(text, entries, &found));
  if (!found) {
    PetscCall(ReadEdgeList(text, entries));
    PetscCall(StoreNames(entries, nodes));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphRead(const char path[], Rows *laplacian, Nodes *nodes, GraphNotes *notes)
{
  Text           text    = {0};
  Entries        entries = {0};
  PetscErrorCode code    = ReadFile(path, &text, &entries, nodes);

  TextDestroy(&text);
  if (!code) code = GraphFromEntries(path, &entries, laplacian, nodes, notes);
  nodes->name  = entries.name;
  entries.name = NULL;
  EntriesDestroy(&entries);
  return code;
}
