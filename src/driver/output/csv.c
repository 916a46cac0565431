/* Values and node names as CSV */
#include "output.h"

void PutCell(FILE *file, const char name[])
{
  const PetscBool quoted = (PetscBool)(strpbrk(name, ",;|\t \"#%/=") != NULL);

  if (quoted) (void)fputc('"', file);
  if (NameNeedsApostrophe(name)) (void)fputc('\'', file);
  for (; *name; name++) {
    if (*name == '"') (void)fputc('"', file);
    (void)fputc(*name, file);
  }
  if (quoted) (void)fputc('"', file);
}

static void PutRows(FILE *file, const Snapshot *snapshot, PetscInt fields)
{
  char buffer[16];

  (void)fputs("node", file);
  for (PetscInt f = 0; f < fields; f++) (void)fprintf(file, ",%s", snapshot->settings->model.scope->field[f]);
  (void)fputc('\n', file);
  for (int i = 0; i < snapshot->domain->nodes.count; i++) {
    PutCell(file, NodeName(&snapshot->domain->nodes, i, buffer));
    for (PetscInt f = 0; f < fields; f++)
      (void)fprintf(file, ",%.17g", (double)PetscRealPart(snapshot->values[i * fields + f]));
    (void)fputc('\n', file);
  }
}

void WriteTable(FILE *file, const void *ctx)
{
  const Snapshot *snapshot = (const Snapshot *)ctx;

  PutRows(file, snapshot, snapshot->settings->model.fields);
}

void WriteNames(FILE *file, const void *ctx)
{
  PutRows(file, (const Snapshot *)ctx, 0);
}
