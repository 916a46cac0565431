/*
  The usual form of a TS: IFunction(t, u, u') = RHSFunction(t, u), of which either may be missing. The residual is their
  difference. Backward in time, u' and the residual both change sign, so that M keeps its own.
*/
#include "ts/problem/problem.h"

PetscErrorCode FirstOrderDerivative(Problem *p, Vec u, Vec udot, Vec *argument)
{
  const Vec buffer = p->buffers[BUFFER_UDOT];

  PetscFunctionBegin;
  (void)u;
  if (!udot) udot = p->zero;
  if (buffer) PetscCall(ProblemExport(p, udot, 0, p->direction, buffer));
  *argument = buffer ? buffer : udot;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FirstOrderResidual(Problem *p, const ProgramArguments *at, Vec u, Vec udot, Vec r)
{
  const Vec      output = p->buffers[BUFFER_OUTPUT] ? p->buffers[BUFFER_OUTPUT] : r;
  TSIFunctionFn *ifunction;

  PetscFunctionBegin;
  (void)u;
  PetscCall(DMTSGetIFunction(p->ts->dm, &ifunction, NULL));
  if (ifunction || udot) PetscCall(TSComputeIFunction(p->ts, at->t, at->u, at->udot, output, PETSC_FALSE));
  else { /* saves a pass over a vector of zeros */ PetscCall(TSComputeRHSFunction(p->ts, at->t, at->u, output));
    PetscCall(VecScale(output, -1));
  }
  if (output != r) PetscCall(ProblemImport(p, output, 0, p->direction, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool FirstOrderOffers(const Callbacks *has, JacobianSource source)
{
  if (source == SOURCE_IJACOBIAN) return (PetscBool)(has->jacobian[PART_IMPLICIT] && has->function[PART_EXPLICIT]);
  return has->jacobian[has->function[PART_EXPLICIT] ? PART_EXPLICIT : PART_IMPLICIT];
}

/* The IJacobian for the shift 0, minus the RHSJacobian unless the source leaves that out */
PetscErrorCode FirstOrderJacobian(Problem *p, JacobianSource source, PetscReal h, Mat *A, Mat *P)
{
  Callbacks   has;
  PetscBool   exact    = PETSC_TRUE;
  Mat         terms[2] = {NULL, NULL};
  PetscScalar signs[2] = {0, 0};
  PetscInt    n        = 0;

  PetscFunctionBegin;
  (void)h;
  PetscCall(ProgramGetCallbacks(p, &has));
  if (source == SOURCE_IJACOBIAN || !has.function[PART_EXPLICIT]) has.jacobian[PART_EXPLICIT] = PETSC_FALSE;
  for (Part part = PART_IMPLICIT; part <= PART_EXPLICIT; part++) {
    Mat       J[2], X;
    PetscBool exact_term;

    if (!has.jacobian[part]) continue;
    PetscCall(ProgramJacobian(p, part, p->t, p->u, UdotGet(p, UDOT_START), 0, J));
    PetscCall(JacobianGetEntries(p, J, &X, &exact_term));
    if (!exact_term) exact = PETSC_FALSE;
    if (!X) continue;
    /* If both callbacks fill one matrix, the first term has to be copied before the second is computed */
    if (part == PART_IMPLICIT && has.jacobian[PART_EXPLICIT] && (X == p->ts->Arhs || X == p->ts->Brhs))
      PetscCall(SparseCopy(X, &terms[n]));
    else PetscCall(PetscObjectReference((PetscObject)(terms[n] = X)));
    signs[n++] = part == PART_IMPLICIT ? p->direction : -p->direction;
    PetscCall(MatDestroy(&X));
  }
  if (n && exact) PetscCall(JacobianRefill(p, source, signs[0], terms[0], signs[1], terms[1], A));
  if (n && !*A) PetscCall(SparseSum(signs[0], terms[0], signs[1], terms[1], exact ? A : P));
  for (PetscInt k = 0; k < n; k++) PetscCall(MatDestroy(&terms[k]));
  if (!exact) PetscCall(ShellCreate(p, source, has.jacobian, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A reference to the entries of the IJacobian for this shift, which the next call may overwrite; or NULL */
static PetscErrorCode GetShiftedJacobian(Problem *p, PetscReal shift, Mat *X)
{
  Callbacks has;
  PetscBool exact;
  Mat       J[2];

  PetscFunctionBegin;
  *X = NULL;
  PetscCall(ProgramGetCallbacks(p, &has));
  if (!has.jacobian[PART_IMPLICIT] && !(has.only_mass && shift != 0)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProgramJacobian(p, PART_IMPLICIT, p->t, p->u, UdotGet(p, UDOT_START), shift, J));
  PetscCall(JacobianGetEntries(p, J, X, &exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M = (IJacobian(shift) - IJacobian(0)) / shift */
PetscErrorCode FirstOrderMass(Problem *p, PetscReal h, Mat *M)
{
  const PetscReal shift = ldexp(FORM_DOMINANT_SHIFT, -ilogb(h));
  Mat             J, shifted;

  PetscFunctionBegin;
  *M = NULL;
  PetscCall(GetShiftedJacobian(p, shift, &J));
  if (!J) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SparseSum(1 / shift, J, 0, NULL, &shifted));
  PetscCall(MatDestroy(&J));
  PetscCall(GetShiftedJacobian(p, 0, &J));
  if (J) PetscCall(SparseSum(1, shifted, -1 / shift, J, M));
  else PetscCall(PetscObjectReference((PetscObject)(*M = shifted)));
  PetscCall(MatDestroy(&shifted));
  PetscCall(MatDestroy(&J));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const EquationForm FirstOrderForm = {.order      = 1,
                                     .rounding   = 1,
                                     .derivative = FirstOrderDerivative,
                                     .residual   = FirstOrderResidual,
                                     .offers     = FirstOrderOffers,
                                     .jacobian   = FirstOrderJacobian,
                                     .mass       = FirstOrderMass};
