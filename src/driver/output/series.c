/*
  The files of one output: one for each snapshot, and an index of their times.

  No file is ever appended to, so a killed job damages none, and a restart only has to read the index.
*/
#include <strings.h>
#include "output.h"

static const char *const extensions[FORMAT_COUNT] = {".pvd", ".h5", ".bin", ".csv", ".npy"};

PetscErrorCode SeriesCreate(const char path[], PetscBool timed, const Settings *s, Series *series)
{
  const char *dot = strrchr(path, '.');

  PetscFunctionBegin;
  series->format = FORMAT_COUNT;
  for (int f = 0; f < FORMAT_COUNT && dot; f++)
    if (!strcasecmp(dot, extensions[f])) series->format = (Format)f;
  UserCheck(series->format != FORMAT_COUNT,
            "-output %s: the name must end in .pvd (VTK), .h5, .npy, .bin (PETSc) or .csv", path);
  UserCheck(series->format != FORMAT_HDF5 || PetscDefined(HAVE_HDF5),
            "-output %s: this PETSc has no HDF5; write .pvd, .npy, .bin or .csv", path);
  UserCheck(strlen(path) + 32 < sizeof(Path), "-output: the name is too long");
  PetscCall(PetscStrncpy(series->path, path, sizeof(Path)));
  series->numbered = (PetscBool)(timed || series->format == FORMAT_VTK);
  series->image    = (PetscBool)(s->kind == DOMAIN_GRID);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NameFile(const Series *series, PetscInt k, Path file)
{
  const char *dot        = strrchr(series->path, '.');
  const char *extension  = series->format != FORMAT_VTK ? dot : series->image ? ".vti" : ".vtu";
  char        number[32] = "";

  if (series->numbered) (void)snprintf(number, sizeof number, "_%04d", (int)k);
  (void)snprintf(file, sizeof(Path), "%.*s%s%s", (int)(dot - series->path), series->path, number, extension);
}

static PetscErrorCode NameCompanion(const Series *series, const char suffix[], Path file)
{
  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(file, sizeof(Path), "%s%s", series->path, suffix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NameIndex(const Series *series, Path file)
{
  return NameCompanion(series, series->format == FORMAT_VTK ? "" : ".times", file);
}

/* Whether the path is one of the series' snapshots, whatever its number */
PetscBool SeriesHolds(const Series *series, const char path[])
{
  const char *number = strrchr(path, '_');
  Path        file;

  NameFile(series, number ? (PetscInt)strtol(number + 1, NULL, 10) : 0, file);
  return FileIsSame(file, path);
}

static void WriteIndex(FILE *file, const void *ctx)
{
  const Series   *series = (const Series *)ctx;
  const PetscBool vtk    = (PetscBool)(series->format == FORMAT_VTK);

  if (vtk) (void)fputs("<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n<Collection>\n", file);
  for (PetscInt k = 0; k < series->count; k++) {
    Path        name;
    const char *slash;

    NameFile(series, k, name);
    slash = strrchr(name, '/');
    (void)fprintf(file, vtk ? "<DataSet timestep=\"%.15g\" file=\"" : "%.15g ", series->times[k]);
    for (const char *p = slash ? slash + 1 : name; *p; p++) {
      if (vtk && strchr("&<>\"", *p)) (void)fprintf(file, "&#%d;", *p);
      else (void)fputc(*p, file);
    }
    (void)fputs(vtk ? "\"/>\n" : "\n", file);
  }
  if (vtk) (void)fputs("</Collection>\n</VTKFile>\n", file);
}

static PetscErrorCode AddTime(Series *series, double time)
{
  PetscFunctionBegin;
  PetscCall(PetscRealloc((series->count + 1) * sizeof(double), &series->times));
  series->times[series->count++] = time;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadIndex(Series *series, PetscReal until)
{
  const char *opening = series->format == FORMAT_VTK ? "<DataSet timestep=\"" : "";
  Path        name, line;
  FILE       *file;

  PetscFunctionBegin;
  PetscCall(NameIndex(series, name));
  if (!(file = fopen(name, "r"))) PetscFunctionReturn(PETSC_SUCCESS);
  while (fgets(line, sizeof line, file)) {
    char  *number = line + strlen(opening), *end;
    double time;

    if (strncmp(line, opening, strlen(opening)) != 0) continue;
    time = strtod(number, &end);
    if (end == number || !(time <= until)) break;
    PetscCall(AddTime(series, time));
  }
  (void)fclose(file);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the snapshots that an earlier run wrote up to this time */
PetscErrorCode SeriesResume(Series *series, PetscReal until)
{
  PetscFunctionBegin;
  if (!series->numbered) PetscFunctionReturn(PETSC_SUCCESS);
  CallOnRoot(ReadIndex(series, until));
  PetscCallMPI(MPI_Bcast(&series->count, 1, MPIU_INT, 0, PETSC_COMM_WORLD));
  if (!IsRoot()) PetscCall(PetscMalloc1(series->count, &series->times));
  PetscCallMPI(MPI_Bcast(series->times, (int)series->count, MPI_DOUBLE, 0, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gathers u on rank 0, where the writer finds it in the snapshot */
PetscErrorCode SnapshotWrite(const char path[], WriterFn *write, Snapshot *snapshot, Vec u)
{
  Vec natural;

  PetscFunctionBegin;
  PetscCall(DomainCreateNatural(u, PETSC_TRUE, &natural));
  PetscCall(DomainReorder(snapshot->domain, u, natural, SCATTER_FORWARD));
  PetscCall(VecGetArrayRead(natural, &snapshot->values));
  CallOnRoot(FileReplace(path, write, snapshot));
  PetscCall(VecRestoreArrayRead(natural, &snapshot->values));
  PetscCall(VecDestroy(&natural));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static WriterFn *ChooseWriter(const Series *series)
{
#if defined(PETSC_HAVE_HDF5)
  if (series->format == FORMAT_HDF5) return WriteHDF5;
#endif
  if (series->format == FORMAT_VTK) return series->image ? WriteImage : WriteNetwork;
  return series->format == FORMAT_CSV ? WriteTable : series->format == FORMAT_NUMPY ? WriteNumpy : WritePetscBinary;
}

void WriteRecord(FILE *file, const void *ctx)
{
  (void)fputs(((const Snapshot *)ctx)->record, file);
}

PetscErrorCode SeriesAppend(Series *series, Snapshot *snapshot, Vec u)
{
  Path file;

  PetscFunctionBegin;
  NameFile(series, series->count, file);
  PetscCall(SnapshotWrite(file, ChooseWriter(series), snapshot, u));
  ProgressClear();
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "wrote: %s at t = %.12g\n", file, (double)snapshot->time));
  if (!series->count && series->format != FORMAT_CSV && snapshot->settings->kind == DOMAIN_GRAPH) {
    PetscCall(NameCompanion(series, ".nodes", file));
    CallOnRoot(FileReplace(file, WriteNames, snapshot));
  }
  PetscCall(NameCompanion(series, RECORD_SUFFIX, file));
  if (!series->count) CallOnRoot(FileReplace(file, WriteRecord, snapshot));
  PetscCall(AddTime(series, snapshot->time));
  PetscCall(NameIndex(series, file));
  if (series->numbered) CallOnRoot(FileReplace(file, WriteIndex, series));
  PetscFunctionReturn(PETSC_SUCCESS);
}
