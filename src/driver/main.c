/* The command exprk */
#include <slepcsys.h>
#include "command.h"

#define EXIT_STOPPED 75 /* EX_TEMPFAIL: try again */

/* PETSc follows the help with a thousand lines of its own, which would push it off a terminal */
static PetscBool WantsShortHelp(int argc, char **argv)
{
  if (argc != 2) return PETSC_FALSE;
  return (PetscBool)(!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") ||
                     (!strcmp(argv[1], "-help") && IsTerminal()));
}

int main(int argc, char **argv)
{
  PetscBool stopped = PETSC_FALSE;

  if (WantsShortHelp(argc, argv)) return fputs(help, stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
  for (int i = 1; i < argc; i++)
    if (!strcmp(argv[i], "--version"))
      return printf("exprk %d.%d.%d\n", EXPRK_VERSION_MAJOR, EXPRK_VERSION_MINOR, EXPRK_VERSION_PATCH) < 0
                 ? EXIT_FAILURE
                 : EXIT_SUCCESS;
  if (SlepcInitialize(&argc, &argv, NULL, help)) return EXIT_FAILURE;
  if (FailureInitialize() || ExprkInitialize() || RunFromOptions(&stopped) || FailureFinalize()) {
    ReportFailure();
    (void)MPI_Finalize();
    return EXIT_FAILURE;
  }
  if (SlepcFinalize()) return EXIT_FAILURE;
  return stopped ? EXIT_STOPPED : EXIT_SUCCESS;
}
