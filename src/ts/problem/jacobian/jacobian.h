/* The operator A, which approximates dR/du: obtaining it, and measuring its error. Include it through problem.h. */
#ifndef EXPRK_JACOBIAN_H
#define EXPRK_JACOBIAN_H

enum {
  JACOBIAN_SMALL_SIZE     = 100,  /* up to this many unknowns, a Jacobian by columns costs little */
  JACOBIAN_MAX_DENSE_SIZE = 1000, /* up to this many, it is affordable */
  PATTERN_STENCIL_CALLS   = 400,  /* the evaluations that it takes to detect a pattern with short rows */
  PATTERN_MAX_CALLS       = 4000  /* the most for any pattern, since each evaluation keeps a bit for every unknown */
};

/* A forward difference moves each unknown by this fraction of its scale: about the root of the machine precision */
#define DIFFERENCE_INCREMENT (1 / 1e7)

/* jacobian.c */
typedef struct {
  Mat            A;           /* NULL before the first step */
  Mat            P;           /* has entries that resemble those of a shell A, for preconditioners; or NULL */
  PetscBool      entries;     /* A is an AIJ matrix, and no shell */
  PetscBool      tabulate;    /* the program's shells are applied to every unit vector, to get their entries */
  JacobianSource source;      /* of A */
  PetscInt       evaluations; /* of A so far */
} ProblemJacobian;

#define JacobianMatrix(p)         ((Mat)(p)->jacobian.A)
#define JacobianPreconditioner(p) ((Mat)(p)->jacobian.P)
#define JacobianOrSubstitute(p) \
  ((p)->jacobian.entries ? (p)->jacobian.A : (p)->jacobian.P) /* has entries, or is NULL */
#define JacobianHasEntries(p)  ((PetscBool)(p)->jacobian.entries)
#define JacobianIsTabulated(p) ((PetscBool)(p)->jacobian.tabulate)
#define JacobianGetSource(p)   ((JacobianSource)(p)->jacobian.source)
#define JacobianEvaluations(p) ((PetscInt)(p)->jacobian.evaluations)

PetscErrorCode JacobianReset(Problem *p);
PetscErrorCode JacobianNextSource(Problem *p, JacobianSource after, JacobianSource *next);
PetscErrorCode JacobianEvaluate(Problem *p, JacobianSource source, PetscReal h, PetscBool *changed);
PetscErrorCode JacobianIsSymmetric(Problem *p, PetscBool *symmetric);

/* entries.c */
typedef PetscErrorCode ColumnFn(void *context, Vec unit, Vec column);

PetscErrorCode JacobianCreateDense(Problem *p, ColumnFn *compute, void *context, Mat *X);
PetscErrorCode JacobianGetEntries(Problem *p, const Mat J[2], Mat *X, PetscBool *exact);
PetscErrorCode JacobianRefill(Problem *p, JacobianSource source, PetscScalar a, Mat X, PetscScalar b, Mat Y, Mat *A);

/* pattern.c */
PetscErrorCode PatternDetect(Problem *p, Point at, PetscReal side, PetscInt max_calls, Mat *pattern, PetscReal *needed);

/* coloring.c */
typedef struct {
  Mat           pattern;      /* the sparsity pattern of dR/du and dR/du', or NULL if none is known */
  MatFDColoring fd;           /* PETSc's differences on that pattern */
  PetscInt      colors;       /* the number of colors, each of which costs an evaluation */
  PetscReal     search_calls; /* that a search for the pattern is known to need; PETSC_MAX_REAL once it has succeeded */
} ProblemColoring;

typedef PetscErrorCode PerturbedResidualFn(void *unused, Vec x, Vec r, void *context);

#define ColoringPattern(p)     ((Mat)(p)->coloring.pattern)
#define ColoringColors(p)      ((PetscInt)(p)->coloring.colors)
#define ColoringSearchCalls(p) ((PetscReal)(p)->coloring.search_calls)

PetscErrorCode ColoringReset(Problem *p);
PetscErrorCode ColoringDMHasPattern(Problem *p, PetscBool *has);
PetscErrorCode ColoringFindPattern(Problem *p, PetscBool *found);
PetscErrorCode ColoringSearchPattern(Problem *p, Point at, PetscReal side, PetscInt max_calls, PetscBool *found);
PetscErrorCode ColoringApply(Problem *p, PerturbedResidualFn *residual, void *context, Mat *J);

/* differences.c */
PetscErrorCode DifferenceJacobian(Problem *p, Point at, JacobianSource source, Mat *J);
PetscErrorCode DifferenceMass(Problem *p, JacobianSource source, PetscReal scale, Mat *M);
PetscErrorCode DifferenceProduct(Problem *p, Point at, PetscReal xi, Vec x, Vec y, Vec work[3]);

/* shell.c */
typedef struct {
  PetscReal t; /* the time at which a shell A was evaluated, and at which all its products are taken */
  Vec       u; /* the state at which it was evaluated */
} ProblemShell;

#define ShellTime(p)  ((PetscReal)(p)->shell.t)
#define ShellState(p) ((Vec)(p)->shell.u)

PetscErrorCode ShellReset(Problem *p);
PetscErrorCode ShellCreate(Problem *p, JacobianSource source, const PetscBool parts[2], Mat *A);

/* userpc.c */
typedef struct {
  PetscReal shift;   /* for which the program's preconditioner was last set up, or 0 if it never was */
  Vec       in, out; /* its input and its output, in the program's type of vector */
} ProblemUserPC;

#define UserPCShift(p) ((PetscReal)(p)->user_pc.shift)

PetscErrorCode UserPCReset(Problem *p);
PetscErrorCode UserPCGet(Problem *p, ShiftUserPC *user_pc);
PetscErrorCode UserPCFormFunction(Problem *p, SNES snes, Vec u, Vec r);
PetscErrorCode UserPCFormJacobian(Problem *p, SNES snes, Vec u, Mat A, Mat B);

/* error.c */
typedef struct {
  PetscBool second_order;   /* a difference of first order has proved misleading */
  PetscReal verified_up_to; /* the stiffness of g up to which one of first order has been seen to suffice */
} ProblemJacobianProbe;

void           JacobianErrorRestart(Problem *p);
void           JacobianErrorUseSecondOrder(Problem *p);
PetscErrorCode JacobianErrorMeasure(Problem *p, Point at, PetscReal h, JacobianError *error);
PetscErrorCode JacobianErrorMult(Problem *p, Point at, Vec x, Vec y);
PetscErrorCode JacobianErrorSpectralRadius(Problem *p, Point at, PetscReal h, Vec work[2], PetscReal *radius);

#endif
