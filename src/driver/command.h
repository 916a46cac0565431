/* The command exprk. Each folder uses only those before it: base, input, model, problem, output, and these files. */
#ifndef EXPRK_DRIVER_COMMAND_H
#define EXPRK_DRIVER_COMMAND_H

#include "driver/output/output.h"

extern const char help[];

PetscErrorCode OptionsCheckSpelling(void);
PetscErrorCode OptionsWarnUnused(void);
PetscErrorCode RunFromOptions(PetscBool *);

#endif
