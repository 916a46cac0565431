/* The race's own problems, written as users write them: plain PETSc, with one function and its exact Jacobian */
#ifndef EXPRK_BENCH_PROBLEMS_H
#define EXPRK_BENCH_PROBLEMS_H

#include "sys/compat.h"
#include <petscdmda.h>

/* Gives the TS its equation on a grid with `size` points a side, and makes the initial state */
typedef PetscErrorCode ProblemFn(TS ts, PetscInt size, Vec *u);

ProblemFn Advection, Brusselator, CahnHilliard, NonlinearDiffusion, Elements, MasterEquation, HeatCapacity;
ProblemFn FastBinding, Oregonator, ExcitableMedium;

#endif
