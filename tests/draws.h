/*
  The main loop of a property test. -seed N -draws M runs the seeds N to N + M - 1; with one draw, an error shows its stack.
  -verbose prints every draw, in the form that property.py reads.
*/
#ifndef EXPRK_TESTS_DRAWS_H
#define EXPRK_TESTS_DRAWS_H

#include "reference.h"

typedef struct {
  uint64_t  state;
  char      choices[256], figures[128];
  PetscBool right;
} Trial;

/* The first function draws and describes the choices. The second runs them, and judges. */
typedef void           TrialDrawFn(Trial *trial, void *context);
typedef PetscErrorCode TrialRunFn(Trial *trial, void *context);

/* Near seeds give near numbers at first, until this is called */
static inline void Scramble(Trial *trial)
{
  for (int round = 0; round < 3; round++) (void)Uniform(&trial->state), trial->state ^= trial->state >> 29;
}

static inline double PickAmong(uint64_t *state, const double values[], size_t bytes)
{
  const size_t count = bytes / sizeof(*values);

  return values[(int)(Uniform(state) * (double)count)];
}

#define Pick(trial, ...)    PickAmong(&(trial)->state, (const double[]){__VA_ARGS__}, sizeof((double[]){__VA_ARGS__}))
#define Describe(text, ...) (void)snprintf(text, sizeof(text), __VA_ARGS__)

static inline int RunDraws(int argc, char **argv, TrialDrawFn *draw, TrialRunFn *run, void *context)
{
  PetscInt  first = 1, draws = 60, count = 0;
  PetscBool verbose = PETSC_FALSE;

  (void)setvbuf(stdout, NULL, _IOLBF, 0);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-draws", &draws, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-verbose", &verbose, NULL));
  for (PetscInt seed = first; seed < first + draws; seed++) {
    Trial          trial         = {.state = 0x9e3779b97f4a7c15 * (uint64_t)seed};
    char           message[2048] = "";
    PetscErrorCode code;

    draw(&trial, context);
    if (verbose) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "start -seed %d | %s\n", (int)seed, trial.choices));
    if (draws > 1) PetscCall(PetscPushErrorHandler(KeepMessage, message));
    code = run(&trial, context);
    if (draws > 1) PetscCall(PetscPopErrorHandler());
    count += trial.right && !code;
    if (code || !trial.right || verbose || draws == 1)
      PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s -seed %d | %s | %s | %s\n",
                            code          ? "false-refusal"
                            : trial.right ? "right"
                                          : "wrong",
                            (int)seed, trial.choices, trial.figures, message));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d right, %d faults\n", (int)count, (int)(draws - count)));
  PetscCall(PetscFinalize());
  return count < draws;
}

#endif
