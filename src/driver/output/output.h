/* What the driver writes: snapshots, checkpoints, and lines of progress */
#ifndef EXPRK_DRIVER_OUTPUT_H
#define EXPRK_DRIVER_OUTPUT_H

#include "driver/driver.h"

/* Files, on one rank. A new file takes the place of the old only when it is complete and on the disk. */
typedef void WriterFn(FILE *, const void *);

PetscErrorCode FileReplace(const char[], WriterFn *, const void *);
PetscErrorCode FileGetDraft(const char[], Path);
PetscErrorCode FileCommit(const char[], const char[]);
PetscErrorCode FileCheckWritable(const char[], const char[]);
PetscBool      FileIsSame(const char[], const char[]);

/* The state at one time, on rank 0 and in natural order */
typedef struct {
  const Settings    *settings;
  const Domain      *domain;
  const double      *coordinates; /* three for each node, or NULL */
  const PetscScalar *values;
  PetscReal          time;
} Snapshot;

WriterFn WriteImage, WriteNetwork, WriteTable, WriteNames;

PetscErrorCode SnapshotWrite(const char[], WriterFn *, Snapshot *, Vec);

#define MAX_OUTPUTS      4
#define MAX_OUTPUT_TIMES 1000

typedef enum { FORMAT_VTK, FORMAT_HDF5, FORMAT_BINARY, FORMAT_CSV, FORMAT_COUNT } Format;

/* The files that come of one name in -output */
typedef struct {
  Path      path;
  Format    format;
  PetscBool numbered;
  PetscBool image; /* VTK of a grid */
  PetscInt  count;
  double   *times;
} Series;

PetscErrorCode SeriesCreate(const char[], PetscBool, const Settings *, Series *);
PetscErrorCode SeriesResume(Series *, PetscReal);
PetscErrorCode SeriesAppend(Series *, Snapshot *, Vec);
PetscBool      SeriesHolds(const Series *, const char[]);

typedef struct {
  Series    series[MAX_OUTPUTS];
  PetscInt  count;
  PetscReal times[MAX_OUTPUT_TIMES], interval;
  PetscInt  ntimes;
  PetscReal next, slack; /* the time of the next snapshot, and the distance within which two times are one */
  PetscBool interpolate;
  PetscReal full_step; /* before it was cut to meet a snapshot, or 0 */
  Path      view;      /* the value of -ts_view_solution */
  PetscBool viewing;
  Snapshot  snapshot;
  double   *coordinates;
} Output;

PetscErrorCode OutputFromOptions(const Settings *, Output *);
PetscBool      OutputDrawsEdges(const Output *);
PetscErrorCode OutputStart(Output *, const Domain *, TS);
PetscErrorCode OutputBeforeStep(Output *, TS);
PetscErrorCode OutputAfterStep(Output *, TS);
PetscErrorCode OutputFinish(Output *, TS, Vec);
PetscErrorCode OutputDestroy(Output *);

/* Where an integration stands */
typedef struct {
  PetscReal time, step;
  PetscReal first_step; /* -ts_dt */
  PetscInt  steps;
} Position;

PetscErrorCode CheckpointSave(const Settings *, const Domain *, const Position *, Vec);
PetscErrorCode CheckpointRead(const Settings *, const Domain *, Position *, PetscScalar[]);

/* When to save, and when to stop. Times are those of MPI_Wtime(). */
typedef struct {
  double interval, limit;
  double start, last_save, last_step;
  double longest_step, longest_save;
} Watch;

typedef enum { WATCH_GO_ON, WATCH_SAVE, WATCH_WALL_TIME, WATCH_SIGNAL } Verdict;

PetscErrorCode WatchFromOptions(const Settings *, Watch *);
PetscErrorCode WatchAfterStep(Watch *, Verdict *);
void           WatchAfterSave(Watch *);

typedef struct {
  PetscBool terminal;
  PetscReal from, to;
  PetscInt  steps; /* at the start */
  double    start, next;
} Progress;

PetscBool      IsTerminal(void);
PetscErrorCode ProgressStart(Progress *, TS);
PetscErrorCode ProgressUpdate(Progress *, TS);
void           ProgressClear(void);
PetscErrorCode ViewSummary(TS, const char[], double);

#endif
