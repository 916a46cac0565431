/* How the user calls the nodes */
#include "input.h"

const char *ListedName(char *const name[], int base, int place, char buffer[16])
{
  if (name) return name[place];
  (void)snprintf(buffer, 16, "%d", base + place);
  return buffer;
}

const char *NodeName(const Nodes *nodes, int i, char buffer[16])
{
  return ListedName(nodes->name, nodes->base, nodes->origin ? nodes->origin[i] : i, buffer);
}

/* By a search through all; -1 if no node that is solved for has the name */
int NodeFind(const Nodes *nodes, const char name[])
{
  int64_t         id, other;
  const PetscBool integer = ParseIndex(name, &id);
  char            buffer[16];

  for (int i = 0; i < nodes->count; i++) {
    const char *known = NodeName(nodes, i, buffer);

    if (integer ? ParseIndex(known, &other) && other == id : !strcmp(known, name)) return i;
  }
  return -1;
}

/* A spreadsheet would run a name that starts so, and shows it as text after an apostrophe */
PetscBool NameNeedsApostrophe(const char name[])
{
  const char *first = name + strspn(name, "' \t");
  double      x;

  return (PetscBool)(*first && strchr("=+-@", *first) && !ParseReal(name, &x));
}

void NodesDestroy(Nodes *nodes)
{
  (void)PetscFree(nodes->origin);
  (void)PetscFree(nodes->name);
  (void)PetscFree(nodes->storage);
  (void)PetscFree(nodes->degree);
}
