/*
  RKFIT for the family exp(t z), with one denominator q for all t.

  Each iteration finds the polynomial r of the degree of q for which exp(t z) r/q is nearest to the rational functions
  p/q, in least squares over the sample points and times, and takes the roots of r as the next poles.

  Reference: M. Berljafa and S. Guettel, The RKFIT algorithm for nonlinear rational approximation, SIAM J. Sci. Comput.
  39 (2017).
*/
#include "phi/poles/fitspace.h"
#include <petsc/private/petscimpl.h>

#define POINTS                 500   /* the sample points in z: dozens for each decade of the interval */
#define TIMES                  41    /* the sample times: twenty for each decade of the default range */
#define MAX_ITERATIONS         30    /* RKFIT usually stagnates well before this */
#define MAX_FIT_DEGREE         100   /* well below POINTS, so that the fit is overdetermined */
#define MAX_RANGE              1e12  /* bounds tmax / tmin and lambda tmax, which the samples have to cover */
#define SMALLEST_POINT         1e-6  /* the nonzero |z| nearest to 0; below that, exp(t z) is all but linear */
#define MIN_EXPONENT           (-80) /* below this t z, the exponential is taken as zero, which avoids underflow */
#define POLES_PER_EXTRA_DEGREE 6     /* the degree of the numerator is n + n / 6 for n poles */

typedef struct {
  FitSpace     space;
  PetscBLASInt times;   /* the number of sample times */
  PetscReal   *F;       /* exp(t z), points x times */
  PetscReal   *S;       /* the stacked residuals of FitResiduals(), (points times) x (degree + 1) */
  PetscReal   *X;       /* work space, points x (degree + 1) */
  PetscReal   *re, *im; /* the current poles */
} Fit;

/* Point i of n that are spaced evenly in the logarithm */
static PetscReal LogSpaced(PetscReal first, PetscReal last, PetscInt i, PetscInt n)
{
  return n > 1 ? first * PetscPowReal(last / first, (PetscReal)i / (PetscReal)(n - 1)) : last;
}

/* For z in [-bound, 0] and t in [earliest, 1], with all poles at infinity */
static PetscErrorCode FitCreate(PetscReal bound, PetscReal earliest, PetscInt degree, Fit *fit)
{
  PetscReal *z;

  PetscFunctionBegin;
  fit->times = earliest < 1 ? TIMES : 1;
  PetscCall(FitSpaceCreate(POINTS, degree, degree + degree / POLES_PER_EXTRA_DEGREE, &fit->space));
  PetscCall(PetscCalloc5(POINTS * fit->times, &fit->F, POINTS * fit->times * (degree + 1), &fit->S,
                         POINTS * (degree + 1), &fit->X, degree, &fit->re, degree, &fit->im));
  z    = fit->space.z;
  z[0] = 0;
  for (PetscInt i = 1; i < POINTS; i++)
    z[i] = -LogSpaced(SMALLEST_POINT * PetscMin(bound, 1), bound, i - 1, POINTS - 1);
  for (PetscInt j = 0; j < fit->times; j++) {
    const PetscReal t = LogSpaced(earliest, 1, j, fit->times);

    for (PetscInt i = 0; i < POINTS; i++) fit->F[j * POINTS + i] = t * z[i] > MIN_EXPONENT ? PetscExpReal(t * z[i]) : 0;
  }
  for (PetscInt j = 0; j < degree; j++) fit->re[j] = PETSC_INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FitDestroy(Fit *fit)
{
  PetscFunctionBegin;
  PetscCall(FitSpaceDestroy(&fit->space));
  PetscCall(PetscFree5(fit->F, fit->S, fit->X, fit->re, fit->im));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stacks in S the parts of exp(t z) V outside the space. Column 0 of V is constant, and gives the misfit. */
static PetscErrorCode FitResiduals(Fit *fit, PetscReal *misfit)
{
  const PetscBLASInt count = fit->space.degree + 1, rows = POINTS * fit->times;
  PetscReal          missed = 0, total = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < fit->times; j++) {
    for (PetscInt i = 0; i < POINTS * count; i++) fit->X[i] = fit->F[j * POINTS + i % POINTS] * fit->space.V[i];
    for (PetscInt i = 0; i < POINTS; i++) total += PetscSqr(fit->X[i]);
    PetscCall(FitSpaceProject(&fit->space, count, fit->X));
    for (PetscInt i = 0; i < POINTS; i++) missed += PetscSqr(fit->X[i]);
    for (PetscInt c = 0; c < count; c++)
      PetscCall(PetscArraycpy(fit->S + c * rows + j * POINTS, fit->X + c * POINTS, POINTS));
  }
  *misfit = PetscSqrtReal(missed / total);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Krylov methods converge soonest with the small poles first. The sort is stable, so conjugates stay adjacent. */
static void SortPoles(PetscInt n, PetscReal re[], PetscReal im[])
{
  for (PetscInt i = 1; i < n; i++) {
    const PetscReal a = re[i], b = im[i];
    PetscInt        j = i;

    for (; j > 0 && PetscHypotReal(re[j - 1], im[j - 1]) > PetscHypotReal(a, b); j--) {
      re[j] = re[j - 1];
      im[j] = im[j - 1];
    }
    re[j] = a;
    im[j] = b;
  }
}

/* The misfit need not fall in every iteration, so the best poles are kept */
static PetscErrorCode FitIterate(Fit *fit, PetscReal re[], PetscReal im[], PetscReal *least)
{
  const PetscInt n = fit->space.degree;

  PetscFunctionBegin;
  *least = PETSC_MAX_REAL;
  for (PetscInt iteration = 0; iteration <= MAX_ITERATIONS; iteration++) {
    PetscBool complete;
    PetscReal misfit = PETSC_MAX_REAL;

    PetscCall(FitSpaceBuild(&fit->space, fit->re, fit->im, &complete));
    if (!complete) break;
    PetscCall(FitResiduals(fit, &misfit));
    PetscCall(PetscInfo(NULL, "RKFIT iteration %" PetscInt_FMT ": misfit %g\n", iteration, (double)misfit));
    if (misfit < *least) {
      *least = misfit;
      PetscCall(PetscArraycpy(re, fit->re, n));
      PetscCall(PetscArraycpy(im, fit->im, n));
    }
    /* A closer fit would follow rounding errors, with stray poles that cost solves */
    if (misfit < PETSC_SMALL || iteration == MAX_ITERATIONS) break;
    PetscCall(FitSpaceRelocate(&fit->space, POINTS * fit->times, fit->S, fit->re, fit->im));
    for (PetscInt j = 0; j < n; j++) fit->re[j] = PetscAbsReal(fit->re[j]); /* keeps xi M + h A definite */
    SortPoles(n, fit->re, fit->im);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PhiFitPoles - Fits poles to a spectral interval and a range of times, by RKFIT

  Not Collective

  Input Parameters:
+ lambda - the eigenvalues of $M^{-1} A$ lie in $[0, \lambda]$
. tmin   - the shortest time, positive
. tmax   - the longest time, which is the time scale $h$ of the poles
- n      - the number of poles, from 1 to 100

  Output Parameters:
+ re     - the real parts, none negative; the caller provides `n` entries
. im     - the imaginary parts; the caller provides `n` entries
- misfit - the relative root-mean-square error of the fit, or `NULL`

  Level: advanced

  Notes:
  The poles are shared by rational approximations of type (n + n/6, n) to $e^{-t x}$ for $x$ in $[0, \lambda]$ and $t$
  in [`tmin`, `tmax`]. They are scaled and ordered for `PhiSetPoles()`: the pole $\xi$ leads to solves with
  $\xi M + h A$, and conjugates are adjacent. A real part of `PETSC_INFINITY` stands for a polynomial step.

  The product of `lambda` and `tmax` must lie between 1e-12 and 1e12. The fit ends at a misfit of 1e-10 or after 30
  iterations, which the option `-info` shows. Check `misfit`: a poor fit is no error, and needs more poles.

.seealso: `Phi`, `PhiSetPoles()`, `PhiSetPoleType()`, `PhiLoadPoles()`
@*/
PetscErrorCode PhiFitPoles(PetscReal lambda, PetscReal tmin, PetscReal tmax, PetscInt n, PetscReal re[], PetscReal im[],
                           PetscReal *misfit)
{
  const PetscReal bound = lambda * tmax;
  Fit             fit;
  PetscReal       least = PETSC_MAX_REAL;
  PetscErrorCode  status;

  PetscFunctionBegin;
  PetscCheck(n >= 1 && n <= MAX_FIT_DEGREE, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot fit %" PetscInt_FMT " poles; use a degree from 1 to %d", n, MAX_FIT_DEGREE);
  PetscCheck(tmin > 0 && tmin <= tmax && tmax / tmin <= MAX_RANGE, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot fit the times from %g to %g; give positive times, the shorter first, at most a factor %g apart",
             (double)tmin, (double)tmax, MAX_RANGE);
  PetscCheck(bound >= 1 / MAX_RANGE && bound <= MAX_RANGE, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot fit the interval [0, %g] up to the time %g; their product must lie between %g and %g",
             (double)lambda, (double)tmax, 1 / MAX_RANGE, MAX_RANGE);
  PetscAssertPointer(re, 5);
  PetscAssertPointer(im, 6);
  PetscCall(FitCreate(bound, tmin / tmax, n, &fit));
  status = FitIterate(&fit, re, im, &least);
  PetscCall(FitDestroy(&fit));
  PetscCall(status);
  PetscCheck(least < PETSC_MAX_REAL, PETSC_COMM_SELF, PETSC_ERR_NOT_CONVERGED,
             "The fit of %" PetscInt_FMT " poles broke down; use a lower degree", n);
  if (misfit) *misfit = least;
  PetscFunctionReturn(PETSC_SUCCESS);
}
