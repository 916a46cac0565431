/*
  The true Jacobian J(t) = df/du along the interpolated solution on a subinterval.

  An exponential step is correct with any A, but the derivatives are correct only with the true Jacobian. So J z is
  compared, for a random direction z, with the one-sided difference of second order

    D(d) = (-3 f(u) + 4 f(u + d z) - f(u + 2 d z)) / (2 d),

  whose own error is estimated by D(d) - D(2 d). If the user's Jacobian fails that test, finite differences replace it.
  J is interpolated in time (matinterpolant.c) where that meets the tolerance, and is otherwise evaluated at each time.
*/
#include "ts/sensitivity/sensitivityimpl.h"

/* The d above. It is near the cube root of the machine epsilon, which is optimal for a difference of second order. */
static const PetscReal Increment = 1e-5;
/* J z may differ from D(d) by this multiple of the error estimate of D(d), which is only an estimate */
static const PetscReal DifferenceErrorFactor = 10;
/* The user's J z may also differ by this fraction of |J z| + |f|, which covers the rounding error of D(d) */
static const PetscReal UserJacobianRtol = 1e-9;
/* A differenced J z may differ by this fraction of |J z| + |f|; it has first order, and only missing entries matter */
static const PetscReal DifferencedJacobianRtol = 1e-5;
/* A retry moves u by this many increments, which is beyond the four that the differences span */
static const PetscReal RetryIncrements = 7;
/* Interpolating J may change the solution over a subinterval by this many tolerances; a random z overstates it */
static const PetscReal InterpolationTolFactor = 30;
/* The relative error of a differenced J. Its interpolant need be no more accurate. */
static const PetscReal DifferencedJacobianError = 1e-8;
/* Only one evaluation of J in this many is verified, since a verification costs four evaluations of f */
enum { VERIFY_INTERVAL = 5 };
/* The number of nearby states that are tried before a disagreement is blamed on J and not on a kink of f */
enum { MAX_RETRIES = 4 };

/* The 2-norm after division by the typical magnitudes of the unknowns */
static PetscErrorCode ScaledNorm(Problem *p, Vec x, PetscReal *norm)
{
  PetscFunctionBegin;
  PetscCall(ExprkDivide(p->work[0], x, TypicalMagnitudes(p)));
  PetscCall(ZeroRowsWithoutEquation(p, p->work[0]));
  PetscCall(ExprkNorm(p->work[0], norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  *excess is the norm of J z - D(d) at (t, u) minus what is allowed for it, so the sample passes if *excess <= 0. The
  estimate D(d) - D(2 d) shows truncation error, rounding error and kinks of f alike. This also updates s->J.norm.
*/
static PetscErrorCode Verify(Sensitivity s, PetscReal t, Vec u, const JacobianSample *sample, PetscReal *excess)
{
  const PetscReal   offsets[4]            = {0, Increment, 2 * Increment, 4 * Increment};
  const PetscScalar derivative_weights[3] = {-1.5 / Increment, 2 / Increment, -0.5 / Increment};
  const PetscScalar error_weights[4]      = {-0.75 / Increment, 2 / Increment, -1.5 / Increment, 0.25 / Increment};
  const PetscReal   rtol      = s->J.kind == JACOBIAN_DIFFERENCES ? DifferencedJacobianRtol : UserJacobianRtol;
  Problem          *p         = s->p;
  Vec              *residuals = s->work, x = s->work[4], Jz = s->work[0];
  PetscReal         f_norm, difference_error, derivative_norm, mismatch, z_norm;
  PetscBool         usable = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 4; k++) {
    PetscCall(VecWAXPY(x, offsets[k], ProbeVector(p), u));
    PetscCall(ProgramResidualUncorrected(p, UserTime(s, t), x, NULL, residuals[k]));
  }
  PetscCall(ScaledNorm(p, residuals[0], &f_norm));
  PetscCall(ExprkCombine(x, 4, error_weights, residuals));
  PetscCall(ScaledNorm(p, x, &difference_error));
  /* The residuals are -f, so x becomes -D(d) and then J z - D(d) */
  PetscCall(ExprkCombine(x, 3, derivative_weights, residuals));
  PetscCall(ScaledNorm(p, x, &derivative_norm));
  if (s->J.kind == JACOBIAN_SHELLS) {
    PetscCall(JacobianApplyShells(s, t, u, PETSC_FALSE, ProbeVector(p), Jz, &usable));
    PetscCall(VecAXPY(x, 1, Jz));
  } else {
    PetscCall(MatMult(sample->matrix, ProbeVector(p), Jz));
    PetscCall(VecAXPY(x, sample->sign, Jz));
  }
  PetscCall(ScaledNorm(p, x, &mismatch));
  PetscCall(ScaledNorm(p, ProbeVector(p), &z_norm));
  if (!PetscIsInfOrNanReal(derivative_norm)) s->J.norm = z_norm > 0 ? derivative_norm / z_norm : 0;
  /* If f is undefined at a perturbed state, there is no evidence against J */
  if (PetscIsInfOrNanReal(difference_error)) *excess = 0;
  else *excess = mismatch - DifferenceErrorFactor * difference_error - rtol * (derivative_norm + f_norm);
  if (!usable || PetscIsInfOrNanReal(*excess)) *excess = PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  At a kink of f, the differences may have the slope of one side and the Jacobian that of the other. So a failed
  verification is repeated at states further along z. This overwrites the sample, and restores u.
*/
static PetscErrorCode VerifyNearby(Sensitivity s, PetscReal t, Vec u, JacobianSample *sample, PetscReal *excess)
{
  Vec original = s->udot; /* which is free here */

  PetscFunctionBegin;
  PetscCall(VecCopy(u, original));
  for (PetscInt k = 0; k < MAX_RETRIES; k++) {
    PetscCall(VecAXPY(u, RetryIncrements * Increment, ProbeVector(s->p)));
    PetscCall(JacobianSampleEvaluate(s, t, 0, u, sample));
    PetscCall(Verify(s, t, u, sample, excess));
    if (*excess <= 0) break;
  }
  PetscCall(VecCopy(original, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Evaluates J, verifies it if that is due, and changes to differences or to a larger nonzero pattern if it is wrong */
static PetscErrorCode EvaluateAndVerify(Sensitivity s, PetscReal t, Vec u, JacobianSample *sample)
{
  TrueJacobian *J = &s->J;
  PetscBool     colored;
  PetscReal     excess;

  PetscFunctionBegin;
  PetscCall(JacobianSampleEvaluate(s, t, 0, u, sample));
  /* Colored differences are verified each time, since any branch in f can add entries that their pattern lacks */
  colored = (PetscBool)(J->kind == JACOBIAN_DIFFERENCES && ColoringPattern(s->p));
  J->unverified++;
  if (J->unverified < VERIFY_INTERVAL && (!colored || J->noisy_function)) PetscFunctionReturn(PETSC_SUCCESS);
  J->unverified = 0;
  PetscCall(Verify(s, t, u, sample, &excess));
  if (excess <= 0) {
    J->noisy_function = PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VerifyNearby(s, t, u, sample, &excess));
  if (excess > 0 && J->kind == JACOBIAN_DIFFERENCES) J->pattern_suspect = PETSC_TRUE;
  else if (excess > 0) {
    PetscCall(PetscInfo(s->ts, "The Jacobian is not that of f at t = %g; derivatives use differences\n",
                        (double)UserTime(s, t)));
    J->kind       = JACOBIAN_DIFFERENCES;
    J->unverified = VERIFY_INTERVAL;
  }
  PetscCall(JacobianSampleEvaluate(s, t, 0, u, sample));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* J at the local time t, corrected for the rounding of the user time */
static PetscErrorCode EvaluateAtLocalTime(Sensitivity s, PetscReal t, Vec u, JacobianSample *sample)
{
  JacobianSample *second = &s->J.offset;
  PetscReal       offset, weight;
  Mat             sum;

  PetscFunctionBegin;
  PetscCall(EvaluateAndVerify(s, t, u, sample));
  if (s->J.kind == JACOBIAN_SHELLS) PetscFunctionReturn(PETSC_SUCCESS);
  offset = SubintervalTimeOffset(s, t, &weight);
  if (offset == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(JacobianSampleEvaluate(s, t, offset, u, second));
  PetscCall(SparseSum(1 - weight, sample->matrix, weight * second->sign / sample->sign, second->matrix, &sum));
  PetscCall(MatDestroy(&sample->matrix));
  sample->matrix    = sum;
  sample->copied_id = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves the samples of the previous subinterval to the nodes of the current one that have the same time */
static void ReuseSamples(const Subinterval *interval, JacobianSample samples[INTERPOLATION_NODES])
{
  for (PetscInt i = 0; i < INTERPOLATION_NODES; i++) {
    for (PetscInt j = 0; j < INTERPOLATION_NODES; j++) {
      const JacobianSample candidate = samples[j];

      if (candidate.t != interval->t[i] || samples[i].t == candidate.t) continue;
      samples[j] = samples[i];
      samples[i] = candidate;
    }
  }
}

/* Evaluates J at the interpolation nodes. If the kind of Jacobian changes on the way, it stops with *done false. */
static PetscErrorCode EvaluateAtNodes(Sensitivity s, PetscBool *done)
{
  const JacobianKind kind     = s->J.kind;
  const Subinterval *interval = &s->interval;
  JacobianSample    *samples  = s->J.interpolant.nodes;

  PetscFunctionBegin;
  if (s->J.interpolated) ReuseSamples(interval, samples);
  for (PetscInt i = 0; i < INTERPOLATION_NODES && s->J.kind == kind; i++) {
    const PetscBool available = (PetscBool)(s->J.interpolated && samples[i].t == interval->t[i]);

    /* An event may have changed the equation at an end of the subinterval, so the ends are then evaluated anew */
    if (available && (!s->ts->event || samples[i].t > interval->end)) continue;
    PetscCall(VecCopy(interval->u[i], s->u));
    PetscCall(EvaluateAtLocalTime(s, interval->t[i], s->u, &samples[i]));
  }
  *done = (PetscBool)(s->J.kind == kind);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the value of the interpolant to J(t) */
static PetscErrorCode Interpolate(Sensitivity s, PetscReal t)
{
  MatInterpolant *interpolant = &s->J.interpolant;
  PetscScalar     weights[INTERPOLATION_NODES];

  PetscFunctionBegin;
  if (t == interpolant->value.t) PetscFunctionReturn(PETSC_SUCCESS);
  SubintervalWeights(&s->interval, t, weights);
  PetscCall(MatInterpolantCombine(interpolant, weights));
  interpolant->value.t = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  An error E in J changes the solution over the subinterval by about length * M^-1 E, which has to be within the
  tolerance. E z is first estimated by omitting a node. Then the interpolant is verified against f at intervals of
  s->max_spacing, since a short feature may lie between the nodes.
*/
static PetscErrorCode TestInterpolant(Sensitivity s, PetscBool *accurate)
{
  const Subinterval *interval    = &s->interval;
  const PetscReal    length      = interval->end - interval->start;
  const PetscInt     nsamples    = (PetscInt)PetscCeilReal(PetscMin(length / s->max_spacing, 1e6) + PETSC_SMALL);
  Problem           *p           = s->p;
  MatInterpolant    *interpolant = &s->J.interpolant;
  PetscScalar        weights[INTERPOLATION_NODES];
  PetscReal          allowed, error, Jz_norm;

  PetscFunctionBegin;
  PetscCall(MassMatrix(p) ? MatMult(MassMatrix(p), ProbeVector(p), s->work[0]) : VecCopy(ProbeVector(p), s->work[0]));
  PetscCall(ScaledNorm(p, s->work[0], &allowed));
  allowed *= InterpolationTolFactor * s->rtol / length;
  PetscCall(MatMult(interpolant->value.matrix, ProbeVector(p), s->work[0]));
  PetscCall(ScaledNorm(p, s->work[0], &Jz_norm));
  allowed += (s->J.kind == JACOBIAN_DIFFERENCES ? DifferencedJacobianError : 10 * PETSC_MACHINE_EPSILON) * Jz_norm;

  /* The error weights sum to zero, so the combination is the matrix of node 0 plus the estimate of E */
  SubintervalErrorWeights(interval, weights);
  PetscCall(MatInterpolantCombine(interpolant, weights));
  interpolant->value.t = PETSC_MIN_REAL;
  PetscCall(MatMult(interpolant->value.matrix, ProbeVector(p), s->work[1]));
  PetscCall(VecAXPY(s->work[1], -1, s->work[0]));
  PetscCall(ScaledNorm(p, s->work[1], &error));

  for (PetscInt k = 0; k < nsamples && error <= allowed; k++) {
    /* The sample is off center, since the midpoint is a node, and is rounded to a representable user time */
    const PetscReal unrounded = interval->start + ((PetscReal)k + 0.4) * length / (PetscReal)nsamples;
    const PetscReal t         = PetscClipInterval(UserTime(s, unrounded) - s->origin, interval->start, interval->end);

    PetscCall(Interpolate(s, t));
    PetscCall(SubintervalEvaluate(interval, t, s->u));
    PetscCall(Verify(s, t, s->u, &interpolant->value, &error));
  }
  *accurate = (PetscBool)(error <= allowed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Prepares J for a new subinterval, and decides whether it is interpolated there */
PetscErrorCode JacobianSetUp(Sensitivity s)
{
  TrueJacobian         *J    = &s->J;
  PetscBool             done = PETSC_FALSE, accurate = PETSC_FALSE;
  const JacobianSample *sample;

  PetscFunctionBegin;
  J->last.sign  = 0;
  J->unverified = VERIFY_INTERVAL - 1;
  while (J->kind != JACOBIAN_SHELLS && !done) {
    PetscCall(EvaluateAtNodes(s, &done));
    J->interpolated = PETSC_FALSE;
  }
  if (J->kind != JACOBIAN_SHELLS) {
    PetscCall(MatInterpolantSetUp(&J->interpolant));
    PetscCall(TestInterpolant(s, &accurate));
  }
  J->interpolated = accurate;
  J->unverified   = VERIFY_INTERVAL;
  if (accurate) s->count.interpolated_jacobians++;
  else
    PetscCall(JacobianGet(s, (s->interval.start + s->interval.end) / 2, &sample)); /* verifies J, and sets its norm */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Changes how J is obtained, and discards the latest evaluation */
void JacobianSetKind(Sensitivity s, JacobianKind kind)
{
  s->J.kind      = kind;
  s->J.last.sign = 0;
}

/* J at a time in the subinterval. For JACOBIAN_SHELLS the sample has no matrix, and s->u is set to u(t). */
PetscErrorCode JacobianGet(Sensitivity s, PetscReal t, const JacobianSample **sample)
{
  TrueJacobian *J = &s->J;

  PetscFunctionBegin;
  *sample = J->interpolated ? &J->interpolant.value : &J->last;
  if (J->interpolated) PetscCall(Interpolate(s, t));
  else if (J->last.sign == 0 || J->last.t != t) {
    PetscCall(SubintervalEvaluate(&s->interval, t, s->u));
    PetscCall(EvaluateAtLocalTime(s, t, s->u, &J->last));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = J(t) x, or y = J(t)^T x */
PetscErrorCode JacobianApply(Sensitivity s, PetscReal t, PetscBool transpose, Vec x, Vec y)
{
  const JacobianSample *sample;

  PetscFunctionBegin;
  PetscCall(JacobianGet(s, t, &sample));
  if (s->J.kind != JACOBIAN_SHELLS) {
    PetscCall(transpose ? MatMultTranspose(sample->matrix, x, y) : MatMult(sample->matrix, x, y));
    PetscCall(VecScale(y, sample->sign));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecCopy(x, s->work[0]));
  if (transpose) PetscCall(ZeroRowsWithoutEquation(s->p, s->work[0]));
  PetscCall(JacobianApplyShells(s, t, s->u, transpose, s->work[0], y, NULL));
  if (!transpose) PetscCall(ZeroRowsWithoutEquation(s->p, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
