/*
  The user's program, seen as the equation M u' = f(t, u) = -A u + g(t, u).

  With the residual R(t, u, u') = IFunction - RHSFunction, f is -R(t, u, 0), and g is defined as f + A u. So any A gives
  a consistent scheme, while M has to be exact, and is verified against R in every step. This layer evaluates and
  measures. It takes no decision about a step.

  Time runs forward within exprk: the program's time is `direction` times the time that is used here.
*/
#ifndef EXPRK_PROBLEM_H
#define EXPRK_PROBLEM_H

#include <petsc/private/tsimpl.h>
#include "shift/shift.h"
#include "ts/linearization.h"

typedef struct _n_Problem Problem;

/* A state at which the residual has been evaluated */
typedef struct {
  PetscReal t;
  PetscReal sign; /* -f(t, u) = sign * r, so that r may hold either the residual or f */
  Vec       u, r;
  Vec       udot; /* u' at the state if the mass matrix is variable, and otherwise NULL */
} Point;

#include "ts/problem/program/program.h"
#include "ts/problem/forms/form.h"
#include "ts/problem/norms/norms.h"
#include "ts/problem/jacobian/jacobian.h"
#include "ts/problem/mass/mass.h"
#include "ts/problem/constraints/constraints.h"

/* What the user has set through the functions of the TS type */
typedef struct {
  Mat       A, M;          /* from TSExpRKSetOperators(), or NULL */
  PetscReal function_cost; /* of an evaluation of f, in products with A; 0 has it guessed */
} ProblemSettings;

struct _n_Problem {
  TS                  ts;
  ProblemSettings     settings;
  const EquationForm *form;
  const MassModel    *mass_model;
  PetscInt            unknowns;       /* on all ranks together */
  PetscReal           direction;      /* 1, or -1 for a run backward in time */
  PetscReal           final_time;     /* or PETSC_MAX_REAL if there is none */
  PetscBool           adaptive;       /* the tolerances of the TS apply to this step */
  PetscInt            operator_state; /* increases whenever the Phi object has to be given its operators again */

  PetscReal t, h; /* the start and the length of the step */
  Vec       u, F; /* the state at its start, and f there */

  ExprkPool pool;                 /* allocates the vectors */
  Vec       zero;                 /* is never written */
  Vec       work[3];              /* may be overwritten by any function of this layer */
  Vec       form_work[3];         /* reserved for the form of the equation */
  Vec       buffers[NUM_BUFFERS]; /* of the program's type, or NULL if it can be passed the vectors of exprk */

  /* Each part below belongs to the file that is named. Other files use the functions and macros of its header. */
  ProblemProgram        program;         /* owner: program/program.c */
  ProblemClock          clock;           /* owner: program/clock.c */
  ProblemTimeCorrection time_correction; /* owner: program/timecorrection.c */
  ProblemCost           cost;            /* owner: program/cost.c */
  ProblemTolerances     tolerances;      /* owner: norms/tolerances.c */
  ProblemMagnitudes     magnitudes;      /* owner: norms/magnitudes.c */
  ProblemRowSums        row_sums;        /* owner: norms/rowsums.c */
  ProblemScaling        scaling;         /* owner: norms/scaling.c */
  ProblemJacobian       jacobian;        /* owner: jacobian/jacobian.c */
  ProblemJacobianProbe  jacobian_probe;  /* owner: jacobian/error.c */
  ProblemColoring       coloring;        /* owner: jacobian/coloring.c */
  ProblemShell          shell;           /* owner: jacobian/shell.c */
  ProblemUserPC         user_pc;         /* owner: jacobian/userpc.c */
  ProblemMass           mass;            /* owner: mass/mass.c */
  ProblemUdot           udot;            /* owner: mass/udot.c */
  ProblemConstraints    constraints;     /* owner: constraints/newton.c */
  ProblemIndex          index;           /* owner: constraints/index.c */
  ProblemNullSpace      null_space;      /* owner: constraints/nullspace.c */
};

#define ProblemComm(p)  PetscObjectComm((PetscObject)(p)->ts)
#define ProblemStart(p) ((Point){(p)->t, -1, (p)->u, (p)->F, UdotGet(p, UDOT_START)})

#define TSDirection(ts) ((ts)->time_step < 0 ? -1 : 1)

/* problem.c */
PetscErrorCode ProblemSetUp(Problem *p);
PetscErrorCode ProblemReset(Problem *p);
PetscErrorCode ProblemMatchesTS(Problem *p, PetscBool *matches);
PetscErrorCode ProblemRefuseUnsupported(Problem *p);
void           ProblemBeginStep(Problem *p, PetscReal t, PetscReal h);
void           ProblemSetStepSize(Problem *p, PetscReal h);

/* residual.c */
PetscErrorCode ProblemResidual(Problem *p, PetscReal t, Vec u, Vec r);
PetscErrorCode ProblemResidualNear(Problem *p, PetscReal t, Vec u, Vec udot, Vec r);
PetscErrorCode ProblemTimeDerivative(Problem *p, PetscReal h, Vec dfdt);

/* domain.c */
PetscErrorCode ProblemMoveIntoDomain(Problem *p, PetscReal t, Vec valid, Vec u);
PetscErrorCode ProblemResidualInDomain(Problem *p, PetscReal t, Vec valid, Vec u, Vec r);

#endif
