/* The constructor of the MFN type ratkrylov, for its registration */
#ifndef EXPRK_RATKRYLOV_H
#define EXPRK_RATKRYLOV_H

#include <slepcmfn.h>

PetscErrorCode MFNCreate_RatKrylov(MFN mfn);

#endif
