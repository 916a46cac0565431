/*
  The driver of the methods rational and polynomial. A Krylov space grows until its error estimate meets the tolerance.
  If it reaches its largest dimension before that, the time interval is cut into substeps, each with a space of its own
  and a share of the tolerance in proportion to its length.

  References:
    J. Niesen and W. M. Wright, Algorithm 919: A Krylov subspace algorithm for evaluating the phi-functions appearing in
    exponential integrators, ACM Trans. Math. Software 38 (2012).
    V. Simoncini and D. B. Szyld, Theory of inexact Krylov subspace methods and applications to scientific computing,
    SIAM J. Sci. Comput. 25 (2003).
*/
#include "phi/krylov/krylov.h"

/* The dimension at the first convergence test */
enum { TINY_SYSTEM = 4 };       /* for so few unknowns, completing the space costs less than error estimates */
enum { MAX_UNTESTED_TAIL = 2 }; /* the longest tail that is filled untested; beyond it, needless solves add noise */
static const PetscReal FirstTestFraction = 0.5; /* times the predicted dimension, for a polynomial space */

/* The steps between convergence tests */
enum { RATIONAL_TEST_SPACING = 40 };                  /* at least 1 + m / this steps, since a test costs m^3 */
enum { MIN_POLYNOMIAL_STRIDE_LIMIT = 4 };             /* a polynomial space takes at most max(this, m / 2) steps */
static const PetscReal RationalDigitsPerStep = 1.5;   /* an optimistic convergence rate, so as not to overshoot */
static const PetscReal MinDigitsPerStep      = 0.05;  /* the floor under the observed rate of a polynomial space */
static const PetscReal StrideFraction        = 0.7;   /* scales the predicted steps, as convergence speeds up */
static const PetscReal MaxStrideExcess       = 1e20;  /* a larger estimate / target says nothing about the steps left */
static const PetscReal MaxExcess             = 1e100; /* keeps quotients of estimate / target finite */
enum { STALL_STEPS = 12 }; /* the paper's estimate has stalled if it does not halve within these steps */

/* The tolerance of a linear solve, as a fraction of that of the outputs. See SolveFraction(). */
static const PetscReal AdaptiveSolveFraction = 0.1;  /* in adaptive steps with a nonsingular M */
static const PetscReal AdaptiveIndexFactor   = 1.5;  /* divides AdaptiveSolveFraction for each phi index beyond 1 */
static const PetscReal RealPoleSolveFraction = 3e-3; /* with the default pole, unless the adaptive one applies */
static const PetscReal PoleListSolveFraction = 3e-4; /* with a list of poles, whose relations are worse conditioned */
static const PetscReal IndexFactor           = 6;    /* divides a non-adaptive fraction per phi index beyond 1 */
static const PetscReal FirstRtolFraction     = 0.1;  /* tightens rtol until a first test has given the result's norm */
static const PetscReal MaxSolveError         = 1e-3; /* the relative error assumed of a solve with a looser tolerance */
static const PetscReal TailScaleRtol         = 1e-3; /* the tolerance of a solve that only sets the scale of the tail */

/* The length of substeps. A failed one is multiplied by CutSafety (target / estimate)^CutExponent, within bounds. */
static const PetscReal CutSafety             = 0.95;  /* aims below the target */
static const PetscReal CutExponent           = 0.07;  /* the error falls like a high power of the length */
static const PetscReal MinCutFactor          = 0.25;  /* limits the effect of a stray estimate */
static const PetscReal MaxCutFactor          = 0.9;   /* ensures progress */
static const PetscReal RationalMinCut        = 0.1;   /* bounds the total cut: shorter times need another pole */
static const PetscReal PolynomialMinCut      = 1e-12; /* bounds the total cut, to end a hopeless search */
static const PetscReal FactorAfterCut        = 1.1;   /* scales the length after a cut that has converged */
static const PetscReal FactorAfterFailure    = 0.5;   /* scales the length if no cut has converged */
static const PetscReal FactorAfterFullSpace  = 1.15;  /* scales the length after convergence at m = max_dim */
static const PetscReal FactorAfterSmallSpace = 2;     /* scales the length after convergence at m < max_dim */
static const PetscReal TimeRounding          = 4 * PETSC_MACHINE_EPSILON; /* the relative rounding of a time */
enum { MIN_SUBSTEPS_TO_EXTRAPOLATE = 8 };             /* after this many, their length predicts their number */
static const PetscReal MaxPredictedSubstepsRatio = 4; /* fail if the predicted substeps exceed this times max_it */

/* The default pole */
static const PetscReal MaxTimeRatio             = 30;   /* the range of output times that one pole covers */
static const PetscReal MinSubstepRatio          = 0.1;  /* for a smaller length / scale, the pole is moved */
static const PetscReal MaxSubstepRatio          = 5;    /* for a larger length / scale, the pole is moved */
static const PetscReal MinHarmfulAmplification  = 1e4;  /* a solve that amplifies less is not near an eigenvalue */
static const PetscReal MaxHarmlessAmplification = 1e10; /* a solve that amplifies more is near an eigenvalue */
static const PetscReal PoleMoveFactor           = 0.77; /* scales a pole off an eigenvalue; not a simple fraction */
enum { MAX_POLE_MOVES = 2 }; /* amplification that outlasts this many moves is due to the operator itself */

/* Coordinates this much larger than the start vector may cancel, unless the basis is orthonormal */
static const PetscReal MaxNonorthogonalGrowth = 100;
/* An evaluation is repeated if its errors exceed the relative tolerance, on the true norm, by this factor */
static const PetscReal MaxFinalErrorRatio = 3;

/* The state of one evaluation */
typedef struct {
  Krylov     k;
  PetscReal  rtol;       /* the relative tolerance; 0 when the evaluation is repeated */
  PetscReal *atol;       /* the absolute tolerance of each output of the evaluation */
  PetscReal *errors;     /* the estimated error of each output of the evaluation */
  PetscBool  needs_full; /* incomplete orthogonalization has failed */
  PetscBool  restarted;  /* a substep has started from the result of another */

  /* The state vector at the start of the substep */
  PetscInt  completed;      /* the substeps that have led to it */
  PetscReal now;            /* its time */
  PetscReal state_error;    /* its estimated truncation error */
  PetscReal state_rounding; /* its estimated rounding error */
  PetscReal min_error;      /* the sum of PHI_MIN_RTOL beta over the substeps, below which no error is sought */

  /* The substep */
  PetscReal     length;
  PetscReal     solve_error; /* the error that its inexact solves may have added */
  PetscInt      first_test;  /* the dimension at its first convergence test */
  PetscInt      n;           /* the number of its outputs */
  PetscInt      worst;       /* the output that failed the last test */
  KrylovOutput *outputs;
  PetscScalar  *coordinates; /* the storage for the coordinates of the outputs */
} Run;

/*
  The fraction of the tolerance that the substep may use: its part of the time, but for substep i at least 1 / (2 i)^2,
  which adds up to 0.41. The data may hold noise of nearly the tolerance in modes that do not decay. An early substep,
  however short, must be free to drop that, or all the later ones would have to resolve it.
*/
static PetscReal ToleranceFraction(const Run *run)
{
  return PetscClipInterval(run->length / run->k.h, 1 / PetscSqr(2 * (run->completed + 1.0)), 1);
}

/* Sets the length of the substep, and lists the outputs that fall into it; its end is one, unless it is the last */
static void SetSubstep(Run *run, PetscReal length)
{
  const PhiEvaluation *eval       = run->k.eval;
  const PetscBool      last       = (PetscBool)(run->now + length >= run->k.h * (1 - 2 * TimeRounding));
  PetscReal            later_atol = PETSC_MAX_REAL;

  run->length = last ? run->k.h - run->now : length;
  run->n = run->worst = 0;
  for (PetscInt j = 0; j < eval->n; j++) {
    if (eval->t[j] <= run->now) continue;
    if (last || eval->t[j] <= run->now + length)
      run->outputs[run->n++] = (KrylovOutput){.t = eval->t[j] - run->now, .atol = run->atol[j], .index = j};
    else later_atol = PetscMin(later_atol, run->atol[j]);
  }
  if (!last) run->outputs[run->n++] = (KrylovOutput){.t = length, .atol = later_atol, .index = -1};
  for (PetscInt j = 0; j < run->n; j++) run->outputs[j].y = run->coordinates + j * run->k.ld;
}

/* The paper's estimate needs a last step with an infinite pole, which is taken back if the space has to grow */
static PetscErrorCode TestConvergence(Run *run, PetscReal rtol, PetscBool *converged)
{
  Krylov         *k = &run->k;
  const PetscInt  m = k->m;
  const PetscBool trial =
      (PetscBool)(k->phi->settings.estimate == PHI_ESTIMATE_PAPER && m < k->vectors && k->K[m + (m - 1) * k->ld] != 0);

  PetscFunctionBegin;
  *converged = PETSC_FALSE;
  if (trial) PetscCall(KrylovMultiply(k, rtol));
  if (k->phi->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KrylovTestConvergence(k, ToleranceFraction(run), run->n, run->outputs, &run->worst, converged));
  PetscCall(PhiMonitor(k->phi, k->m, run->outputs[run->worst].estimate, run->outputs[run->worst].target));
  if (trial && !*converged) {
    k->m       = m;
    k->vectors = m + 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The dimension below which convergence is never tested. A result has no magnitude until the space is past the tail. */
static PetscInt MinDimension(const Krylov *k)
{
  const Phi phi = k->phi;
  PetscInt  m   = 0;

  if ((phi->workload.adaptive || !k->rational) && phi->shift.pencil.size <= TINY_SYSTEM) m = k->max_dim;
  else if (!k->rational) m = PetscMax(phi->settings.min_polynomial_dim, k->eval->needs_magnitude ? k->q + 1 : 0);
  else if (k->eval->needs_magnitude && k->q <= MAX_UNTESTED_TAIL) m = k->q;
  return PetscMin(PetscMax(phi->settings.min_dim, m), k->max_dim);
}

/*
  The steps until the next test, given excess = estimate / target and the digits gained per step. A test costs more than
  a product, and less than an iterative solve. With index 2, a needless solve amplifies the noise in the constraints.
*/
static PetscInt StepsToNextTest(const Krylov *k, PetscReal excess, PetscReal digits_per_step)
{
  const PetscReal digits = PetscLog10Real(PetscMin(excess, MaxStrideExcess));
  const PetscReal steps  = StrideFraction * digits / PetscMax(digits_per_step, MinDigitsPerStep);

  if (k->rational && (k->phi->hints.index_two || !ShiftGetOps(k->phi->shift.type)->direct)) return 1;
  if (k->rational) return PetscMax(1 + k->m / RATIONAL_TEST_SPACING, (PetscInt)(digits / RationalDigitsPerStep));
  return (PetscInt)PetscClipInterval(steps, 1, PetscMax(MIN_POLYNOMIAL_STRIDE_LIMIT, k->m / 2));
}

/*
  The paper's estimate contains a product with A, and cannot fall below the rounding of that. *best is the estimate when
  it last halved, and *since the dimension then.
*/
static PetscErrorCode DetectStall(const Run *run, PetscReal *best, PetscInt *since)
{
  const Krylov       *k   = &run->k;
  const KrylovOutput *out = &run->outputs[run->worst];

  PetscFunctionBegin;
  if (out->estimate < *best / 2) {
    *best  = out->estimate;
    *since = k->m;
  } else if (k->rational && k->phi->settings.estimate == PHI_ESTIMATE_PAPER && k->m > *since + STALL_STEPS &&
             *best < PHI_MIN_RTOL * k->beta * out->t * k->phi->shift.pencil.norm)
    PetscCall(PhiFail(k->phi, PHI_DIVERGED_STALLED,
                      "the paper's error estimate stalls at %g, above the tolerance %g, because it grows with |tA| = "
                      "%g; try -phi_estimate sampled or a larger -phi_tol",
                      (double)*best, (double)out->target, (double)(out->t * k->phi->shift.pencil.norm)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The smallest tolerance of the substep's outputs, relative to the start vector. Every solve enters all of them. */
static PetscReal SmallestTolerance(const Run *run, PetscReal rtol)
{
  PetscReal least = PETSC_MAX_REAL;

  for (PetscInt j = 0; j < run->n; j++) least = PetscMin(least, PetscMax(rtol, run->outputs[j].atol / run->k.beta));
  return ToleranceFraction(run) / run->k.transient * least;
}

/*
  The fraction of the tolerance that a solve may use. The first solves see b_k with the weight PHI_REAL_POLE^(1 - k),
  and their errors grow when that is undone. Adaptive steps need less margin, since their b_k fall about as fast.
*/
static PetscReal SolveFraction(const Run *run)
{
  const Krylov   *k      = &run->k;
  const Pencil   *pencil = &k->phi->shift.pencil;
  const PetscBool real   = (PetscBool)(k->phi->settings.pole_type == PHI_POLES_REAL);
  const PetscInt  powers = k->rational ? PetscMax(k->q - 1, 0) : 0;

  if (k->rational && real && k->phi->workload.adaptive && pencil->assembled && !pencil->singular_mass)
    return AdaptiveSolveFraction / PetscPowRealInt(AdaptiveIndexFactor, powers) /
           PetscSqr(PetscMax(1, run->length / k->phi->selection.scale));
  return (real ? RealPoleSolveFraction : PoleListSolveFraction) / PetscPowRealInt(IndexFactor, powers);
}

/* Extends the space until it converges or is full. The tolerance of the solves is relaxed as the error falls. */
static PetscErrorCode BuildSpace(Run *run, PetscBool *converged)
{
  Krylov   *k           = &run->k;
  Phi       phi         = k->phi;
  PetscReal tolerance   = 0; /* the smallest target of an output, relative to beta */
  PetscReal error       = 1; /* the last estimate, relative to beta */
  PetscReal last_excess = PETSC_MAX_REAL, least_excess = PETSC_MAX_REAL, best = PETSC_MAX_REAL;
  PetscInt  next_test = PetscMax(MinDimension(k), run->first_test), last_test = 0, since = 0;

  PetscFunctionBegin;
  *converged       = PETSC_FALSE;
  run->solve_error = 0;
  while (!*converged && !phi->reason && k->m < k->max_dim && k->m < k->vectors) {
    const PetscInt iterations = phi->shift.iterations, solves = phi->shift.solves;
    PetscReal      rtol;

    if (!last_test) tolerance = SmallestTolerance(run, FirstRtolFraction * run->rtol);
    rtol = SolveFraction(run) * tolerance / error;
    PetscCall(KrylovExtend(k, rtol));
    PetscCall(PhiCheckBudget(phi, 0));
    if (phi->shift.iterations - iterations > phi->shift.solves - solves)
      run->solve_error += PetscMin(rtol, MaxSolveError) * error * k->beta;
    if (phi->reason || (k->m < PetscMin(next_test, k->max_dim) && k->m < k->vectors)) continue;
    PetscCall(TestConvergence(run, rtol, converged));
    if (!*converged && !phi->reason) {
      const KrylovOutput *out             = &run->outputs[run->worst];
      const PetscReal     excess          = PetscMin(out->estimate / out->target, MaxExcess);
      const PetscReal     digits_per_step = last_test ? PetscLog10Real(last_excess / excess) / (k->m - last_test) : 1;

      /*
        A stray Ritz value can raise an estimate by many digits, which are gone a step later. So a rational space whose
        estimate has risen is tested again as soon as possible.
      */
      next_test    = k->m + StepsToNextTest(k, k->rational && excess > least_excess ? 1 : excess, digits_per_step);
      least_excess = PetscMin(least_excess, excess);
      last_test    = k->m;
      last_excess  = excess;
      error        = PetscMin(1, out->estimate / k->beta);
      tolerance    = PetscMin(out->target / k->beta, SmallestTolerance(run, run->rtol));
      PetscCall(DetectStall(run, &best, &since));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Looks for a shorter substep for which the full space has converged */
static PetscErrorCode CutSubstep(Run *run, PetscBool *converged)
{
  Krylov         *k        = &run->k;
  const PetscReal shortest = run->length * (k->rational ? RationalMinCut : PolynomialMinCut);

  PetscFunctionBegin;
  while (!*converged && !k->phi->reason && run->length > shortest) {
    const KrylovOutput *out    = &run->outputs[run->worst];
    const PetscReal     factor = CutSafety * PetscPowReal(out->target / out->estimate, CutExponent);

    SetSubstep(run, run->length * PetscClipInterval(factor, MinCutFactor, MaxCutFactor));
    PetscCall(TestConvergence(run, PHI_MIN_RTOL, converged));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rounding errors of earlier substeps grow with the solution, and add up like a random walk */
static PetscErrorCode ReportRounding(Run *run)
{
  const Krylov   *k      = &run->k;
  Phi             phi    = k->phi;
  const PetscReal before = run->state_rounding;
  PetscScalar    *y;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(k->m, &y));
  for (const KrylovOutput *out = run->outputs; out < run->outputs + run->n; out++) {
    const PetscReal norm = DenseNorm2(k->m, out->y), largest = phi->rounding.norm;
    PetscReal       own, rounding;
    PetscBool       sampled;

    PetscCall(KrylovEstimateRounding(k, out, &own, y, &sampled));
    rounding = PetscHypotReal(own, norm > k->beta ? before * norm / k->beta : before);
    if (out->index < 0) run->state_rounding = rounding;
    else {
      const PetscReal atol = PetscMax(k->eval->atol[out->index], run->min_error);

      PhiReportRounding(phi, rounding, PetscMax(atol, PetscMax(run->rtol, PHI_MIN_RTOL) * norm));
    }
    if (!sampled || phi->rounding.norm == largest) continue;
    if (!phi->rounding_sample) PetscCall(VecDuplicate(phi->work[0], &phi->rounding_sample));
    PetscCall(BasisMult(&phi->basis, 0, k->m, 1, y, 0, &phi->rounding_sample));
    PetscCall(VecScale(phi->rounding_sample, rounding / own));
    phi->rounding.sample = phi->rounding_sample;
  }
  PetscCall(PetscFree(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Forms the outputs of the substep, and the state from which the next one starts */
static PetscErrorCode FinishSubstep(Run *run, Vec state)
{
  Krylov         *k         = &run->k;
  const PetscReal inherited = run->state_error + run->solve_error;
  Vec            *x;

  PetscFunctionBegin;
  run->completed++;
  run->min_error += PHI_MIN_RTOL * k->beta;
  PetscCall(ReportRounding(run));
  PetscCall(PetscMalloc1(run->n, &x));
  for (PetscInt j = 0; j < run->n; j++) {
    const KrylovOutput *out = &run->outputs[j];

    PetscCall(PetscArraymove(run->coordinates + j * k->m, out->y, k->m));
    x[j] = out->index < 0 ? state : k->eval->x[out->index];
    if (out->index < 0) run->state_error = inherited + out->estimate;
    else run->errors[out->index] = inherited + out->estimate;
  }
  PetscCall(BasisMult(&k->phi->basis, 0, k->m, run->n, run->coordinates, 0, x));
  PetscCall(PetscFree(x));
  run->now = run->outputs[run->n - 1].index < 0 ? run->now + run->length : k->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A pole on or near an eigenvalue fails the solve, or lets one mode swamp the result. The default pole is then moved,
  and the substep is to be taken *again. With other poles the evaluation fails.
*/
static PetscErrorCode CheckPole(Run *run, PetscInt *moves, PetscBool *again)
{
  Krylov         *k         = &run->k;
  Phi             phi       = k->phi;
  const PetscReal tolerance = PetscMax(run->rtol, run->outputs[0].atol / k->beta);
  const PetscReal limit =
      PetscClipInterval(tolerance / PHI_MIN_RTOL, MinHarmfulAmplification, MaxHarmlessAmplification);
  const PetscBool near = (PetscBool)(k->amplification > limit);

  PetscFunctionBegin;
  *again = (PetscBool)(k->rational && phi->settings.pole_type == PHI_POLES_REAL && *moves < MAX_POLE_MOVES &&
                       (near || phi->reason == PHI_DIVERGED_LINEAR_SOLVE));
  if (*again) {
    ++*moves;
    phi->reason = PHI_CONVERGED_ITERATING;
    PhiSetPoleScale(phi, PoleMoveFactor * phi->selection.scale);
  } else if (near && phi->settings.pole_type != PHI_POLES_REAL && !phi->reason)
    PetscCall(PhiFail(phi, PHI_DIVERGED_LINEAR_SOLVE,
                      "the pole %g%+gi is too near an eigenvalue of -%g M^-1 A: its solve magnifies by %g; move it, or "
                      "use -phi_poles real",
                      (double)k->worst_pole[0], (double)k->worst_pole[1], (double)phi->selection.scale,
                      (double)k->amplification));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool NeedsFullOrthogonalization(const Run *run)
{
  const Krylov *k = &run->k;

  for (PetscInt j = 0; j < run->n && !k->full; j++)
    if (DenseNorm2(k->m, run->outputs[j].y) > MaxNonorthogonalGrowth * k->beta) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscErrorCode FailToConverge(const Krylov *k)
{
  PetscFunctionBegin;
  if (k->m == k->vectors)
    PetscCall(PhiFail(k->phi, PHI_DIVERGED_NANORINF, "the solution overflows within the time %g; check the sign of A",
                      (double)k->h));
  else
    PetscCall(PhiFail(k->phi, PHI_DIVERGED_ITS,
                      "%s Krylov spaces of dimension %" PetscInt_FMT " do not reach the time %g in %" PetscInt_FMT
                      " substeps; try a shorter time, a larger -phi_max_dim or -phi_max_it, or -phi_type %s",
                      k->rational ? "rational" : "polynomial", k->max_dim, (double)k->h, k->phi->settings.max_it,
                      k->rational ? "polynomial" : "rational"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The longest substep from now whose outputs one pole can cover */
static PetscReal MaxLengthForPole(const Run *run)
{
  const PhiEvaluation *eval = run->k.eval;
  PetscReal            next = run->k.h, length = 0;

  if (!run->k.rational || run->k.phi->settings.pole_type != PHI_POLES_REAL) return next;
  for (PetscInt j = 0; j < eval->n; j++)
    if (eval->t[j] > run->now) next = PetscMin(next, eval->t[j]);
  for (PetscInt j = 0; j < eval->n; j++)
    if (eval->t[j] - run->now <= MaxTimeRatio * (next - run->now)) length = PetscMax(length, eval->t[j] - run->now);
  return length * (1 + TimeRounding);
}

/* Takes substeps from 0 to the longest time */
static PetscErrorCode Integrate(Run *run)
{
  const PetscInt max_substeps = run->k.phi->settings.max_it;
  Krylov        *k            = &run->k;
  Phi            phi          = k->phi;
  Vec            state = k->eval->b[0], next_state = phi->work[PHI_NUM_WORK - 1];
  PetscReal      max_length = k->h;
  PetscInt       moves      = 0;

  PetscFunctionBegin;
  run->now = run->state_error = run->min_error = run->state_rounding = 0;
  run->completed                                                     = 0;
  run->first_test = k->rational ? 1 : (PetscInt)PetscMin(FirstTestFraction * k->eval->expected_vectors, k->max_dim);
  if (state && !k->eta_final) { /* one solve from x = 0 sets the scale of the tail */
    PetscCall(KrylovStart(k, NULL, 0));
    PetscCall(KrylovExtend(k, TailScaleRtol));
    phi->reason  = PHI_CONVERGED_ITERATING; /* a failure will be met again below */
    k->eta_final = PETSC_TRUE;
  }
  for (PetscInt substeps = 1; run->now < k->h && !phi->reason; substeps++) {
    PetscBool converged, again, cut, too_short;

    SetSubstep(run, PetscMin(max_length, MaxLengthForPole(run)));
    if (k->rational && run->length < k->h &&
        (run->length < MinSubstepRatio * phi->selection.scale || run->length > MaxSubstepRatio * phi->selection.scale))
      PhiSetPoleScale(phi, run->length);
    PetscCall(KrylovStart(k, state, run->now));
    if (k->beta == 0) { /* the state has underflowed */
      for (PetscInt j = 0; j < run->n; j++) run->outputs[j].estimate = 0;
      PetscCall(FinishSubstep(run, next_state));
      continue;
    }
    PetscCall(BuildSpace(run, &converged));
    PetscCall(CheckPole(run, &moves, &again));
    if (again || phi->reason) continue;
    cut = (PetscBool)!converged;
    if (cut && substeps < max_substeps && k->m < k->vectors) PetscCall(CutSubstep(run, &converged));
    if (converged && NeedsFullOrthogonalization(run)) {
      k->full = run->needs_full = PETSC_TRUE;
      continue;
    }
    if (converged) {
      PetscCall(FinishSubstep(run, next_state));
      state = next_state;
      if (run->now < k->h) run->restarted = PETSC_TRUE;
    }

    /* The length of the next substep, and the dimension at its first test */
    if (cut) {
      max_length      = run->length * (converged ? FactorAfterCut : FactorAfterFailure);
      run->completed  = 0;
      run->first_test = k->rational ? 1 : k->max_dim;
    } else if (max_length < k->h) max_length *= k->m < k->max_dim ? FactorAfterSmallSpace : FactorAfterFullSpace;
    if (run->now + max_length >= k->h)
      run->first_test = PetscMin(run->first_test, (PetscInt)(k->max_dim * (k->h - run->now) / max_length));

    too_short = (PetscBool)(substeps > MIN_SUBSTEPS_TO_EXTRAPOLATE &&
                            k->h - run->now > MaxPredictedSubstepsRatio * max_length * max_substeps);
    if (run->now < k->h && !phi->reason && (substeps >= max_substeps || (cut && (k->m == k->vectors || too_short))))
      PetscCall(FailToConverge(k));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The relative tolerance was applied to norms that were estimates, or that decayed in later substeps. This applies it to
  the true norms, and turns it into absolute tolerances in case the evaluation has to be done *again.
*/
static PetscErrorCode VerifyRelativeTolerance(Run *run, PetscBool *again)
{
  const PhiEvaluation *eval = run->k.eval;

  PetscFunctionBegin;
  *again = PETSC_FALSE;
  for (PetscInt j = 0; j < eval->n; j++) {
    PetscReal norm, target;

    PetscCall(VecNorm(eval->x[j], NORM_2, &norm));
    target = PetscMax(eval->atol[j], eval->rtol * norm);
    if (run->errors[j] > MaxFinalErrorRatio * PetscMax(target, run->min_error)) *again = PETSC_TRUE;
    run->atol[j] = PetscMax(eval->atol[j], eval->rtol * (norm - run->errors[j]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  No error is sought below PHI_MIN_RTOL, and transient growth may lift even that above the tolerance. Like a rounding
  error, it cannot be reduced by a larger space, and so is reported as one. The report is a pessimistic bound, so it is
  made only for an assembled A, for which the rational method can then take over.
*/
static PetscErrorCode ReportMagnifiedError(const Run *run, const PhiEvaluation *eval)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < eval->n; j++) {
    const PetscReal error = run->k.transient * run->errors[j];
    PetscReal       norm, tolerance;

    PetscCall(VecNorm(eval->x[j], NORM_2, &norm));
    tolerance = PetscMax(PetscMax(eval->atol[j], run->min_error), PetscMax(eval->rtol, PHI_MIN_RTOL) * norm);
    if (error > tolerance) PhiReportRounding(run->k.phi, error, tolerance);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KrylovEvaluate(Phi phi, const PhiEvaluation *eval, KrylovMode *mode)
{
  PhiEvaluation current = *eval;
  Run           run     = {.rtol = eval->rtol};
  PetscBool     again   = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(KrylovCreate(phi, &current, mode->rational, mode->full, &run.k));
  run.k.transient = mode->transient;
  PetscCall(PetscMalloc4(eval->n, &run.atol, eval->n, &run.errors, eval->n + 1, &run.outputs, (eval->n + 1) * run.k.ld,
                         &run.coordinates));
  PetscCall(PetscArraycpy(run.atol, eval->atol, eval->n));
  PetscCall(Integrate(&run));
  if (!phi->reason && eval->rtol > 0) PetscCall(VerifyRelativeTolerance(&run, &again));
  if (again) {
    current.rtol = run.rtol = 0;
    PetscCall(Integrate(&run));
  }
  if (!phi->reason && mode->transient > 1 && !mode->rational && phi->shift.pencil.assembled)
    PetscCall(ReportMagnifiedError(&run, eval));
  if (run.needs_full) mode->full = PETSC_TRUE;
  mode->restarted = run.restarted;
  PetscCall(PetscFree4(run.atol, run.errors, run.outputs, run.coordinates));
  PetscCall(KrylovDestroy(&run.k));
  PetscFunctionReturn(PETSC_SUCCESS);
}
