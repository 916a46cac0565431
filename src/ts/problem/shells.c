/* Operators without entries: the program's shells, or differences of its function, as they were when A was taken */
#include "ts/problem/problem.h"

typedef struct {
  Problem  *problem;
  Source    source;
  PetscBool use[2];
  Mat       J[2][2];
  PetscReal shift;   /* at which the IJacobian was called */
  Vec       work[5]; /* like the state, and not like the vectors that a solver passes */
  Vec       probe, image;
} Frozen;

/* y = X x for a matrix of the program's, which may need its own type of vector */
PetscErrorCode ProblemMultiply(Problem *p, Mat X, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(ProblemShow(p, 0, x, &x));
  PetscCall(MatMult(X, x, p->shown[2] ? p->shown[2] : y));
  if (p->shown[2]) PetscCall(ExprkCopy(p->shown[2], y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* work[1] = (xi M + A) work[0], by the program's matrices as they are now */
static PetscErrorCode Apply(Frozen *f, PetscReal xi)
{
  Problem *p = f->problem;
  Vec     *w = f->work;

  PetscFunctionBegin;
  if (f->use[PART_IMPLICIT]) PetscCall(ProblemMultiply(p, f->J[PART_IMPLICIT][0], w[0], w[1]));
  if (f->use[PART_EXPLICIT]) {
    PetscCall(ProblemMultiply(p, f->J[PART_EXPLICIT][0], w[0], w[2]));
    PetscCall(VecAXPBY(w[1], -1, f->use[PART_IMPLICIT] ? 1 : 0, w[2]));
  }
  if (p->direction < 0) PetscCall(VecScale(w[1], -1));
  if (f->shift != xi && p->M) PetscCall(MatMult(p->M, w[0], w[2]));
  if (f->shift != xi) PetscCall(VecAXPY(w[1], xi - f->shift, w[p->M ? 2 : 0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A shell follows the program's state, so its callback is repeated whenever that has moved. The program's preconditioner
  may use the same shell, and so the shift stays the one for which that was set up.
*/
static PetscErrorCode Restore(Frozen *f)
{
  Problem  *p    = f->problem;
  PetscBool same = (PetscBool)(f->image && (f->shift == p->lent || !f->use[PART_IMPLICIT]));

  PetscFunctionBegin;
  PetscCall(VecCopy(f->probe, f->work[0]));
  if (same) PetscCall(Apply(f, f->shift));
  if (same) PetscCall(VecEqual(f->work[1], f->image, &same));
  if (same) PetscFunctionReturn(PETSC_SUCCESS);
  f->shift = f->use[PART_IMPLICIT] ? p->lent : 0;
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT; part++)
    if (f->use[part])
      PetscCall(ProblemCallJacobian(p, part, p->frozen_t, p->frozen_u, p->rates.frozen, f->shift, f->J[part]));
  PetscCall(Apply(f, f->shift));
  if (!f->image) PetscCall(VecDuplicate(f->probe, &f->image));
  PetscCall(VecCopy(f->work[1], f->image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = (xi M + A) x */
static PetscErrorCode Multiply(Mat A, PetscReal xi, Vec x, Vec y)
{
  Frozen   *f;
  Problem  *p;
  PetscReal t;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &f));
  p = f->problem;
  t = p->frozen_t;
  if (t != p->announced && p->ts->prestage) p->disturbed = PETSC_TRUE;
  PetscCall(ProblemAnnounce(p, PETSC_FALSE, &t));
  if (p->disturbed && (f->source == SOURCE_IMPLICIT || f->source == SOURCE_PROGRAM)) PetscCall(Restore(f));
  PetscCall(VecCopy(x, f->work[0]));
  if (f->source == SOURCE_GIVEN) PetscCall(ProblemMultiply(p, p->given[0], f->work[0], f->work[1]));
  else if (f->source == SOURCE_MATRIX_FREE)
    PetscCall(ProblemDifferenceProduct(p, xi, f->work[0], f->work[1], f->work + 2));
  else PetscCall(Apply(f, xi));
  if (p->anchor && f->source != SOURCE_MATRIX_FREE) {
    PetscCall(VecPointwiseMult(f->work[2], f->work[0], p->anchor));
    PetscCall(VecAXPY(f->work[1], 1, f->work[2]));
  }
  if (p->idle) { /* whatever the program says of such a row, it is now u = const */
    PetscCall(VecAXPY(f->work[0], -1, f->work[1]));
    PetscCall(VecPointwiseMult(f->work[0], f->work[0], p->idle));
    PetscCall(VecAXPY(f->work[1], 1, f->work[0]));
  }
  PetscCall(VecCopy(f->work[1], y));
  p->disturbed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mult(Mat A, Vec x, Vec y)
{
  return Multiply(A, 0, x, y);
}

/* A product with an M without entries is an evaluation. The program's shell, or a difference, holds it already. */
static PetscErrorCode ShiftedMult(Mat A, PetscScalar xi, Vec x, Vec y, PetscBool *done)
{
  Frozen *f;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &f));
  *done = (PetscBool)(f->source != SOURCE_GIVEN && f->problem->M && !f->problem->mass_entries &&
                      PetscImaginaryPart(xi) == 0);
  if (*done) PetscCall(Multiply(A, PetscRealPart(xi), x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(Mat A)
{
  Frozen *f;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &f));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(f->work); i++) PetscCall(VecDestroy(&f->work[i]));
  PetscCall(VecDestroy(&f->probe));
  PetscCall(VecDestroy(&f->image));
  PetscCall(PetscObjectComposeFunction((PetscObject)A, PENCIL_SHIFTED_MULT, NULL));
  PetscCall(PetscFree(f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `use` says which of the program's two Jacobians make up A, if the source is one of them */
PetscErrorCode ProblemFreeze(Problem *p, Source source, const PetscBool use[2], Mat *A)
{
  Frozen *f;

  PetscFunctionBegin;
  if (!p->frozen_u) PetscCall(VecDuplicate(p->u, &p->frozen_u));
  PetscCall(VecCopy(p->u, p->frozen_u));
  if (p->varying) PetscCall(VecCopy(p->rates.start, p->rates.frozen));
  p->frozen_t  = p->window[0];
  p->disturbed = PETSC_TRUE;
  PetscCall(PetscNew(&f));
  *f = (Frozen){.problem = p, .source = source, .use = {use[PART_IMPLICIT], use[PART_EXPLICIT]}};
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(f->work); i++) PetscCall(VecDuplicate(p->u, &f->work[i]));
  PetscCall(VecDuplicate(p->u, &f->probe));
  PetscCall(VecCopy(p->z, f->probe));
  PetscCall(ProblemCreateShell(p, Mult, f, A));
  PetscCall(MatShellSetOperation(*A, MATOP_DESTROY, ExprkMatOperation(Destroy)));
  PetscCall(PetscObjectComposeFunction((PetscObject)*A, PENCIL_SHIFTED_MULT, ShiftedMult));
  PetscFunctionReturn(PETSC_SUCCESS);
}
