/*
  One evaluation of J = df/du = RHSJacobian - IJacobian (with shift 0), by the user's callbacks or by finite
  differences of f. jacobian.c verifies the result.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* Zeroes x in the rows whose residual is identically zero. Their unknowns are held constant. */
PetscErrorCode ZeroRowsWithoutEquation(Problem *p, Vec x)
{
  PetscFunctionBegin;
  if (!MassEmptyRows(p)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseMult(p->work[1], x, MassEmptyRows(p)));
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
  PetscCall(ProgramGetCallbacks(p, &has));
  PetscCall(VecZeroEntries(y));
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT; part++) {
    Mat J[2];
    Vec in, out = p->buffers[BUFFER_OUTPUT] ? p->buffers[BUFFER_OUTPUT] : p->work[0];

    if (!has.jacobian[part] || !has.function[part]) continue;
    PetscCall(ProgramJacobian(p, part, UserTime(s, t), u, NULL, 0, J));
    if (usable && *usable && s->adjoint.ncolumns) PetscCall(MatHasOperation(J[0], MATOP_MULT_TRANSPOSE, usable));
    PetscCall(ProblemToProgram(p, BUFFER_UDOT, x, &in));
    PetscCall(transpose ? MatMultTranspose(J[0], in, out) : MatMult(J[0], in, out));
    if (out != p->work[0]) PetscCall(ProblemImport(p, out, 0, 1, p->work[0]));
    PetscCall(VecAXPY(y, part == PART_IMPLICIT ? -1 : 1, p->work[0]));
    ProgramSetShellsStale(p, PETSC_TRUE);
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
  PetscCall(ProgramGetCallbacks(s->p, &has));
  sample->sign = 0;
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT && s->J.kind == JACOBIAN_ASSEMBLED; part++) {
    Mat       J[2];
    PetscBool has_entries, assembled;

    if (!has.jacobian[part] || !has.function[part]) continue;
    PetscCall(ProgramJacobian(s->p, part, user_time, u, NULL, 0, J));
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
static PetscErrorCode SearchPattern(Sensitivity s, Point at, PetscBool *found)
{
  Problem      *p      = s->p;
  TrueJacobian *J      = &s->J;
  MatInfo       before = {.nz_used = 0}, after = {.nz_used = 0};
  PetscBool     found_opposite;

  PetscFunctionBegin;
  if (ColoringPattern(p)) PetscCall(MatGetInfo(ColoringPattern(p), MAT_GLOBAL_SUM, &before));
  PetscCall(ColoringSearchPattern(p, at, 1, PATTERN_MAX_CALLS, found));
  if (*found) PetscCall(MatGetInfo(ColoringPattern(p), MAT_GLOBAL_SUM, &after));
  /* The perturbations may have taken f into another branch, so the search is repeated with the opposite sign */
  if (*found && J->pattern_suspect && after.nz_used == before.nz_used) {
    PetscCall(ColoringSearchPattern(p, at, -1, PATTERN_MAX_CALLS, &found_opposite));
    PetscCall(MatGetInfo(ColoringPattern(p), MAT_GLOBAL_SUM, &after));
  }
  J->pattern_dense  = (PetscBool)(J->pattern_suspect && !*found);
  J->noisy_function = (PetscBool)(J->pattern_suspect && *found && after.nz_used == before.nz_used);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Creates -J by finite differences at (t, u). The user's matrix may hold only part of the nonzero pattern, so the
  pattern is searched for unless a DM gives it, and whenever it has come under suspicion.
*/
static PetscErrorCode CreateByDifferences(Sensitivity s, PetscReal t, Vec u, Mat *minus_J)
{
  Problem       *p  = s->p;
  TrueJacobian  *J  = &s->J;
  const Point    at = {t, 1, u, s->work[0], NULL};
  JacobianSource source;
  PetscBool      has_mesh, wants_search, found = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ProgramResidual(p, t, u, NULL, at.r));
  PetscCall(JacobianNextSource(p, SOURCE_CALLBACKS, &source));
  PetscCall(ColoringDMHasPattern(p, &has_mesh));
  wants_search = (PetscBool)(J->pattern_suspect || (!has_mesh && ColoringSearchCalls(p) <= PATTERN_MAX_CALLS));
  if (wants_search && p->unknowns > JACOBIAN_SMALL_SIZE && !J->pattern_dense && !J->noisy_function)
    PetscCall(SearchPattern(s, at, &found));
  if (found) source = SOURCE_COLORING;
  if (J->pattern_dense) PetscCall(JacobianNextSource(p, SOURCE_COLORING, &source));
  J->pattern_suspect = PETSC_FALSE;
  PetscCheck(source < SOURCE_MATRIX_FREE, ProblemComm(p), PETSC_ERR_SUP,
             "exprk needs the true Jacobian for derivatives, and at t = %g the program's is missing, is not the "
             "derivative of its function, or is a shell without a transpose; and it is too dense to be differenced. "
             "Correct it, or give a DM or a matrix whose pattern is complete",
             (double)t);
  PetscCall(DifferenceJacobian(p, at, source, minus_J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EvaluateByDifferences(Sensitivity s, PetscReal user_time, Vec u, JacobianSample *sample)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&sample->matrix));
  PetscCall(CreateByDifferences(s, ClockMoveInside(s->p, user_time), u, &sample->matrix));
  sample->sign      = -1;
  sample->copied_id = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Evaluates J at the local time t and the state u; time_offset is added to the user time. The sample is left invalid if
  the kind is, or becomes, JACOBIAN_SHELLS.
*/
PetscErrorCode JacobianSampleEvaluate(Sensitivity s, PetscReal t, PetscReal time_offset, Vec u, JacobianSample *sample)
{
  const PetscReal user_time = UserTime(s, t) + time_offset;

  PetscFunctionBegin;
  sample->t = t;
  if (s->J.kind == JACOBIAN_ASSEMBLED) PetscCall(EvaluateByCallbacks(s, user_time, u, sample));
  if (s->J.kind == JACOBIAN_DIFFERENCES) PetscCall(EvaluateByDifferences(s, user_time, u, sample));
  if (s->J.kind == JACOBIAN_SHELLS) sample->sign = 0;
  else if (MassEmptyRows(s->p)) {
    PetscCall(VecSet(s->work[0], 1));
    PetscCall(ZeroRowsWithoutEquation(s->p, s->work[0]));
    PetscCall(MatDiagonalScale(sample->matrix, s->work[0], NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
