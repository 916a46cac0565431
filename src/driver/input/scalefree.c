/*
  A random scale-free graph by preferential attachment (Barabasi and Albert, 1999).

  It starts as a complete graph on links + 1 nodes. Each further node joins `links` different earlier ones, each the
  end of an edge picked at random, and so chosen in proportion to its degree.
*/
#include "input.h"

static PetscBool IsLinked(const Entries *entries, size_t first, int node)
{
  for (size_t k = first; k < entries->count; k++)
    if (entries->entry[k].column == node) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode GenerateScaleFree(PetscInt n, PetscInt links, PetscInt seed, Entries *entries)
{
  const Text     place  = {.path = "-scale_free"};
  const uint64_t stream = RandomBits((uint64_t)seed, 1);
  uint64_t       draws  = 0;

  PetscFunctionBegin;
  entries->rows = entries->columns = (int)n;
  entries->base                    = 1;
  for (int i = 1; i <= links; i++)
    for (int j = 0; j < i; j++) PetscCall(EntriesAdd(entries, &place, i, j, 1));
  for (int i = (int)links + 1; i < n; i++) {
    const size_t earlier = entries->count;

    while (entries->count < earlier + links) {
      const uint64_t end  = RandomBits(stream, draws++) % (2 * earlier);
      const int      node = end % 2 ? entries->entry[end / 2].row : entries->entry[end / 2].column;

      if (!IsLinked(entries, earlier, node)) PetscCall(EntriesAdd(entries, &place, i, node, 1));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
