/*
  SUNDIALS 6 as two TS types, for the race alone: -dll_append libpeer.so -ts_type cvode, or ida for a mass matrix.

  Both are BDF of variable order. They take Jacobians from the TS's SNES, so colouring serves where the program has none,
  and renew them when SUNDIALS asks. -peer_solver chooses how Newton's equations are solved:

    gmres, cg   by SUNDIALS, on differences of the function, preconditioned by the TS's PC (-pc_type)
    ksp         by the TS's KSP, with the last Jacobian: the modified Newton method
*/
#ifndef EXPRK_BENCH_PEER_H
#define EXPRK_BENCH_PEER_H

#include "sys/compat.h"
#include <petsc/private/tsimpl.h>
#include <cvode/cvode.h>
#include <ida/ida.h>
#include <nvector/nvector_petsc.h>

#define Of(vector)         N_VGetVector_Petsc(vector)
#define CallSundials(call) PetscCheck((call) >= 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "SUNDIALS failed in %s", #call)

typedef enum { BY_GMRES, BY_CG, BY_KSP } Solver;

typedef struct {
  PetscBool ida, implicit, consistent;
  PetscInt  solver, dimension;
  MPI_Comm  comm;
  KSP       ksp;
  PC        pc; /* NULL for none */

  SUNContext      context;
  void           *memory;
  N_Vector        u, udot;
  SUNLinearSolver linear;
  SUNMatrix       token; /* stands for the KSP's matrix */

  /* The Jacobian is that of F(time, x, offset + shift x) */
  PetscReal time, shift;
  Vec       offset, rate, zero;
} Peer;

/* SUNDIALS gives up on a negative value */
static inline int Flag(PetscErrorCode code)
{
  return code ? -1 : 0;
}

PetscErrorCode NewtonFunction(SNES, Vec, Vec, TS);
PetscErrorCode NewtonJacobian(SNES, Vec, Mat, Mat, TS);
PetscErrorCode AttachSolver(TS);

#endif
