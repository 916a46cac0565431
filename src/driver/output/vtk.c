/*
  VTK's XML files with raw appended data: an image for a grid, lines for a graph.

  PETSc's VTK viewer has no form for a graph, and stores three coordinates for each point of a grid.
*/
#include "output.h"

/* Every array holds 8-byte items, after an 8-byte length */
static void Declare(FILE *file, const char type[], const char name[], int components, uint64_t items, uint64_t *offset)
{
  (void)fprintf(file,
                "<DataArray type=\"%s\" Name=\"%s\" NumberOfComponents=\"%d\" format=\"appended\" offset=\"%llu\"/>\n",
                type, name, components, (unsigned long long)*offset);
  *offset += 8 + 8 * items;
}

static void PutInteger(FILE *file, int64_t k)
{
  (void)fwrite(&k, sizeof k, 1, file);
}

static void PutReal(FILE *file, double x)
{
  (void)fwrite(&x, sizeof x, 1, file);
}

static void Open(FILE *file, const char type[])
{
  (void)fprintf(
      file, "<?xml version=\"1.0\"?>\n<VTKFile type=\"%s\" version=\"1.0\" byte_order=\"%s\" header_type=\"UInt64\">\n",
      type, PetscBinaryBigEndian() ? "BigEndian" : "LittleEndian");
}

static void WriteFieldData(FILE *file, const Snapshot *snapshot)
{
  static const char form[] =
      "<DataArray type=\"Float64\" Name=\"%s\" NumberOfTuples=\"1\" format=\"ascii\">%.17g</DataArray>\n";

  (void)fputs("<FieldData>\n", file);
  (void)fprintf(file, form, "TimeValue", (double)snapshot->time);
  if (snapshot->settings->kind != DOMAIN_GRID)
    (void)fprintf(file, form, "HasCoordinates", snapshot->domain->coordinates ? 1. : 0.);
  (void)fputs("</FieldData>\n", file);
}

/* Leaves the element open */
static void DeclareFields(FILE *file, const Snapshot *snapshot, uint64_t *offset)
{
  const Model *model = &snapshot->settings->model;

  (void)fprintf(file, "<PointData Scalars=\"%s\">\n", model->scope->field[0]);
  for (PetscInt f = 0; f < model->fields; f++)
    Declare(file, "Float64", model->scope->field[f], 1, snapshot->domain->size, offset);
}

static void AppendFields(FILE *file, const Snapshot *snapshot)
{
  const PetscInt n = snapshot->domain->size, fields = snapshot->settings->model.fields;

  (void)fputs("<AppendedData encoding=\"raw\">\n_", file);
  for (PetscInt f = 0; f < fields; f++) {
    PutInteger(file, 8 * (int64_t)n);
    for (PetscInt i = 0; i < n; i++) PutReal(file, PetscRealPart(snapshot->values[i * fields + f]));
  }
}

static void Close(FILE *file)
{
  (void)fputs("\n</AppendedData>\n</VTKFile>\n", file);
}

void WriteImage(FILE *file, const void *ctx)
{
  const Snapshot *snapshot = (const Snapshot *)ctx;
  const Box      *box      = &snapshot->settings->model.box;
  const Site      first    = BoxLocate(box, (PetscInt[3]){0});
  uint64_t        offset   = 0;
  double          h[3]     = {0};
  char            extent[64];

  for (int d = 0; d < 3; d++) h[d] = d < box->dim ? (box->upper[d] - box->lower[d]) / box->cells[d] : h[0];
  (void)snprintf(extent, sizeof extent, "0 %d 0 %d 0 %d", (int)box->cells[0] - 1, (int)box->cells[1] - 1,
                 (int)box->cells[2] - 1);
  Open(file, "ImageData");
  (void)fprintf(file, "<ImageData WholeExtent=\"%s\" Origin=\"%.17g %.17g %.17g\" Spacing=\"%.17g %.17g %.17g\">\n",
                extent, first.x[0], first.x[1], first.x[2], h[0], h[1], h[2]);
  WriteFieldData(file, snapshot);
  (void)fprintf(file, "<Piece Extent=\"%s\">\n", extent);
  DeclareFields(file, snapshot, &offset);
  (void)fputs("</PointData>\n</Piece>\n</ImageData>\n", file);
  AppendFields(file, snapshot);
  Close(file);
}

/* Counts the entries above the diagonal, and with a file writes their two ends */
static int64_t PutEdges(FILE *file, const Rows *rows)
{
  int64_t count = 0;

  for (PetscInt i = 0; i < rows->n; i++)
    for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++) {
      if (rows->column[k] <= i) continue;
      count++;
      if (!file) continue;
      PutInteger(file, i);
      PutInteger(file, rows->column[k]);
    }
  return count;
}

/* The ids, with -1 for a name that is no integer, and the points; without coordinates they fill a disc in a spiral */
static void AppendNodes(FILE *file, const Snapshot *snapshot)
{
  const Nodes *nodes        = &snapshot->domain->nodes;
  const double golden_angle = PETSC_PI * (3 - sqrt(5));
  char         buffer[16];
  int64_t      id;

  PutInteger(file, 8 * (int64_t)nodes->count);
  for (int i = 0; i < nodes->count; i++) PutInteger(file, ParseIndex(NodeName(nodes, i, buffer), &id) ? id : -1);
  PutInteger(file, 24 * (int64_t)nodes->count);
  if (snapshot->domain->coordinates) (void)fwrite(snapshot->domain->coordinates, 24, nodes->count, file);
  for (int i = 0; i < nodes->count && !snapshot->domain->coordinates; i++) {
    PutReal(file, sqrt(i + 0.5) * cos(i * golden_angle));
    PutReal(file, sqrt(i + 0.5) * sin(i * golden_angle));
    PutReal(file, 0);
  }
}

void WriteNetwork(FILE *file, const void *ctx)
{
  enum { VTK_LINE = 3 };
  const Snapshot *snapshot = (const Snapshot *)ctx;
  const int64_t   n = snapshot->domain->size, edges = PutEdges(NULL, &snapshot->domain->edges);
  uint64_t        offset = 0;

  Open(file, "UnstructuredGrid");
  (void)fputs("<UnstructuredGrid>\n", file);
  WriteFieldData(file, snapshot);
  (void)fprintf(file, "<Piece NumberOfPoints=\"%lld\" NumberOfCells=\"%lld\">\n", (long long)n, (long long)edges);
  DeclareFields(file, snapshot, &offset);
  Declare(file, "Int64", "node", 1, n, &offset);
  (void)fputs("</PointData>\n<Points>\n", file);
  Declare(file, "Float64", "points", 3, 3 * n, &offset);
  (void)fputs("</Points>\n<Cells>\n", file);
  Declare(file, "Int64", "connectivity", 1, 2 * edges, &offset);
  Declare(file, "Int64", "offsets", 1, edges, &offset);
  Declare(file, "UInt8", "types", 1, 0, &offset); /* the last, so its items may be shorter */
  (void)fputs("</Cells>\n</Piece>\n</UnstructuredGrid>\n", file);
  AppendFields(file, snapshot);
  AppendNodes(file, snapshot);
  PutInteger(file, 16 * edges);
  (void)PutEdges(file, &snapshot->domain->edges);
  PutInteger(file, 8 * edges);
  for (int64_t k = 1; k <= edges; k++) PutInteger(file, 2 * k);
  PutInteger(file, edges);
  for (int64_t k = 0; k < edges; k++) (void)fputc(VTK_LINE, file);
  Close(file);
}
