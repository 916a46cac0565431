/*
  The types rational and polynomial: a space grows until its error estimate passes. If it is full before that, the
  interval is cut into substeps, as in phipm (Niesen and Wright, 2012) and KIOPS (Gaudreault, Rainwater and Tokman, 2018).
*/
#include "phi/krylov/krylov.h"

enum { TINY_SYSTEM = 4 }; /* unknowns: the vectors that make the space exact then cost less than its error estimates */

/* A result whose size is wanted is not judged within a tail this short. In a longer one, needless solves add noise. */
enum { SHORT_TAIL = 2 };

typedef struct {
  Krylov       k;
  PetscReal    now, length; /* of the substep */
  PetscReal    rtol, *atol;
  PetscReal   *errors, inherited, floor; /* estimates for the outputs, and for the state at now */
  PetscReal    rounding;                 /* the estimate of that in the state at now */
  PetscReal    inexact;                  /* what the solves of this substep may have added */
  PetscInt     n, worst, first_check;
  PetscBool    needs_full;
  KrylovGoal  *goals;
  PetscScalar *coordinates;
} Run;

static PetscReal Share(const Run *run)
{
  return PetscMin(1, run->length / run->k.h);
}

/* The outputs that fall into the substep, and its end unless that is the last of them */
static void SetGoals(Run *run, PetscReal length)
{
  const PhiEvaluation *eval  = run->k.eval;
  const PetscBool      last  = (PetscBool)(run->now + length >= run->k.h * (1 - 8 * PETSC_MACHINE_EPSILON));
  PetscReal            later = PETSC_MAX_REAL;

  run->length = last ? run->k.h - run->now : length;
  run->n = run->worst = 0;
  for (PetscInt j = 0; j < eval->n; j++) {
    if (eval->t[j] <= run->now) continue;
    if (last || eval->t[j] <= run->now + length)
      run->goals[run->n++] = (KrylovGoal){.t = eval->t[j] - run->now, .atol = run->atol[j], .output = j};
    else later = PetscMin(later, run->atol[j]);
  }
  if (!last) run->goals[run->n++] = (KrylovGoal){.t = length, .atol = later, .output = -1};
  for (PetscInt j = 0; j < run->n; j++) run->goals[j].y = run->coordinates + j * run->k.ld;
}

/* The paper's estimate needs a last step with an infinite pole, which is taken back if the space has to grow */
static PetscErrorCode Check(Run *run, PetscReal rtol, PetscBool *passes)
{
  Krylov         *k = &run->k;
  const PetscInt  m = k->m;
  const PetscBool trial =
      (PetscBool)(k->phi->settings.estimate == PHI_ESTIMATE_PAPER && m < k->vectors && k->K[m + (m - 1) * k->ld] != 0);

  PetscFunctionBegin;
  *passes = PETSC_FALSE;
  if (trial) PetscCall(KrylovMultiply(k, rtol));
  if (k->phi->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KrylovJudge(k, Share(run), run->n, run->goals, &run->worst, passes));
  PetscCall(PhiMonitor(k->phi, k->m, run->goals[run->worst].estimate, run->goals[run->worst].target));
  if (trial && !*passes) k->m = m, k->vectors = m + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  How many steps can safely go unchecked; a check costs more than a product, and less than an iterative solve. With
  index 2, a needless solve magnifies the noise in the constraints.
*/
static PetscInt Stride(const Krylov *k, PetscReal excess, PetscReal rate)
{
  const PetscReal digits = PetscLog10Real(PetscMin(excess, 1e20));

  if (k->rational && (k->phi->hints.index_two || !ShiftGetOps(k->phi->shift.type)->direct)) return 1;
  if (k->rational) return PetscMax(1 + k->m / 40, (PetscInt)(digits / 1.5));
  return (PetscInt)PetscClipInterval(0.7 * digits / PetscMax(rate, 0.05), 1, PetscMax(4, k->m / 2));
}

/* The paper's estimate holds a product with A, whose rounding it cannot pass */
static PetscErrorCode WatchStall(const Run *run, PetscReal *best, PetscInt *since)
{
  const Krylov     *k    = &run->k;
  const KrylovGoal *goal = &run->goals[run->worst];

  PetscFunctionBegin;
  if (goal->estimate < *best / 2) *best = goal->estimate, *since = k->m;
  else if (k->rational && k->phi->settings.estimate == PHI_ESTIMATE_PAPER && k->m > *since + 12 &&
           *best < PHI_MIN_RTOL * k->beta * goal->t * k->phi->shift.pencil.norm)
    PetscCall(PhiFail(k->phi, PHI_DIVERGED_STALLED,
                      "the paper's error estimate stalls at %g, above the tolerance %g, because it grows with |tA| = "
                      "%g; try -phi_estimate sampled or a larger -phi_tol",
                      (double)*best, (double)goal->target, (double)(goal->t * k->phi->shift.pencil.norm)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Relative to the start vector. Every solve enters all outputs, so it has to suit the strictest of them. */
static PetscReal Strictest(const Run *run, PetscReal rtol)
{
  PetscReal least = PETSC_MAX_REAL;

  for (PetscInt j = 0; j < run->n; j++) least = PetscMin(least, PetscMax(rtol, run->goals[j].atol / run->k.beta));
  return Share(run) * least;
}

/*
  The part of the tolerance that a solve may use. The first solves see b_k with the weight 10^(1 - k), and their errors
  grow when that is undone. Those of a regular pencil within adaptive steps get less margin, since their b_k fall as fast.
*/
static PetscReal SolveShare(const Run *run)
{
  const Krylov   *k      = &run->k;
  const Pencil   *pencil = &k->phi->shift.pencil;
  const PetscBool real   = (PetscBool)(k->phi->settings.pole_type == PHI_POLES_REAL);
  const PetscInt  powers = k->rational ? PetscMax(k->q - 1, 0) : 0;

  if (k->rational && real && k->phi->workload.adaptive && pencil->assembled && !pencil->singular_mass)
    return 0.1 / PetscPowRealInt(1.5, powers) / PetscSqr(PetscMax(1, run->length / k->phi->selection.scale));
  return (real ? 3e-3 : 3e-4) / PetscPowRealInt(6, powers);
}

/* A step's solve may be the less exact, the less is left for it to add (Simoncini and Szyld, 2003) */
static PetscErrorCode Grow(Run *run, PetscBool *passes)
{
  Krylov *k   = &run->k;
  Phi     phi = k->phi;
  /* Past the tail */
  const PetscInt products = PetscMax(phi->settings.min_polynomial_dim, k->eval->needs_magnitude ? k->q + 1 : 0);
  const PetscInt unjudged = (phi->workload.adaptive || !k->rational) && phi->shift.pencil.size <= TINY_SYSTEM ? k->limit
                            : !k->rational                                                                    ? products
                            : k->eval->needs_magnitude && k->q <= SHORT_TAIL                                  ? k->q
                                                                                                              : 0;
  const PetscInt least    = PetscMin(PetscMax(phi->settings.min_dim, unjudged), k->limit);
  PetscReal      left = 1, wanted = -1, best = PETSC_MAX_REAL, excess = PETSC_MAX_REAL;
  PetscInt       check = PetscMax(least, run->first_check), checked = 0, since = 0;

  PetscFunctionBegin;
  *passes      = PETSC_FALSE;
  run->inexact = 0;
  while (!*passes && !phi->reason && k->m < k->limit && k->m < k->vectors) {
    const PetscInt cycles = phi->shift.iterations, solves = phi->shift.solves;
    PetscReal      rtol;

    if (!checked) wanted = Strictest(run, 0.1 * run->rtol);
    rtol = SolveShare(run) * wanted / left;
    PetscCall(KrylovExtend(k, rtol));
    PetscCall(PhiCheckBudget(phi, 0));
    if (phi->shift.iterations - cycles > phi->shift.solves - solves)
      run->inexact += PetscMin(rtol, 1e-3) * left * k->beta;
    if (phi->reason || (k->m < PetscMin(check, k->limit) && k->m < k->vectors)) continue;
    PetscCall(Check(run, rtol, passes));
    if (!*passes && !phi->reason) {
      const KrylovGoal *goal = &run->goals[run->worst];
      const PetscReal   now  = PetscMin(goal->estimate / goal->target, 1e100);

      /* A stray Ritz value can raise one estimate by many digits, which are gone a step later */
      check   = k->m + Stride(k, k->rational ? PetscMin(now, excess) : now,
                            checked ? PetscLog10Real(excess / now) / (k->m - checked) : 1);
      checked = k->m;
      excess  = now;
      left    = PetscMin(1, goal->estimate / k->beta);
      wanted  = PetscMin(goal->target / k->beta, Strictest(run, run->rtol));
      PetscCall(WatchStall(run, &best, &since));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Looks for a shorter substep that the full space does serve. Small times are out of the reach of a fixed pole. */
static PetscErrorCode Shorten(Run *run, PetscBool *passes)
{
  Krylov         *k        = &run->k;
  const PetscReal shortest = run->length * (k->rational ? 0.1 : 1e-12);

  PetscFunctionBegin;
  while (!*passes && !k->phi->reason && run->length > shortest) {
    const KrylovGoal *goal = &run->goals[run->worst];

    SetGoals(run, run->length * PetscClipInterval(0.95 * PetscPowReal(goal->target / goal->estimate, 0.07), 0.25, 0.9));
    PetscCall(Check(run, PHI_MIN_RTOL, passes));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of earlier substeps grows as the solution does, and adds up like a random walk */
static PetscErrorCode ReportRounding(Run *run)
{
  const Krylov   *k      = &run->k;
  Phi             phi    = k->phi;
  const PetscReal before = run->rounding;
  PetscScalar    *y;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(k->m, &y));
  for (const KrylovGoal *goal = run->goals; goal < run->goals + run->n; goal++) {
    const PetscReal norm = DenseNorm2(k->m, goal->y), largest = phi->rounding.norm;
    PetscReal       own, rounding;
    PetscBool       sampled;

    PetscCall(KrylovEstimateRounding(k, goal, &own, y, &sampled));
    rounding = PetscHypotReal(own, norm > k->beta ? before * norm / k->beta : before);
    if (goal->output < 0) run->rounding = rounding;
    else
      PhiReportRounding(
          phi, rounding,
          PetscMax(PetscMax(k->eval->atol[goal->output], run->floor), PetscMax(run->rtol, PHI_MIN_RTOL) * norm));
    if (!sampled || phi->rounding.norm == largest) continue;
    if (!phi->rounding_sample) PetscCall(VecDuplicate(phi->work[0], &phi->rounding_sample));
    PetscCall(BasisMult(&phi->basis, 0, k->m, 1, y, 0, &phi->rounding_sample));
    PetscCall(VecScale(phi->rounding.sample = phi->rounding_sample, rounding / own));
  }
  PetscCall(PetscFree(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Writes the outputs of the substep, and the state for the next one */
static PetscErrorCode Advance(Run *run, Vec state)
{
  Krylov   *k = &run->k;
  Vec      *x;
  PetscReal inherited = run->inherited + run->inexact;

  PetscFunctionBegin;
  run->floor += PHI_MIN_RTOL * k->beta;
  PetscCall(ReportRounding(run));
  PetscCall(PetscMalloc1(run->n, &x));
  for (PetscInt j = 0; j < run->n; j++) {
    const KrylovGoal *goal = &run->goals[j];

    PetscCall(PetscArraymove(run->coordinates + j * k->m, goal->y, k->m));
    x[j] = goal->output < 0 ? state : k->eval->x[goal->output];
    *(goal->output < 0 ? &run->inherited : &run->errors[goal->output]) = inherited + goal->estimate;
  }
  PetscCall(BasisMult(&k->phi->basis, 0, k->m, run->n, run->coordinates, 0, x));
  PetscCall(PetscFree(x));

  run->now = run->goals[run->n - 1].output < 0 ? run->now + run->length : k->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  A pole on or near an eigenvalue fails the solve, or drowns the result in one mode. The default pole is moved; after
  two moves the growth is the operator's own.
*/
static PetscErrorCode MindPole(Run *run, PetscInt *moves, PetscBool *again)
{
  Krylov         *k      = &run->k;
  Phi             phi    = k->phi;
  const PetscReal wanted = PetscMax(run->rtol, run->goals[0].atol / k->beta);
  const PetscBool near   = (PetscBool)(k->amplification > PetscClipInterval(wanted / PHI_MIN_RTOL, 1e4, 1e10));

  PetscFunctionBegin;
  *again = (PetscBool)(k->rational && phi->settings.pole_type == PHI_POLES_REAL && *moves < 2 &&
                       (near || phi->reason == PHI_DIVERGED_LINEAR_SOLVE));
  if (*again) {
    ++*moves;
    phi->reason = PHI_CONVERGED_ITERATING;
    PhiSetPoleScale(phi, 0.77 * phi->selection.scale);
  } else if (near && phi->settings.pole_type != PHI_POLES_REAL && !phi->reason)
    PetscCall(PhiFail(phi, PHI_DIVERGED_LINEAR_SOLVE,
                      "the pole %g%+gi is too near an eigenvalue of -%g M^-1 A: its solve magnifies by %g; move it, or "
                      "use -phi_poles real",
                      (double)k->pole[0], (double)k->pole[1], (double)phi->selection.scale, (double)k->amplification));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Large coordinates mean growth only in an orthogonal basis. In another they may be about to cancel. */
static PetscBool NeedsOrthogonality(Run *run)
{
  Krylov *k = &run->k;

  for (PetscInt j = 0; j < run->n && !k->full; j++)
    if (DenseNorm2(k->m, run->goals[j].y) > 100 * k->beta) return k->full = run->needs_full = PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscErrorCode GiveUp(const Run *run)
{
  const Krylov *k = &run->k;

  PetscFunctionBegin;
  if (k->m == k->vectors)
    PetscCall(PhiFail(k->phi, PHI_DIVERGED_NANORINF, "the solution overflows within the time %g; check the sign of A",
                      (double)k->h));
  else
    PetscCall(PhiFail(k->phi, PHI_DIVERGED_ITS,
                      "%s Krylov spaces of dimension %" PetscInt_FMT " do not reach the time %g in %" PetscInt_FMT
                      " substeps; try a shorter time, a larger -phi_max_dim or -phi_max_it, or -phi_type %s",
                      k->rational ? "rational" : "polynomial", k->limit, (double)k->h, k->phi->settings.max_it,
                      k->rational ? "polynomial" : "rational"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One pole serves times within a factor of 30 or so */
static PetscReal FirstLength(const Run *run)
{
  const PhiEvaluation *eval = run->k.eval;
  PetscReal            next = run->k.h, length = 0;

  if (!run->k.rational || run->k.phi->settings.pole_type != PHI_POLES_REAL) return next;
  for (PetscInt j = 0; j < eval->n; j++)
    if (eval->t[j] > run->now) next = PetscMin(next, eval->t[j]);
  for (PetscInt j = 0; j < eval->n; j++)
    if (eval->t[j] - run->now <= 30 * (next - run->now)) length = PetscMax(length, eval->t[j] - run->now);
  return length * (1 + 4 * PETSC_MACHINE_EPSILON);
}

static PetscErrorCode Integrate(Run *run)
{
  const PetscInt max_substeps = run->k.phi->settings.max_it;
  Krylov        *k            = &run->k;
  Phi            phi          = k->phi;
  Vec            state        = k->eval->b[0];
  PetscReal      longest      = k->h;
  PetscInt       moves        = 0;

  PetscFunctionBegin;
  run->now = run->inherited = run->floor = run->rounding = 0;
  run->first_check = k->rational ? 1 : (PetscInt)(0.5 * PetscMin(k->eval->expected_vectors, 1e9));
  if (state && !k->gauged) {
    PetscCall(KrylovStart(k, NULL, 0));
    PetscCall(KrylovExtend(k, 1e-3));
    phi->reason = PHI_CONVERGED_ITERATING; /* a failure will be met again below */
    k->gauged   = PETSC_TRUE;
  }
  for (PetscInt substeps = 1; run->now < k->h && !phi->reason; substeps++) {
    PetscBool passes, again, cut;

    SetGoals(run, PetscMin(longest, FirstLength(run)));
    if (k->rational && run->length < k->h &&
        (run->length < 0.1 * phi->selection.scale || run->length > 5 * phi->selection.scale))
      PhiSetPoleScale(phi, run->length);
    PetscCall(KrylovStart(k, state, run->now));
    if (k->beta == 0) { /* the state has underflowed */
      for (PetscInt j = 0; j < run->n; j++) run->goals[j].estimate = 0;
      PetscCall(Advance(run, phi->work[PHI_NUM_WORK - 1]));
      continue;
    }
    PetscCall(Grow(run, &passes));
    PetscCall(MindPole(run, &moves, &again));
    if (again || phi->reason) continue;
    cut = (PetscBool)!passes;
    if (cut && substeps < max_substeps && k->m < k->vectors) PetscCall(Shorten(run, &passes));
    if (passes && NeedsOrthogonality(run)) continue;
    if (cut) longest = run->length * (passes ? 1.1 : 0.5), run->first_check = k->rational ? 1 : k->limit;
    else if (longest < k->h) longest *= k->m < k->limit ? 2 : 1.15;
    if (passes) PetscCall(Advance(run, state = phi->work[PHI_NUM_WORK - 1]));
    if (run->now + longest >= k->h)
      run->first_check = PetscMin(run->first_check, (PetscInt)(k->limit * (k->h - run->now) / longest));
    if (run->now < k->h && !phi->reason &&
        (substeps >= max_substeps ||
         (cut && (k->m == k->vectors || (substeps > 8 && k->h - run->now > 4 * longest * max_substeps)))))
      PetscCall(GiveUp(run));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A relative tolerance was applied to norms that were guessed, or that decayed later. If too loosely, it turns absolute. */
static PetscErrorCode Audit(Run *run, PetscBool *again)
{
  const PhiEvaluation *eval = run->k.eval;

  PetscFunctionBegin;
  *again = PETSC_FALSE;
  for (PetscInt j = 0; j < eval->n; j++) {
    PetscReal norm, target;

    PetscCall(VecNorm(eval->x[j], NORM_2, &norm));
    target = PetscMax(eval->atol[j], eval->rtol * norm);
    if (run->errors[j] > 3 * PetscMax(target, run->floor)) *again = PETSC_TRUE;
    run->atol[j] = PetscMax(eval->atol[j], eval->rtol * (norm - run->errors[j]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KrylovEvaluate(Phi phi, const PhiEvaluation *eval, PetscBool rational, PetscBool *full)
{
  PhiEvaluation current = *eval;
  Run           run     = {.rtol = eval->rtol};
  PetscBool     again   = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(KrylovCreate(phi, &current, rational, *full, &run.k));
  PetscCall(PetscMalloc4(eval->n, &run.atol, eval->n, &run.errors, eval->n + 1, &run.goals, (eval->n + 1) * run.k.ld,
                         &run.coordinates));
  PetscCall(PetscArraycpy(run.atol, eval->atol, eval->n));
  PetscCall(Integrate(&run));
  if (!phi->reason && eval->rtol > 0) PetscCall(Audit(&run, &again));
  if (again) {
    current.rtol = run.rtol = 0;
    PetscCall(Integrate(&run));
  }
  if (run.needs_full) *full = PETSC_TRUE;
  PetscCall(PetscFree4(run.atol, run.errors, run.goals, run.coordinates));
  PetscCall(KrylovDestroy(&run.k));
  PetscFunctionReturn(PETSC_SUCCESS);
}
