/* Turns an error into one message, printed once, and ends all ranks without a hang */
#include <errno.h>
#include "base.h"

/* How long a failing rank waits to learn whether all the others have failed too */
#define FAILURE_WAIT_SECONDS 5

static char      message[2 * PETSC_MAX_PATH_LEN];
static MPI_Comm  meeting = MPI_COMM_NULL; /* used for nothing else, so that it is free whatever the ranks were doing */
static PetscBool handling;

PetscBool IsRoot(void)
{
  PetscMPIInt rank = 0;

  (void)MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  return (PetscBool)(rank == 0);
}

/* Factorisations and other libraries report a failed allocation as an error of their own */
static PetscBool IsOutOfMemory(PetscErrorCode code, const char text[])
{
  if (code == PETSC_ERR_USER_INPUT) return PETSC_FALSE;
  return (PetscBool)(code == PETSC_ERR_MEM || errno == ENOMEM || strstr(text, "ut of memory") ||
                     strstr(text, "FACTOR_OUTMEMORY"));
}

static PetscErrorCode KeepMessage(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code,
                                  PetscErrorType type, const char *text, void *ctx)
{
  static const char step[] = "TSStep has failed";

  (void)comm, (void)line, (void)function, (void)file, (void)ctx;
  if (type != PETSC_ERROR_INITIAL) return code;
  if (IsOutOfMemory(code, text ? text : ""))
    text = "out of memory; use a smaller problem, more machines, or -phi_solver amg";
  if (!text || strlen(text) < 2) (void)PetscErrorMessage(code, &text, NULL);
  if (text && !strncmp(text, step, strlen(step)))
    (void)snprintf(message, sizeof message, "a step failed%s", text + strlen(step));
  else (void)snprintf(message, sizeof message, "%s", text ? text : "");
  return code;
}

/* Leaves errors to PETSc where its own options ask for a traceback or a debugger */
PetscErrorCode FailureInitialize(void)
{
  static const char *const options[] = {"-on_error_abort", "-on_error_mpiabort", "-on_error_attach_debugger"};

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_dup(PETSC_COMM_WORLD, &meeting));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(options); i++) {
    PetscBool set;

    PetscCall(PetscOptionsHasName(NULL, NULL, options[i], &set));
    if (set) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscPushErrorHandler(KeepMessage, NULL));
  handling = PETSC_TRUE;
  errno    = 0; /* whatever the start of MPI has left there */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FailureFinalize(void)
{
  PetscFunctionBegin;
  if (handling) PetscCall(PetscPopErrorHandler());
  PetscCallMPI(MPI_Comm_free(&meeting));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective: every rank returns an error if any has one. Those that had it hold the message. */
PetscErrorCode ShareFailure(PetscErrorCode code)
{
  int shared = (int)code;

  return MPI_Allreduce(MPI_IN_PLACE, &shared, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD) ? PETSC_ERR_MPI
                                                                                     : (PetscErrorCode)shared;
}

/* One line on the standard error of rank 0 */
void Warn(const char format[], ...)
{
  char    text[sizeof message];
  va_list arguments;

  if (!IsRoot()) return;
  va_start(arguments, format);
  (void)vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  (void)fflush(stdout);
  (void)fprintf(PETSC_STDERR, "exprk: warning: %s\n", text);
}

/* Adds to the message of the error that is being returned */
void ExtendFailure(const char format[], ...)
{
  const size_t length = strlen(message);
  va_list      arguments;

  va_start(arguments, format);
  (void)vsnprintf(message + length, sizeof message - length, format, arguments);
  va_end(arguments);
}

/*
  Returns if all ranks have failed, and then the first that has a message prints it. A rank that waits for the others
  in vain speaks for itself, and aborts them.
*/
void ReportFailure(void)
{
  const double start = MPI_Wtime();
  MPI_Request  request;
  int          all = 0, rank = 0, speaker;

  if (meeting != MPI_COMM_NULL && MPI_Ibarrier(meeting, &request) == MPI_SUCCESS)
    while (MPI_Test(&request, &all, MPI_STATUS_IGNORE) == MPI_SUCCESS && !all &&
           MPI_Wtime() < start + FAILURE_WAIT_SECONDS)
      (void)PetscSleep(0.01);
  (void)fflush(stdout);
  (void)MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  speaker = *message || !all ? rank : INT_MAX;
  if (all) (void)MPI_Allreduce(MPI_IN_PLACE, &speaker, 1, MPI_INT, MPI_MIN, meeting);
  if (rank == speaker % INT_MAX)
    (void)fprintf(stderr, "exprk: error: %s\n",
                  *message ? message : "a library failed without a message; -info shows how far it came");
  if (!all) (void)MPI_Abort(PETSC_COMM_WORLD, EXIT_FAILURE);
}
