/*
  One evaluation of J = df/du = RHSJacobian - IJacobian (with shift 0), by the user's callbacks or by finite
  differences of f. jacobian.c verifies the result.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* Zeroes x in the rows whose residual is identically zero. Their unknowns are held constant. */
PetscErrorCode ZeroRowsWithoutEquation(Problem *p, Vec x)
{
  PetscFunctionBegin;
  if (!p->idle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseMult(p->work[1], x, p->idle));
  PetscCall(VecAXPY(x, -1, p->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  y = J x or y = J^T x at (t, u), with the user's shell matrices. Unless usable is NULL, *usable is cleared if an
  adjoint is being solved and a shell has no transpose.
*/
PetscErrorCode JacobianApplyShells(Sensitivity s, PetscReal t, Vec u, PetscBool transpose, Vec x, Vec y,
                                   PetscBool *usable)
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
    PetscCall(ProblemCallJacobian(p, part, UserTime(s, t), u, NULL, 0, J));
    if (usable && *usable && s->adjoint.ncolumns) PetscCall(MatHasOperation(J[0], MATOP_MULT_TRANSPOSE, usable));
    PetscCall(ProblemShow(p, 1, x, &in));
    PetscCall(transpose ? MatMultTranspose(J[0], in, out) : MatMult(J[0], in, out));
    if (out != p->work[0]) PetscCall(ProblemImport(p, out, 0, 1, p->work[0]));
    PetscCall(VecAXPY(y, part == PART_IMPLICIT ? -1 : 1, p->work[0]));
    p->disturbed = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies a matrix of any assembled type into the sample, as an AIJ matrix */
static PetscErrorCode CopyUserMatrix(Mat J, JacobianSample *sample)
{
  PetscObjectId    id;
  PetscObjectState nonzero_state;
  PetscBool        is_aij;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)J, &is_aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (is_aij) {
    PetscCall(PetscObjectGetId((PetscObject)J, &id));
    PetscCall(MatGetNonzeroState(J, &nonzero_state));
    PetscCall(JacobianSampleCopy(J, id, nonzero_state, sample));
  } else {
    PetscCall(MatDestroy(&sample->matrix));
    PetscCall(SparseCopy(J, &sample->matrix));
    sample->copied_id = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the callbacks are missing or give no assembled matrix, this changes s->J.kind instead */
static PetscErrorCode EvaluateByCallbacks(Sensitivity s, PetscReal user_time, Vec u, JacobianSample *sample)
{
  Callbacks has;

  PetscFunctionBegin;
  PetscCall(ProblemGetCallbacks(s->p, &has));
  sample->sign = 0;
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT && s->J.kind == JACOBIAN_ASSEMBLED; part++) {
    Mat       J[2];
    PetscBool has_entries, assembled;

    if (!has.jacobian[part] || !has.function[part]) continue;
    PetscCall(ProblemCallJacobian(s->p, part, user_time, u, NULL, 0, J));
    PetscCall(SparseHasEntries(J[0], &has_entries));
    PetscCall(MatAssembled(J[0], &assembled));
    if (!has_entries) s->J.kind = JACOBIAN_SHELLS;
    else if (!assembled) s->J.kind = JACOBIAN_DIFFERENCES;
    else if (sample->sign == 0) PetscCall(CopyUserMatrix(J[0], sample));
    else {
      Mat implicit_part = sample->matrix;

      PetscCall(SparseSum(-1, implicit_part, 1, J[0], &sample->matrix));
      PetscCall(MatDestroy(&implicit_part));
      sample->copied_id = 0;
    }
    sample->sign = part == PART_IMPLICIT ? -1 : 1;
  }
  if (sample->sign == 0) s->J.kind = JACOBIAN_DIFFERENCES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the nonzeros that probing f reveals to the pattern of the problem. *found is false if there are too many. */
static PetscErrorCode SearchPattern(Sensitivity s, PetscBool *found)
{
  Problem      *p      = s->p;
  TrueJacobian *J      = &s->J;
  MatInfo       before = {.nz_used = 0}, after = {.nz_used = 0};
  PetscBool     found_opposite;

  PetscFunctionBegin;
  if (p->pattern) PetscCall(MatGetInfo(p->pattern, MAT_GLOBAL_SUM, &before));
  PetscCall(ProblemCompletePattern(p, PROBLEM_MOST_SEARCH, 1, found));
  if (*found) PetscCall(MatGetInfo(p->pattern, MAT_GLOBAL_SUM, &after));
  /* The perturbations may have taken f into another branch, so the search is repeated with the opposite sign */
  if (*found && J->pattern_suspect && after.nz_used == before.nz_used) {
    PetscCall(ProblemCompletePattern(p, PROBLEM_MOST_SEARCH, -1, &found_opposite));
    PetscCall(MatGetInfo(p->pattern, MAT_GLOBAL_SUM, &after));
  }
  J->pattern_dense  = (PetscBool)(J->pattern_suspect && !*found);
  J->noisy_function = (PetscBool)(J->pattern_suspect && *found && after.nz_used == before.nz_used);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Creates -J by finite differences at (p->t, p->u). The user's matrix may hold only part of the nonzero pattern, so the
  pattern is searched for unless a DM gives it, and whenever it has come under suspicion.
*/
static PetscErrorCode DifferenceAtProblemState(Sensitivity s, Mat *minus_J)
{
  Problem      *p = s->p;
  TrueJacobian *J = &s->J;
  Source        source;
  PetscBool     has_mesh, wants_search, found = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ProblemCall(p, p->t, p->u, NULL, p->F));
  PetscCall(VecScale(p->F, -1));
  PetscCall(ProblemNextSource(p, SOURCE_PROGRAM, &source));
  PetscCall(ProblemHasMesh(p, &has_mesh));
  wants_search = (PetscBool)(J->pattern_suspect || (!has_mesh && p->search <= PROBLEM_MOST_SEARCH));
  if (wants_search && p->unknowns > PROBLEM_SMALL && !J->pattern_dense && !J->noisy_function)
    PetscCall(SearchPattern(s, &found));
  if (found) source = SOURCE_COLORING;
  if (J->pattern_dense) PetscCall(ProblemNextSource(p, SOURCE_COLORING, &source));
  J->pattern_suspect = PETSC_FALSE;
  PetscCheck(source < SOURCE_MATRIX_FREE, ProblemComm(p), PETSC_ERR_SUP,
             "exprk needs the true Jacobian for derivatives, and at t = %g the program's is missing, is not the "
             "derivative of its function, or is a shell without a transpose; and it is too dense to be differenced. "
             "Correct it, or give a DM or a matrix whose pattern is complete",
             (double)p->t);
  PetscCall(ProblemDifference(p, source, 0, minus_J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Problem takes differences only at the start of its step, so that start is moved to (user_time, u) meanwhile */
static PetscErrorCode EvaluateByDifferences(Sensitivity s, PetscReal user_time, Vec u, JacobianSample *sample)
{
  Problem       *p     = s->p;
  const Point    start = ProblemStart(p);
  PetscErrorCode ierr;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&sample->matrix));
  PetscCall(ProblemAnnounce(p, PETSC_FALSE, &user_time));
  p->t = user_time;
  p->u = u;
  p->F = s->work[0];
  ierr = DifferenceAtProblemState(s, &sample->matrix);
  p->t = start.t;
  p->u = start.u;
  p->F = start.r;
  PetscCall(ierr);
  sample->sign      = -1;
  sample->copied_id = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Evaluates J at the local time t and the state u; time_offset is added to the user time. The sample is left invalid if
  the kind is, or becomes, JACOBIAN_SHELLS.
*/
PetscErrorCode JacobianEvaluate(Sensitivity s, PetscReal t, PetscReal time_offset, Vec u, JacobianSample *sample)
{
  const PetscReal user_time = UserTime(s, t) + time_offset;

  PetscFunctionBegin;
  sample->t = t;
  if (s->J.kind == JACOBIAN_ASSEMBLED) PetscCall(EvaluateByCallbacks(s, user_time, u, sample));
  if (s->J.kind == JACOBIAN_DIFFERENCES) PetscCall(EvaluateByDifferences(s, user_time, u, sample));
  if (s->J.kind == JACOBIAN_SHELLS) sample->sign = 0;
  else if (s->p->idle) {
    PetscCall(VecSet(s->work[0], 1));
    PetscCall(ZeroRowsWithoutEquation(s->p, s->work[0]));
    PetscCall(MatDiagonalScale(sample->matrix, s->work[0], NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
