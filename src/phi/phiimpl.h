/* The Phi object, and the calls by which a time stepper gets more out of it than PhiSolve() gives */
#ifndef EXPRK_PHIIMPL_H
#define EXPRK_PHIIMPL_H

#include <petsc/private/petscimpl.h>
#include <slepcsys.h>
#include "dense/dense.h"
#include "phi/poles/poles.h"
#include "shift/shift.h"
#include "sys/sys.h"

typedef enum { PHI_AUTO, PHI_RATIONAL, PHI_RECYCLED, PHI_POLYNOMIAL, PHI_METHODS } PhiMethod;

/* x_j = phi_0(-t_j T) b_0 + sum_k t_j^k phi_k(-t_j T) M^-1 b_k, where T = M^-1 A */
typedef struct {
  PetscInt         p;
  Vec              b[PHI_MAX_INDEX + 1]; /* NULL means zero; none is also an output */
  PetscInt         n;
  const PetscReal *t; /* positive */
  Vec             *x;
  PetscReal        rtol;
  const PetscReal *atol; /* one for each output */
  PetscInt probes; /* that the recycled method must pass; with fewer than all, the caller has to notice errors itself */
} PhiRequest;

/* What the caller expects to ask for next */
typedef struct {
  PetscReal h;        /* the longest time of the coming requests */
  PetscReal reach;    /* the longest that h may become soon */
  PetscReal requests; /* over how many requests a set-up would pay off */
} PhiOutlook;

enum { PHI_WORK = 5, PHI_ALL_PROBES = 4 };

struct _p_Phi {
  PETSCHEADER(int);

  /* Settings */
  Mat             A, M;
  PhiMethod       requested;
  PetscReal       rtol, atol;
  PetscBool       tolerance_set;
  PetscInt        max_it, min_dim, max_dim; /* a dimension of 0 leaves it to the method */
  PetscInt        least_products;           /* a min_dim for the polynomial method alone */
  PhiPoleType     pole_type;
  PetscInt        degree;
  PoleList        poles;
  PetscBool       cyclic, full, error_if_not_converged;
  PhiEstimateType estimate;
  PhiMonitorFn   *monitor;
  void           *monitor_context;
  PetscBool       print_monitor, print_reason;

  /* The plan */
  PetscObjectState state[2]; /* of A and M when they were analyzed */
  PetscBool        analyzed;
  PetscBool        needs_full; /* incomplete orthogonalization has failed for them */
  PhiMethod        method;
  const char      *why;
  PetscReal        scale;                 /* the poles are for scale * A; 0 until they are placed */
  PetscReal        waste;                 /* solves lost because scale does not fit the requests */
  PetscInt         solves_at_plan;        /* the count when waste was last brought up to date */
  PetscReal        effort[PHI_METHODS];   /* vectors that requests took, over those predicted */
  PetscReal        too_long[PHI_METHODS]; /* the time at which a method has failed */

  /* Work space */
  Shift               shift;
  PetscScalar        *array; /* the basis on the host, and a view of one of its columns */
  Vec                 column;
  Vec                *V; /* the basis for other vector types */
  PetscInt            columns;
  Vec                 work[PHI_WORK], copies[PHI_MAX_INDEX + 1];
  struct _n_Recycled *recycled;

  /* Results */
  PhiConvergedReason reason;
  char               failure[512]; /* the cause of a negative reason, and what to try */
  PetscInt           requests, vectors, served[PHI_METHODS];
};

extern const char *const PhiMethods[], *const PhiPoleTypes[], *const PhiEstimateTypes[];

/* phisolve.c */
PetscErrorCode PhiEvaluate(Phi phi, const PhiRequest *request);
PetscErrorCode PhiFail(Phi phi, PhiConvergedReason reason, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(3, 4);
PetscReal      PhiLongestTime(const PhiRequest *request);

/* phiplan.c */
PetscErrorCode PhiAnalyze(Phi phi);
PetscErrorCode PhiPlan(Phi phi, PhiOutlook outlook);
void           PhiPlacePoles(Phi phi, PetscReal scale);
PetscReal      PhiPredictVectors(Phi phi, PhiMethod method, PetscReal h);
PetscBool      PhiCanMultiply(Phi phi);

/* phiview.c */
PetscErrorCode PhiMonitor(Phi phi, PetscInt dimension, PetscReal estimate, PetscReal target);
PetscErrorCode PhiReport(Phi phi, PetscInt vectors);

/* phistore.c */
PetscErrorCode PhiWriteSettings(Phi phi, PetscViewer viewer);
PetscErrorCode PhiReadSettings(Phi phi, PetscViewer viewer);

/* basis.c */
PetscErrorCode PhiBasisReserve(Phi phi, PetscInt columns);
PetscErrorCode PhiBasisDestroy(Phi phi);
PetscErrorCode PhiBasisGetColumn(Phi phi, PetscInt j, Vec *v);
PetscErrorCode PhiBasisRestoreColumn(Phi phi, Vec *v);
PetscErrorCode PhiBasisRotate(Phi phi, PetscInt m, PetscInt kept, const PetscScalar W[], PetscInt ld);
PetscErrorCode PhiBasisDot(Phi phi, PetscInt first, PetscInt end, PetscInt n, const Vec x[], PetscScalar c[]);
PetscErrorCode PhiBasisMult(Phi phi, PetscInt first, PetscInt end, PetscInt n, const PetscScalar c[], PetscScalar beta,
                            Vec x[]);

/* The methods. Each sets phi->reason. */
PetscErrorCode PhiEvaluateKrylov(Phi phi, const PhiRequest *request, const PetscReal norms[], PetscBool rational,
                                 PetscInt max_substeps);
PetscErrorCode PhiEvaluateRecycled(Phi phi, const PhiRequest *request, PetscReal start);
void           PhiRecycledForget(Phi phi, PetscBool vectors_too);
PetscErrorCode PhiRecycledDestroy(Phi phi);

#define PHI_DEFAULT_RTOL   1e-8
#define PHI_DEFAULT_MAX_IT 10000

/* The single real pole, for the operator scale * A */
#define PHI_REAL_POLE 10.0

/* No result is asked to be better than this, relative to the data */
#define PHI_FLOOR (100 * PETSC_MACHINE_EPSILON)

#endif
