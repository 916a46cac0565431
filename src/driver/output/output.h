/* What the driver writes: snapshots, observables, checkpoints, and lines of progress */
#ifndef EXPRK_DRIVER_OUTPUT_H
#define EXPRK_DRIVER_OUTPUT_H

#include "driver/problem/problem.h"

/* Files, on one rank. A new file takes the place of the old only when it is complete and on the disk. */
typedef void WriterFn(FILE *, const void *);

PetscErrorCode FileReplace(const char[], WriterFn *, const void *);
PetscErrorCode FileSetAside(const char[], Path);
PetscErrorCode FileCheckWritable(const char[], const char[]);
PetscBool      FileIsSame(const char[], const char[]);
PetscErrorCode WriteToText(WriterFn *, const void *, char **);
void           PutCell(FILE *, const char[]);

/* The state at one time, on rank 0 and in natural order */
typedef struct {
  const Settings    *settings;
  const Domain      *domain;
  char              *record; /* of the model */
  const PetscScalar *values;
  PetscReal          time;
} Snapshot;

WriterFn WriteImage, WriteNetwork, WriteTable, WriteNames, WriteNumpy, WritePetscBinary, WriteHDF5, WriteRecord;

/* Beside each output lies the model that made it, under its name and this */
#define RECORD_SUFFIX ".model"

PetscErrorCode SnapshotWrite(const char[], WriterFn *, Snapshot *, Vec);

#define MAX_OUTPUTS      5
#define MAX_OUTPUT_TIMES 1000

typedef enum { FORMAT_VTK, FORMAT_HDF5, FORMAT_BINARY, FORMAT_CSV, FORMAT_NUMPY, FORMAT_COUNT } Format;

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

/* The file of -observe */
typedef struct {
  const Settings *settings;
  const Domain   *domain;
  Path            path;
  FILE           *file;  /* on rank 0 */
  const char     *names; /* the value of -observe_nodes */
  PetscInt        nodes, *node;
  PetscInt        columns; /* after the time */
  double         *row, last;
  PetscReal       interval; /* or 0 for every step */
} Observer;

PetscErrorCode ObserverFromOptions(const Settings *, Observer *);
PetscErrorCode ObserverStart(Observer *, const Domain *, PetscReal);
PetscErrorCode ObserverRecord(Observer *, PetscReal, PetscReal, Vec);
PetscErrorCode ObserverDestroy(Observer *);

/* The test for a steady state */
typedef struct {
  Vec       before;     /* the state at the last test */
  PetscReal time;       /* of the last test */
  PetscReal rate;       /* the largest |u'| over the last step */
  int       slow_steps; /* the steps in a row in which |u'| was below the limit */
  PetscBool reached;
} SteadyStateTest;

PetscErrorCode SteadyStateTestUpdate(SteadyStateTest *, PetscReal, PetscReal, Vec);

typedef struct {
  Series    series[MAX_OUTPUTS];
  PetscInt  count;
  PetscReal times[MAX_OUTPUT_TIMES], interval;
  PetscInt  ntimes;
  Observer  observer;
  PetscReal next_snapshot, next_row;
  PetscReal next;  /* the earlier of next_snapshot and next_row */
  PetscReal slack; /* two times within this distance count as equal */
  PetscBool interpolate;
  PetscReal full_step; /* the step size before it was cut to meet a snapshot, or 0 */
  Path      view;      /* the value of -ts_view_solution */
  PetscBool viewing;
  Snapshot  snapshot;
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

PetscErrorCode CheckpointSave(const Settings *, const Domain *, const Position *, PetscBool, Vec);
PetscErrorCode CheckpointRead(const Settings *, const Domain *, Position *, PetscScalar[]);

/* Decides when to write a checkpoint, and when to stop. Times are those of MPI_Wtime(). */
typedef struct {
  double interval, limit;
  double start, last_save, last_step;
  double longest_step, longest_save;
} CheckpointTimer;

typedef enum { TIMER_CONTINUE, TIMER_SAVE, TIMER_STOP_WALL_TIME, TIMER_STOP_SIGNAL } TimerAction;

PetscErrorCode TimerFromOptions(const Settings *, CheckpointTimer *);
PetscErrorCode TimerAfterStep(CheckpointTimer *, TimerAction *);
void           TimerAfterSave(CheckpointTimer *);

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
