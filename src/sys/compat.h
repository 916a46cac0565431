/* Every difference between the supported versions of PETSc and SLEPc, 3.18 to 3.25. The source uses the newer form. */
#ifndef EXPRK_COMPAT_H
#define EXPRK_COMPAT_H

#include <petscts.h>

#if PETSC_VERSION_LT(3, 18, 0)
  #error "exprk needs PETSc and SLEPc 3.18 or later"
#endif

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

#if PETSC_VERSION_LT(3, 20, 0)
  #define PetscAssertPointer PetscValidPointer
#endif

#if PETSC_VERSION_LT(3, 21, 0)
typedef PetscErrorCode TSRHSFunctionFn(TS, PetscReal, Vec, Vec, void *);
typedef PetscErrorCode TSRHSJacobianFn(TS, PetscReal, Vec, Mat, Mat, void *);
typedef PetscErrorCode TSIFunctionFn(TS, PetscReal, Vec, Vec, Vec, void *);
typedef PetscErrorCode TSIJacobianFn(TS, PetscReal, Vec, Vec, PetscReal, Mat, Mat, void *);
typedef PetscErrorCode TSI2FunctionFn(TS, PetscReal, Vec, Vec, Vec, Vec, void *);
typedef PetscErrorCode TSI2JacobianFn(TS, PetscReal, Vec, Vec, Vec, PetscReal, PetscReal, Mat, Mat, void *);
typedef PetscScalar    ExprkEventValue;
#else
typedef PetscReal        ExprkEventValue;
#endif

/* Whether the event handler has set the step, and the adaptor would accept anything; it needs tsimpl.h */
#if PETSC_VERSION_LT(3, 21, 0)
  #define ExprkEventHoldsStep(ts)    ((ts)->event && (ts)->event->status != TSEVENT_NONE)
  #define ExprkEventIndicator(event) (event)->eventhandler
#else
  #define ExprkEventHoldsStep(ts)    ((ts)->event && (ts)->event->processing)
  #define ExprkEventIndicator(event) (event)->indicator
#endif

#if PETSC_VERSION_LT(3, 22, 0)
  #define PetscOptionsCreateViewer PetscOptionsGetViewer
#endif

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *ExprkOptionItems;
  #define PetscContainerSetCtxDestroy                    PetscContainerSetUserDestroy
  #define TSGetEvaluationTimes                           TSGetTimeSpan
  #define TSGetEvaluationSolutions(ts, n, times, states) TSGetTimeSpanSolutions(ts, n, states)
#else
typedef PetscOptionItems ExprkOptionItems;
#endif

/* The argument of a container's destructor */
#if PETSC_VERSION_LT(3, 23, 0)
typedef void *ExprkContext;
  #define ExprkContextValue(context) (context)
#elif PETSC_VERSION_LT(3, 25, 0)
typedef void           **ExprkContext;
  #define ExprkContextValue(context) (*(context))
#else
typedef PetscCtxRt ExprkContext;
  #define ExprkContextValue(context) (*(void **)(context))
#endif

#if PETSC_VERSION_LT(3, 24, 0)
  #define ExprkColoringFunction(f) ((PetscErrorCode(*)(void))(void (*)(void))(f))
  #define ExprkMatOperation(f)     ((void (*)(void))(f))
#else
  #define ExprkColoringFunction(f) ((MatFDColoringFn *)(f))
  #define ExprkMatOperation(f)     ((PetscErrorCodeFn *)(void (*)(void))(f))
#endif

#endif
