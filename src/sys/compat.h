/* Every difference between the supported versions of PETSc and SLEPc, 3.18 to 3.26. The source uses the newer form. */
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
  #define TSGetEvaluationSolutions(ts, n, times, states) TSGetTimeSpanSolutions(ts, n, states)
#else
typedef PetscOptionItems ExprkOptionItems;
#endif

/* The time span: its times, the index of the next, and saving the solution for that. These need tsimpl.h too. */
#if PETSC_VERSION_LT(3, 23, 0)
  #define ExprkTimeSpan       TSTimeSpan
  #define ExprkSpan(ts)       (ts)->tspan
  #define ExprkSpanLength(ts) (ts)->tspan->num_span_times
  #define ExprkSpanTimes(ts)  (ts)->tspan->span_times
  #define ExprkSpanNext(ts)   (ts)->tspan->spanctr
  #define ExprkSpanAppend(ts) VecCopy((ts)->vec_sol, (ts)->tspan->vecs_sol[ExprkSpanNext(ts)++])
#else
  #define ExprkTimeSpan       TSEvaluationTimes
  #define ExprkSpan(ts)       (ts)->eval_times
  #define ExprkSpanLength(ts) (ts)->eval_times->num_time_points
  #define ExprkSpanTimes(ts)  (ts)->eval_times->time_points
  #define ExprkSpanNext(ts)   (ts)->eval_times->time_point_idx
  #define ExprkSpanAppend(ts) \
    (!ExprkSpan(ts)->sol_vecs \
         ? (ExprkSpanNext(ts)++, PETSC_SUCCESS) \
         : (ExprkSpan(ts)->sol_times[ExprkSpan(ts)->sol_idx] = ExprkSpanTimes(ts)[ExprkSpanNext(ts)++], \
            VecCopy((ts)->vec_sol, ExprkSpan(ts)->sol_vecs[ExprkSpan(ts)->sol_idx++])))
#endif

/* Whether TSStep() saves the solution at a time of the span. If not, TSSolve() does, within a tolerance. */
#define EXPRK_STEP_SAVES_SPAN PETSC_VERSION_LT(3, 21, 0)
#if EXPRK_STEP_SAVES_SPAN
  #define ExprkSpanExpectExactly(ts) (void)(ts)
#else
  #define ExprkSpanExpectExactly(ts) (void)(ExprkSpan(ts) && (ExprkSpan(ts)->worktol = PETSC_MACHINE_EPSILON / 4))
#endif

/* The steps that this TSSolve() may still take, and the start of their count */
#if PETSC_VERSION_LT(3, 24, 0)
  #define ExprkStepsLeft(ts) ((ts)->max_steps - (ts)->steps)
  #define ExprkBeginRun(ts)  (void)(ts)
#else
  #define ExprkStepsLeft(ts) \
    PetscMin((ts)->max_steps - (ts)->steps, (ts)->run_steps - PetscMax((ts)->steps - (ts)->start_step, 0))
  #define ExprkBeginRun(ts) ((ts)->start_step = (ts)->steps)
#endif

/* The names of options that PETSc has renamed, for messages */
#if PETSC_VERSION_LT(3, 25, 0)
  #define EXPRK_OPTION_STEP       "-ts_dt"
  #define EXPRK_OPTION_REJECTIONS "-ts_max_reject"
#else
  #define EXPRK_OPTION_STEP       "-ts_time_step"
  #define EXPRK_OPTION_REJECTIONS "-ts_max_step_rejections"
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

/* The casts for functions that PETSc takes without their prototypes */
#if PETSC_VERSION_LT(3, 24, 0)
  #define ExprkColoringFunction(f) ((PetscErrorCode(*)(void))(void (*)(void))(f))
  #define ExprkMatOperation(f)     ((void (*)(void))(f))
#else
  #define ExprkColoringFunction(f) ((MatFDColoringFn *)(f))
  #define ExprkMatOperation(f)     ((PetscErrorCodeFn *)(void (*)(void))(f))
#endif

#if PETSC_VERSION_LT(3, 26, 0)
  #define KSPOrthogonalizationSetCGSRefinementType  KSPGMRESSetCGSRefinementType
  #define KSP_ORTHOGONALIZATION_CGS_REFINE_IFNEEDED KSP_GMRES_CGS_REFINE_IFNEEDED
#endif

#endif
