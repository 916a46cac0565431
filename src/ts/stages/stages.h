/* One attempt at a step, for any tableau, and dense output from it. It computes what it is told to, and judges nothing. */
#ifndef EXPRK_STAGES_H
#define EXPRK_STAGES_H

#include "phi/phi.h"
#include "ts/schemes/scheme.h"
#include "ts/stages/history.h"

/* How well a row has to be computed */
typedef struct {
  PetscReal atol, rtol;
  PhiPurpose  purpose;
} Demand;

typedef enum {
  STAGES_GOING,
  STAGES_DONE,
  STAGES_REFUSED, /* by the program's checks, which have shortened ts->time_step */
  STAGES_RUNAWAY, /* a stabilized step has proved unstable */
  STAGES_STOPPED, /* its requests have passed their budget */
  STAGES_FAILED   /* in the Phi object */
} StagesState;

typedef struct {
  Problem *problem;
  Phi      phi;

  /* Set for each attempt */
  Scheme    scheme;
  PetscReal h;
  PetscBool embedded;  /* the embedded solution is wanted */
  PetscBool whole;     /* each request is a whole row, rather than the term in F apart from those in D */
  PetscBool tentative; /* the step is a guess, and may be given up if g is hard to integrate */
  PetscReal budget;    /* what its requests may still cost, or 0 for no limit */
  Demand    demands[SCHEME_MAX_ROWS];

  Stabilized stabilized;
  AdamsStep  adams; /* its order is set for each attempt, and the rest by the attempt */
  History    history;

  /* Row 0 holds u. D_i doubles as the output of requests until stage i is evaluated. */
  Vec U[SCHEME_MAX_ROWS], D[SCHEME_MAX_ROWS], b[PHI_MAX_TERMS + 1], dfdt, noise;
  Vec shown[SCHEME_MAX_ROWS]; /* the U as nests, for a program that has those */

  StagesState state;
  PetscInt    done;     /* the last combination that was evaluated; -1 stands for the term in F */
  PhiRounding rounding; /* the most that a request has left in the solution; its norm is scaled, and its sample not */
  Point       end;      /* the state at the end of the step at which f has been evaluated */
  Vec         moving;   /* 0 for unknowns that the step leaves at rest, and 1 for the others, */
  PetscBool   resting;  /* if there are any */
} Stages;

#define StagesSolution(s) ((s)->U[(s)->scheme->tableau.stages])
#define StagesEmbedded(s) ((s)->U[(s)->scheme->multistep ? 1 : (s)->scheme->tableau.stages + 1])

/* storage.c */
PetscErrorCode StagesNeed(Stages *s, Vec *v);
PetscErrorCode StagesAllocate(Stages *s, Scheme scheme);
PetscErrorCode StagesReset(Stages *s);

/* program.c */
PetscErrorCode StagesShow(Stages *s, PetscInt first, PetscInt end, Vec **U);
PetscErrorCode StagesCallHooks(Stages *s, PetscInt i, PetscReal t);
PetscErrorCode StagesAskProgram(Stages *s, PetscInt i, PetscReal t, PetscBool *accept);
PetscErrorCode StagesEvaluateProgram(Stages *s, PetscInt i);

/* stages.c */
PetscReal      StagesCost(const Stages *s, Scheme scheme, PetscInt degree);
PetscErrorCode StagesBegin(Stages *s);
PetscErrorCode StagesAdvance(Stages *s);
PetscErrorCode StagesFindUndefined(Stages *s, PetscInt *stage);
PetscErrorCode StagesDenseOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok);

/* stabilized.c */
PetscErrorCode StagesStabilize(Stages *s);
PetscErrorCode StagesStabilizedOutput(Stages *s, PetscReal theta, PetscBool embedded, Vec u);

/* adams.c */
PetscErrorCode StagesAdams(Stages *s);
PetscErrorCode StagesAdamsOutput(Stages *s, PetscReal theta, Vec u, PetscBool *ok);
PetscErrorCode StagesAdamsPath(Stages *s, PetscInt parts, PetscReal atol, Vec u[], PetscBool *ok);
PetscErrorCode StagesAdamsContraction(Stages *s, PetscReal *contraction);

/* rows.c */
void           StagesFail(Stages *s);
PetscErrorCode StagesRequest(Stages *s, PhiEvaluation *request, PetscReal weight, PetscBool *ok);
PetscErrorCode StagesEvaluate(Stages *s, const Combination *combination, Vec base, PetscReal theta, Vec U[],
                              PetscBool *ok);
PetscErrorCode StagesPropagate(Stages *s, Vec load, PetscReal rtol, PetscReal atol, Vec x, PetscBool *ok);

#endif
