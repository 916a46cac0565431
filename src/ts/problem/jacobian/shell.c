/*
  An A without entries: a shell matrix over the program's own shells, or over finite differences of its function. A has
  to stay the same operator throughout a step, so every product is taken at the point where A was evaluated.
*/
#include "ts/problem/problem.h"

typedef struct {
  Problem       *problem;
  JacobianSource source;
  PetscBool      parts[2]; /* which of the program's two Jacobians make up A */
  Mat            J[2][2];  /* for each part, the operator and its preconditioning matrix */
  PetscReal      shift;    /* for which the IJacobian was called */
  Vec            x, y;     /* the input and the output, in the type of the state; solvers may pass another type */
  Vec            work[3];
  Vec            probe;    /* a fixed vector, whose product shows whether the program's shells have changed */
  Vec            expected; /* that product, or NULL before the first one */
} Context;

PetscErrorCode ShellReset(Problem *p)
{
  return VecDestroy(&p->shell.u);
}

/* y = (xi M + A) x within the context, by the program's matrices as they are now */
static PetscErrorCode ApplyProgramMatrices(Context *c, PetscReal xi)
{
  Problem  *p = c->problem;
  const Mat M = MassMatrix(p);

  PetscFunctionBegin;
  if (c->parts[PART_IMPLICIT]) PetscCall(ProgramMatMult(p, c->J[PART_IMPLICIT][0], c->x, c->y));
  if (c->parts[PART_EXPLICIT]) {
    PetscCall(ProgramMatMult(p, c->J[PART_EXPLICIT][0], c->x, c->work[0]));
    PetscCall(VecAXPBY(c->y, -1, c->parts[PART_IMPLICIT] ? 1 : 0, c->work[0]));
  }
  if (p->direction < 0) PetscCall(VecScale(c->y, -1));
  if (c->shift == xi) PetscFunctionReturn(PETSC_SUCCESS);
  if (M) PetscCall(MatMult(M, c->x, c->work[0]));
  PetscCall(VecAXPY(c->y, xi - c->shift, M ? c->work[0] : c->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A program's shell may follow the state of its last callback. If it has changed, the Jacobian is called again at the
  point of A. The program's preconditioner may use the same shell, so the shift is the one for which that was set up.
*/
static PetscErrorCode RestoreProgramMatrices(Context *c)
{
  Problem        *p     = c->problem;
  const PetscReal shift = c->parts[PART_IMPLICIT] ? UserPCShift(p) : 0;
  PetscBool       same  = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(VecCopy(c->probe, c->x));
  if (c->expected && c->shift == shift) {
    PetscCall(ApplyProgramMatrices(c, shift));
    PetscCall(VecEqual(c->y, c->expected, &same));
  }
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  c->shift = shift;
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT; part++)
    if (c->parts[part])
      PetscCall(ProgramJacobian(p, part, p->shell.t, p->shell.u, UdotGet(p, UDOT_SHELL), shift, c->J[part]));
  PetscCall(ApplyProgramMatrices(c, shift));
  if (!c->expected) PetscCall(VecDuplicate(c->probe, &c->expected));
  PetscCall(VecCopy(c->y, c->expected));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes y agree with the equations that ProgramResidual() adds. It overwrites x. */
static PetscErrorCode AddFixedUnknowns(Context *c)
{
  const Vec pin = NullSpacePin(c->problem), empty = MassEmptyRows(c->problem);

  PetscFunctionBegin;
  if (pin && c->source != SOURCE_MATRIX_FREE) {
    PetscCall(VecPointwiseMult(c->work[0], c->x, pin));
    PetscCall(VecAXPY(c->y, 1, c->work[0]));
  }
  if (empty) {
    PetscCall(VecAXPY(c->x, -1, c->y));
    PetscCall(VecPointwiseMult(c->x, c->x, empty));
    PetscCall(VecAXPY(c->y, 1, c->x));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (xi M + A) x */
static PetscErrorCode Apply(Context *c, PetscReal xi, Vec x, Vec y)
{
  Problem    *p  = c->problem;
  const Point at = {.t = p->shell.t, .u = p->shell.u, .udot = UdotGet(p, UDOT_SHELL)};

  PetscFunctionBegin;
  if (at.t != ClockPreStageTime(p) && p->ts->prestage) ProgramSetShellsStale(p, PETSC_TRUE);
  PetscCall(ClockUpdatePreStage(p, at.t));
  if (ProgramShellsAreStale(p) && (c->source == SOURCE_IJACOBIAN || c->source == SOURCE_CALLBACKS))
    PetscCall(RestoreProgramMatrices(c));
  PetscCall(VecCopy(x, c->x));
  if (c->source == SOURCE_GIVEN) PetscCall(ProgramMatMult(p, p->settings.A, c->x, c->y));
  else if (c->source == SOURCE_MATRIX_FREE) PetscCall(DifferenceProduct(p, at, xi, c->x, c->y, c->work));
  else PetscCall(ApplyProgramMatrices(c, xi));
  PetscCall(AddFixedUnknowns(c));
  PetscCall(VecCopy(c->y, y));
  ProgramSetShellsStale(p, PETSC_FALSE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mult(Mat A, Vec x, Vec y)
{
  Context *c;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &c));
  PetscCall(Apply(c, 0, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A product with a shell M costs an evaluation, which is saved if the shift goes into the product with A */
static PetscErrorCode ShiftedMult(Mat A, PetscScalar xi, Vec x, Vec y, PetscBool *done)
{
  Context *c;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &c));
  *done = (PetscBool)(c->source != SOURCE_GIVEN && MassIsShell(c->problem) && PetscImaginaryPart(xi) == 0);
  if (*done) PetscCall(Apply(c, PetscRealPart(xi), x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define ContextVectors(c) \
  { \
    &(c)->x, &(c)->y, &(c)->work[0], &(c)->work[1], &(c)->work[2], &(c)->probe \
  }

static PetscErrorCode Destroy(Mat A)
{
  Context *c;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &c));
  Vec *const vectors[] = ContextVectors(c);

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  PetscCall(VecDestroy(&c->expected));
  PetscCall(PetscObjectComposeFunction((PetscObject)A, PENCIL_SHIFTED_MULT, NULL));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A at the start of the step. If the source is the program's Jacobians, `parts` says which of the two make up A. */
PetscErrorCode ShellCreate(Problem *p, JacobianSource source, const PetscBool parts[2], Mat *A)
{
  Context *c;

  PetscFunctionBegin;
  if (!p->shell.u) PetscCall(VecDuplicate(p->u, &p->shell.u));
  PetscCall(VecCopy(p->u, p->shell.u));
  PetscCall(UdotCopy(p, UDOT_START, UDOT_SHELL));
  p->shell.t = ClockFirstTime(p);
  ProgramSetShellsStale(p, PETSC_TRUE);
  PetscCall(PetscNew(&c));
  *c = (Context){.problem = p, .source = source, .parts = {parts[PART_IMPLICIT], parts[PART_EXPLICIT]}};
  Vec *const vectors[] = ContextVectors(c);

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDuplicate(p->u, vectors[i]));
  PetscCall(VecCopy(ProbeVector(p), c->probe));
  PetscCall(ProblemCreateShell(p, Mult, c, A));
  PetscCall(MatShellSetOperation(*A, MATOP_DESTROY, ExprkMatOperation(Destroy)));
  PetscCall(PetscObjectComposeFunction((PetscObject)*A, PENCIL_SHIFTED_MULT, ShiftedMult));
  PetscFunctionReturn(PETSC_SUCCESS);
}
