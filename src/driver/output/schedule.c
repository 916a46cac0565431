/* Which snapshots and rows of observables are asked for, and when they are taken */
#include "output.h"

#define VIEW_OPTION   "-ts_view_solution"
#define MAX_SNAPSHOTS 100000
#define MAX_ROWS      100000000

/* The file in a viewer's "type:file:format:mode"; empty for a stream or a device */
static void GetViewedFile(const char view[], Path file)
{
  const char *colon = strchr(view, ':');

  (void)snprintf(file, sizeof(Path), "%.*s", colon ? (int)strcspn(colon + 1, ":") : 0, colon ? colon + 1 : "");
  if (!strcmp(file, "stdout") || !strcmp(file, "stderr") || !strncmp(file, "/dev/", 5) || !strncmp(view, "draw", 4))
    *file = 0;
}

/* No result may land on an input, or on another result. Only a checkpoint may replace the one it came from. */
static PetscErrorCode CheckFiles(const Settings *s, const Output *output)
{
  Path viewed, record;
  const struct {
    const char *option, *path;
  } files[] = {
      {"-model", s->model.built_in ? "" : s->model.name},
      {"-graph", s->graph},
      {"-matrix", s->matrix},
      {"-mass", s->mass},
      {"-initial", s->initial},
      {"-coordinates", s->coordinates},
      {"-restart", s->restart},
      {"-checkpoint", s->checkpoint},
      {VIEW_OPTION, viewed},
      {"-observe", output->observer.path},
      {"-output", output->series[0].path},
      {"-output", output->series[1].path},
      {"-output", output->series[2].path},
      {"-output", output->series[3].path},
      {"-output", output->series[4].path},
  };
  enum { RESTART = 6, CHECKPOINT, OBSERVE = 9, FIRST_SERIES };

  PetscFunctionBegin;
  GetViewedFile(output->view, viewed);
  for (int i = CHECKPOINT; i < FIRST_SERIES + output->count; i++) {
    if (!*files[i].path) continue;
    PetscCall(PetscSNPrintf(record, sizeof record, "%s" RECORD_SUFFIX, files[i].path));
    for (int j = -s->model.scope->files; j < i; j++) {
      const char     *path = j < 0 ? s->model.data[-j - 1].path : files[j].path;
      const PetscBool held = (PetscBool)((i >= FIRST_SERIES && SeriesHolds(&output->series[i - FIRST_SERIES], path)) ||
                                         (i >= OBSERVE && FileIsSame(record, path)));

      InputCheck((i == CHECKPOINT && j == RESTART) || !(held || FileIsSame(files[i].path, path)), path,
                 "%s would overwrite this file of %s; choose another name", files[i].option,
                 j < 0 ? "-data" : files[j].option);
    }
    PetscCall(FileCheckWritable(files[i].option, files[i].path));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSSolve() would view the state of a run that was stopped, in the place of a finished one's */
static PetscErrorCode HoldBackView(Output *output)
{
  PetscFunctionBegin;
  PetscCall(PetscOptionsGetString(NULL, NULL, VIEW_OPTION, output->view, sizeof(Path), &output->viewing));
  PetscCall(PetscOptionsClearValue(NULL, VIEW_OPTION));
  if (strchr(output->view, ':')) {
    char        type[64];
    PetscViewer probe;

    (void)snprintf(type, sizeof type, "%.*s", (int)strcspn(output->view, ":"), output->view);
    PetscCall(PetscViewerCreate(PETSC_COMM_WORLD, &probe));
    if (*type) PetscCall(PetscViewerSetType(probe, type)); /* refuses a misspelt type now, not after the run */
    PetscCall(PetscViewerDestroy(&probe));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OutputFromOptions(const Settings *s, Output *output)
{
  Path     names;
  PetscInt intervals;
  char    *rest;

  PetscFunctionBegin;
  output->snapshot.settings = s;
  PetscCall(OptionsGetPath("-output", names));
  PetscCall(OptionsGetReals("-output_times", MAX_OUTPUT_TIMES, output->times, &output->ntimes));
  PetscCall(PetscSortReal(output->ntimes, output->times));
  PetscCall(OptionsGetReals("-output_interval", 1, &output->interval, &intervals));
  UserCheck(!intervals || output->interval > 0, "-output_interval must be positive");
  UserCheck(*names || !(intervals || output->ntimes), "-output_times and -output_interval need -output FILE");
  for (const char *name = strtok_r(names, ",", &rest); name; name = strtok_r(NULL, ",", &rest)) {
    UserCheck(output->count < MAX_OUTPUTS, "-output takes at most %d files", MAX_OUTPUTS);
    PetscCall(SeriesCreate(name, (PetscBool)(intervals || output->ntimes), s, &output->series[output->count++]));
  }
  PetscCall(ObserverFromOptions(s, &output->observer));
  PetscCall(HoldBackView(output));
  CallOnRoot(CheckFiles(s, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool OutputDrawsEdges(const Output *output)
{
  for (PetscInt i = 0; i < output->count; i++)
    if (output->series[i].format == FORMAT_VTK) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscReal NextMultiple(PetscReal interval, PetscReal after)
{
  return interval > 0 ? (PetscFloorReal(after / interval) + 1) * interval : PETSC_MAX_REAL;
}

/* The first time asked for beyond `after`. The final time is left to OutputFinish(). */
static PetscErrorCode Advance(Output *output, TS ts, PetscReal after)
{
  PetscReal end;

  PetscFunctionBegin;
  output->next_snapshot = NextMultiple(output->interval, after);
  output->next_row      = NextMultiple(output->observer.interval, after);
  for (PetscInt k = 0; k < output->ntimes; k++)
    if (output->times[k] > after) output->next_snapshot = PetscMin(output->next_snapshot, output->times[k]);
  output->next = PetscMin(output->next_snapshot, output->next_row);
  PetscCall(TSGetMaxTime(ts, &end));
  if (output->next >= end - output->slack) output->next = PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Write(Output *output, PetscReal time, Vec u)
{
  PetscFunctionBegin;
  PetscCall(CheckFinite(u, time));
  output->snapshot.time = time;
  for (Series *series = output->series; series < output->series + output->count; series++)
    if (!series->count || series->times[series->count - 1] < time - output->slack)
      PetscCall(SeriesAppend(series, &output->snapshot, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The state is that at output->next */
static PetscErrorCode Serve(Output *output, Vec u)
{
  PetscFunctionBegin;
  if (output->next_snapshot <= output->next + output->slack) PetscCall(Write(output, output->next_snapshot, u));
  if (output->next_row <= output->next + output->slack)
    PetscCall(ObserverRecord(&output->observer, output->next_row, output->slack, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteDue(Output *output, TS ts)
{
  PetscReal t;
  Vec       u, between = NULL;

  PetscFunctionBegin;
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetSolution(ts, &u));
  while (output->next <= t + output->slack) {
    if (output->next >= t - output->slack) PetscCall(Serve(output, u));
    else {
      PetscCall(VecDuplicate(u, &between));
      PetscCall(PetscObjectSetName((PetscObject)between, "solution"));
      PetscCall(TSInterpolate(ts, output->next, between));
      PetscCall(Serve(output, between));
      PetscCall(VecDestroy(&between));
    }
    PetscCall(Advance(output, ts, output->next + output->slack));
  }
  if (output->observer.interval == 0) PetscCall(ObserverRecord(&output->observer, t, output->slack, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The model, below comments that say where it was solved and from what */
static void Describe(FILE *file, const void *ctx)
{
  const Settings          *s         = (const Settings *)ctx;
  const GraphOptions      *g         = &s->graph_options;
  static const char *const options[] = {"-graph",         "-scale_free",      "-matrix",
                                        "-mass",          "-graph_format",    "-graph_columns",
                                        "-graph_skip",    "-graph_weights",   "-graph_symmetrize",
                                        "-graph_repeats", "-graph_laplacian", "-graph_components",
                                        "-coordinates",   "-initial",         "-data"};
  const char              *value;

  (void)fprintf(file, "# exprk %d.%d.%d%s", EXPRK_VERSION_MAJOR, EXPRK_VERSION_MINOR, EXPRK_VERSION_PATCH,
                g->directed ? " -graph_directed" : "");
  for (size_t k = s->kind == DOMAIN_GRID ? PETSC_STATIC_ARRAY_LENGTH(options) - 2 : 0;
       k < PETSC_STATIC_ARRAY_LENGTH(options); k++)
    if ((s->kind == DOMAIN_GRAPH || strncmp(options[k], "-graph_", 7) != 0) &&
        !OptionsGetText(options[k], "a value", &value) && value)
      (void)fprintf(file, " %s %s", options[k], value);
  (void)fputc('\n', file);
  ModelWrite(file, &s->model);
}

static PetscErrorCode StartObserver(Output *output, PetscReal t, PetscReal end)
{
  Observer *o = &output->observer;
  Path      record;

  PetscFunctionBegin;
  UserCheck(o->interval == 0 || (end - t <= MAX_ROWS * o->interval && o->interval > 10 * output->slack),
            "-observe_interval %.6g: the limit is %d rows", (double)o->interval, MAX_ROWS);
  PetscCall(ObserverStart(o, output->snapshot.domain, t + output->slack));
  PetscCall(PetscSNPrintf(record, sizeof record, "%s" RECORD_SUFFIX, o->path));
  if (*o->path) CallOnRoot(FileReplace(record, WriteRecord, &output->snapshot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OutputStart(Output *output, const Domain *domain, TS ts)
{
  const Settings *s = output->snapshot.settings;
  PetscReal       t, end;

  PetscFunctionBegin;
  output->snapshot.domain = domain;
  PetscCall(WriteToText(Describe, s, &output->snapshot.record));
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetMaxTime(ts, &end));
  output->slack = 1e-13 * PetscMax(PetscAbsReal(t), PetscAbsReal(end));
  for (PetscInt k = 0; k < output->ntimes; k++)
    UserCheck(output->times[k] <= end + output->slack && (output->times[k] >= t || *s->restart),
              "-output_times %.6g: the run goes from %.6g to %.6g (-ts_max_time)", (double)output->times[k], (double)t,
              (double)end);
  UserCheck(output->interval == 0 ||
                (end - t <= MAX_SNAPSHOTS * output->interval && output->interval > 10 * output->slack),
            "-output_interval %.6g: the limit is %d snapshots", (double)output->interval, MAX_SNAPSHOTS);
  PetscCall(StartObserver(output, t, end));
  /* The other types lack dense output for some of their schemes, or have it at a lower order than their steps */
  PetscCall(
      PetscObjectTypeCompareAny((PetscObject)ts, &output->interpolate, TSEXPRK, TSBDF, TSBEULER, TSCN, TSTHETA, ""));
  for (PetscInt i = 0; i < output->count && *s->restart; i++)
    PetscCall(SeriesResume(&output->series[i], t + output->slack));
  PetscCall(Advance(output, ts, t - output->slack));
  PetscCall(WriteDue(output, ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An integrator that does not interpolate ends a step at the snapshot */
PetscErrorCode OutputBeforeStep(Output *output, TS ts)
{
  PetscReal t, step;

  PetscFunctionBegin;
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetTimeStep(ts, &step));
  output->full_step = !output->interpolate && t + step > output->next + output->slack ? step : 0;
  if (output->full_step > 0) PetscCall(TSSetTimeStep(ts, output->next - t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OutputAfterStep(Output *output, TS ts)
{
  PetscReal t, end;

  PetscFunctionBegin;
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetMaxTime(ts, &end));
  if (output->full_step > 0 && t >= output->next - output->slack)
    PetscCall(TSSetTimeStep(ts, PetscMin(output->full_step, end - t)));
  PetscCall(WriteDue(output, ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OutputFinish(Output *output, TS ts, Vec u)
{
  PetscReal t;

  PetscFunctionBegin;
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(Write(output, t, u));
  PetscCall(ObserverRecord(&output->observer, t, output->slack, u));
  if (!output->viewing) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsSetValue(NULL, VIEW_OPTION, *output->view ? output->view : NULL));
  PetscCall(VecViewFromOptions(u, NULL, VIEW_OPTION));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OutputDestroy(Output *output)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < output->count; i++) PetscCall(PetscFree(output->series[i].times));
  PetscCall(ObserverDestroy(&output->observer));
  free(output->snapshot.record);
  PetscFunctionReturn(PETSC_SUCCESS);
}
