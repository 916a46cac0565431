/* A test as a table of cases. All run, whichever fail; -case a,b runs those whose names begin so, and shows the stack. */
#ifndef EXPRK_TESTS_CASES_H
#define EXPRK_TESTS_CASES_H

#include "check.h"
#include <slepcsys.h>

typedef struct {
  const char *name;
  PetscErrorCode (*run)(const double parameters[]);
  double parameters[7];
} Case;

static inline PetscErrorCode RunCase(const Case *c, PetscBool loud, PetscInt *failed)
{
  char           message[2048] = "";
  const double   began         = MPI_Wtime();
  PetscErrorCode code;

  PetscFunctionBegin;
  if (!loud) PetscCall(PetscPushErrorHandler(KeepMessage, message));
  code = c->run(c->parameters);
  if (!loud) PetscCall(PetscPopErrorHandler());
  *failed += code != PETSC_SUCCESS;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-6s %5.2f s  %s%s%.300s\n", code ? "failed" : "passed", MPI_Wtime() - began,
                        c->name, *message ? ": " : "", message));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline int RunCases(int argc, char **argv, const Case cases[], size_t count)
{
  char    *names[32];
  PetscInt chosen = 32, ran = 0, failed = 0;

  (void)setvbuf(stdout, NULL, _IOLBF, 0);
  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ExprkInitialize());
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-case", names, &chosen, NULL));
  for (size_t i = 0; i < count; i++) {
    int wanted = !chosen;

    for (PetscInt k = 0; k < chosen; k++) wanted |= !strncmp(cases[i].name, names[k], strlen(names[k]));
    if (wanted) PetscCall(RunCase(&cases[i], (PetscBool)(chosen > 0), &failed));
    ran += wanted;
  }
  if (!ran) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "No case has such a name\n"));
  for (PetscInt k = 0; k < chosen; k++) PetscCall(PetscFree(names[k]));
  PetscCall(SlepcFinalize());
  return failed || !ran;
}

#define RUN_CASES(argc, argv, cases) RunCases(argc, argv, cases, PETSC_STATIC_ARRAY_LENGTH(cases))

#endif
