/* The Jacobian at (t, s->u), from the program's callbacks or from differences of its function */
#include "ts/sensitivity/sensitivityimpl.h"

/* Zeroes the rows whose residual is always zero */
PetscErrorCode ProgramDropIdle(Problem *p, Vec x)
{
  PetscFunctionBegin;
  if (p->idle) PetscCall(VecPointwiseMult(p->work[1], x, p->idle));
  if (p->idle) PetscCall(VecAXPY(x, -1, p->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unless it is NULL, *served becomes false if a shell cannot be transposed. */
PetscErrorCode ProgramApplyShells(Sensitivity s, PetscReal t, PetscBool transpose, Vec x, Vec y, PetscBool *served)
{
  Problem  *p = s->p;
  Callbacks has;

  PetscFunctionBegin;
  PetscCall(ProblemGetCallbacks(p, &has));
  PetscCall(VecZeroEntries(y));
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT; part++) {
    Mat J[2];
    Vec in, out = p->shown[2] ? p->shown[2] : p->work[0];

    if (!has.jacobian[part] || !has.function[part]) continue;
    PetscCall(ProblemCallJacobian(p, part, Clock(s, t), s->u, NULL, 0, J));
    if (served && *served && s->adjoint.n) PetscCall(MatHasOperation(J[0], MATOP_MULT_TRANSPOSE, served));
    PetscCall(ProblemShow(p, 1, x, &in));
    PetscCall(transpose ? MatMultTranspose(J[0], in, out) : MatMult(J[0], in, out));
    if (out != p->work[0]) PetscCall(ProblemImport(p, out, 0, 1, p->work[0]));
    PetscCall(VecAXPY(y, part == PART_IMPLICIT ? -1 : 1, p->work[0]));
    p->disturbed = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Copy(Mat J, Slot *slot)
{
  PetscObjectId    id;
  PetscObjectState pattern;
  PetscBool        aij;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)J, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (aij) {
    PetscCall(PetscObjectGetId((PetscObject)J, &id));
    PetscCall(MatGetNonzeroState(J, &pattern));
    PetscCall(SlotCopy(J, id, pattern, slot));
  } else {
    PetscCall(MatDestroy(&slot->matrix));
    PetscCall(SparseCopy(J, &slot->matrix));
    slot->origin = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Changes the kind if the program has no entries to give */
static PetscErrorCode FromProgram(Sensitivity s, PetscReal t, Slot *slot)
{
  Callbacks has;

  PetscFunctionBegin;
  PetscCall(ProblemGetCallbacks(s->p, &has));
  slot->sign = 0;
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT && s->J.kind == JACOBIAN_ENTRIES; part++) {
    Mat       J[2], first = slot->matrix;
    PetscBool entries, assembled;

    if (!has.jacobian[part] || !has.function[part]) continue;
    PetscCall(ProblemCallJacobian(s->p, part, Clock(s, t), s->u, NULL, 0, J));
    PetscCall(SparseHasEntries(J[0], &entries));
    PetscCall(MatAssembled(J[0], &assembled));
    if (!entries || !assembled) s->J.kind = entries ? JACOBIAN_DIFFERENCES : JACOBIAN_SHELLS;
    else if (slot->sign == 0) PetscCall(Copy(J[0], slot));
    else {
      PetscCall(SparseSum(-1, first, 1, J[0], &slot->matrix));
      PetscCall(MatDestroy(&first));
      slot->origin = 0;
    }
    slot->sign = part == PART_IMPLICIT ? -1 : 1;
  }
  if (slot->sign == 0) s->J.kind = JACOBIAN_DIFFERENCES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the state in the problem. A matrix of the program may hold only a part of the pattern, and only a DM is trusted. */
static PetscErrorCode Difference(Sensitivity s, Mat *J)
{
  Problem  *p = s->p;
  Source    source;
  PetscBool mesh, found, other;

  PetscFunctionBegin;
  PetscCall(ProblemCall(p, p->t, p->u, NULL, p->F));
  PetscCall(VecScale(p->F, -1));
  PetscCall(ProblemNextSource(p, SOURCE_PROGRAM, &source));
  PetscCall(ProblemHasMesh(p, &mesh));
  if (p->unknowns > PROBLEM_SMALL && !s->J.dense && !s->J.noisy &&
      (s->J.incomplete || (!mesh && p->search <= PROBLEM_MOST_SEARCH))) {
    MatInfo before = {.nz_used = 0}, after;

    if (p->pattern) PetscCall(MatGetInfo(p->pattern, MAT_GLOBAL_SUM, &before));
    PetscCall(ProblemCompletePattern(p, PROBLEM_MOST_SEARCH, 1, &found));
    if (found) source = SOURCE_COLORING;
    if (found) PetscCall(MatGetInfo(p->pattern, MAT_GLOBAL_SUM, &after));
    if (found && s->J.incomplete &&
        after.nz_used == before.nz_used) { /* the search may have left the side of a switch */
      PetscCall(ProblemCompletePattern(p, PROBLEM_MOST_SEARCH, -1, &other));
      PetscCall(MatGetInfo(p->pattern, MAT_GLOBAL_SUM, &after));
    }
    s->J.dense = (PetscBool)(s->J.incomplete && !found);
    s->J.noisy = (PetscBool)(s->J.incomplete && found && after.nz_used == before.nz_used);
  }
  if (s->J.dense) PetscCall(ProblemNextSource(p, SOURCE_COLORING, &source));
  s->J.incomplete = PETSC_FALSE;
  PetscCheck(source < SOURCE_MATRIX_FREE, ProblemComm(p), PETSC_ERR_SUP,
             "exprk needs the true Jacobian for derivatives, and at t = %g the program's is missing, is not the "
             "derivative of its function, or is a shell without a transpose; and it is too dense to be differenced. "
             "Correct it, or give a DM or a matrix whose pattern is complete",
             (double)p->t);
  PetscCall(ProblemDifference(p, source, 0, J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The problem differences at the start of its step, which is moved for that while */
static PetscErrorCode FromDifferences(Sensitivity s, PetscReal t, Slot *slot)
{
  Problem       *p     = s->p;
  const Point    start = ProblemStart(p);
  PetscErrorCode code;

  PetscFunctionBegin;
  t = Clock(s, t);
  PetscCall(MatDestroy(&slot->matrix));
  PetscCall(ProblemAnnounce(p, PETSC_FALSE, &t));
  p->t = t, p->u = s->u, p->F = s->work[0];
  code = Difference(s, &slot->matrix);
  p->t = start.t, p->u = start.u, p->F = start.r;
  PetscCall(code);
  slot->sign = -1, slot->origin = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The slot stays empty if the kind is, or becomes, JACOBIAN_SHELLS */
PetscErrorCode ProgramJacobian(Sensitivity s, PetscReal t, Slot *slot)
{
  PetscFunctionBegin;
  slot->t = t;
  if (s->J.kind == JACOBIAN_ENTRIES) PetscCall(FromProgram(s, t, slot));
  if (s->J.kind == JACOBIAN_DIFFERENCES) PetscCall(FromDifferences(s, t, slot));
  if (s->J.kind == JACOBIAN_SHELLS) slot->sign = 0;
  else if (s->p->idle) {
    PetscCall(VecSet(s->work[0], 1));
    PetscCall(ProgramDropIdle(s->p, s->work[0]));
    PetscCall(MatDiagonalScale(slot->matrix, s->work[0], NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
