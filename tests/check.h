/* Assertions for the C tests */
#ifndef EXPRK_TESTS_CHECK_H
#define EXPRK_TESTS_CHECK_H

#include <exprk.h>
#include "sys/compat.h"

#define Check(condition) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Check failed: %s", #condition)

/* Fails for a NaN too */
#define CheckBelow(value, limit) \
  PetscCheck((value) <= (limit), PETSC_COMM_SELF, PETSC_ERR_PLIB, "%s = %g exceeds %g", #value, (double)(value), \
             (double)(limit))

/* The call must raise an error whose message holds the given words */
#define CheckError(call, words) \
  do { \
    char           message_[2048] = ""; \
    PetscErrorCode code_; \
    PetscCall(PetscPushErrorHandler(KeepMessage, message_)); \
    code_ = (call); \
    PetscCall(PetscPopErrorHandler()); \
    PetscCheck(code_ &&strstr(message_, words), PETSC_COMM_SELF, PETSC_ERR_PLIB, \
               "Expected an error about \"%s\", got \"%s\"", words, message_); \
  } while (0)

static inline PetscErrorCode KeepMessage(MPI_Comm comm, int line, const char *function, const char *file,
                                         PetscErrorCode code, PetscErrorType type, const char *message, void *kept)
{
  if (type == PETSC_ERROR_INITIAL && message) (void)snprintf((char *)kept, 2048, "%s", message);
  return code;
}

#endif
