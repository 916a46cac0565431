/*
  A constant mass matrix: R(t, u, u') = M u' - f(t, u). Products with M are measured at a u' so large that f vanishes in
  their rounding, so M is found exactly. An error in M would go unseen by the error estimate, so every step verifies it
  with one more evaluation.
*/
#include "ts/problem/problem.h"

/* The relative error that a candidate for M may have */
static const PetscReal CandidateTolerance = 1e-12;

/* Whether the program's residual can have another term in u' than u' itself */
static PetscErrorCode TakesUdot(Problem *p, PetscBool *takes)
{
  TSIFunctionFn *ifunction;

  PetscFunctionBegin;
  PetscCall(TSGetIFunction(p->ts, NULL, &ifunction, NULL));
  *takes = (PetscBool)(ifunction || p->settings.M || p->form->order > 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tries the M that the user has given if it has entries, and otherwise the identity */
static PetscErrorCode TryGiven(MassSearch *search)
{
  Problem  *p       = search->problem;
  PetscBool entries = PETSC_FALSE;
  Mat       M       = NULL;

  PetscFunctionBegin;
  if (p->settings.M) PetscCall(SparseHasEntries(p->settings.M, &entries));
  if (entries) PetscCall(SparseCopy(p->settings.M, &M));
  PetscCall(MassSearchTry(search, &M));
  if (search->found || !entries) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MassSearchEnd(search));
  SETERRQ(ProblemComm(p), PETSC_ERR_ARG_INCOMP,
          "The M given to TSExpRKSetOperators() is not the matrix that multiplies u' in the IFunction: correct one of "
          "them, or pass NULL");
}

static PetscErrorCode Search(Problem *p, PetscReal h, MassSearch *search)
{
  PetscReal udot;

  PetscFunctionBegin;
  PetscCall(NormsRelative(p, p->F, &udot));
  udot = ldexp(MASS_DOMINANCE, ilogb(PetscMax(udot, 1 / h)));
  PetscCall(MassSearchBegin(p, udot, CandidateTolerance, search));
  PetscCall(TryGiven(search));
  PetscCall(MassSearchRun(search, h, udot));
  PetscCall(MassSearchEnd(search));
  if (search->too_large) PetscCall(MassCreateShell(p, &search->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If even differences by column give no matrix that reproduces the residual, that is not linear in u' */
static PetscErrorCode Find(Problem *p, PetscReal h)
{
  MassSearch search     = {.found = (PetscBool)!p->form->variable_mass};
  PetscBool  takes_udot = PETSC_FALSE;

  PetscFunctionBegin;
  IndexForget(p);
  PetscCall(MassForget(p));
  PetscCall(TakesUdot(p, &takes_udot));
  if (takes_udot && !p->form->variable_mass) PetscCall(Search(p, h, &search));
  if (search.found || search.too_large) PetscCall(MassSet(p, search.M, search.udot));
  else PetscCall(MassMakeVariable(p, h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Residual(Problem *p, PetscReal t, Vec u, Vec r)
{
  return ProgramResidual(p, t, u, NULL, r);
}

/* udot = (u - the start of the step) / h, on whose sign M may depend, plus scale * z, so that every row is tested */
static PetscErrorCode SetTestUdot(Problem *p, Vec u, PetscReal h, PetscReal scale, Vec udot)
{
  const Vec          v[3] = {u, p->u, ProbeVector(p)};
  const PetscScalar *a[3];
  PetscScalar       *out;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(ExprkGetArrays(3, v, a));
  PetscCall(VecGetArrayWrite(udot, &out));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar slope = (a[0][i] - a[1][i]) * (1 / h);

    out[i] = slope + (PetscRealPart(slope) * PetscRealPart(a[2][i]) < 0 ? -scale : scale) * a[2][i];
  }
  PetscCall(VecRestoreArrayWrite(udot, &out));
  PetscCall(ExprkRestoreArrays(3, v, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tests R(t, u, u') - R(t, u, 0) = M u' */
static PetscErrorCode Check(Problem *p, Point at, PetscReal h, MassStatus *status)
{
  Vec       udot = p->work[0], defect = p->work[1], product = udot;
  PetscReal scale, state;
  PetscBool takes_udot = PETSC_FALSE, valid;

  PetscFunctionBegin;
  *status = MASS_VALID;
  PetscCall(TakesUdot(p, &takes_udot));
  if (!takes_udot && !MassMatrix(p)) PetscFunctionReturn(PETSC_SUCCESS);
  scale = MassVerificationUdot(p, h);
  PetscCall(SetTestUdot(p, at.u, h, scale, udot));
  PetscCall(ProgramResidual(p, at.t, at.u, udot, defect));
  if (MassMatrix(p)) PetscCall(SparseMultiply(MassMatrix(p), udot, product = p->work[2]));
  PetscCall(ExprkCombine(defect, 3, (PetscScalar[3]){1, -at.sign, -1}, (Vec[3]){defect, at.r, product}));
  PetscCall(NormsRowsAreBelowRounded(p, defect, MASS_AGREEMENT * scale, at.r, 1, &valid));
  if (valid) PetscFunctionReturn(PETSC_SUCCESS);

  /* A stage that has diverged has rounding errors of its own size, and is for the error estimate to reject */
  PetscCall(NormsRelative(p, at.u, &state));
  PetscCall(NormsRowsAreBelowRounded(p, defect, MASS_AGREEMENT * scale * PetscMax(state, 1), at.r, state, &valid));
  if (!valid) *status = MASS_WRONG;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckChord(Problem *p, Point end, PetscInt n, Vec work[3], PetscReal *theta)
{
  const Vec expected = work[0], defect = work[1];
  PetscBool valid = PETSC_TRUE;

  PetscFunctionBegin;
  *theta = 1;
  if (MassMatrix(p)) PetscCall(SparseMultiply(MassMatrix(p), ProbeVector(p), expected));
  else PetscCall(VecCopy(ProbeVector(p), expected));
  for (PetscInt k = 1; k < n && valid; k++) {
    PetscCall(MassProductOnChord(p, end, (PetscReal)k / n, defect));
    PetscCall(VecAXPY(defect, -1, expected));
    PetscCall(MassDefectIsSmall(p, defect, MASS_AGREEMENT, &valid));
    if (!valid) *theta = (PetscReal)k / n;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal DominantUdot(const Problem *p)
{
  return MassSearchUdot(p);
}

const MassModel ConstantMassModel = {
    .find = Find, .residual = Residual, .check = Check, .checkchord = CheckChord, .dominantudot = DominantUdot};
