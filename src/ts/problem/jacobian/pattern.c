/*
  The sparsity pattern of the Jacobian, detected from the residual alone.

  For a prime q and each remainder s, the unknowns j = s mod q are perturbed together, and the rows that change are
  recorded. Column j belongs to row i if that row has changed for j mod q with every prime; the Chinese remainder
  theorem recovers the columns. This misses no entry that acts near the given state, but may miss one behind a switch in
  f.

  In a row with k entries, another column passes the test of one prime with the probability k / q. So about 6 k log(n)
  evaluations leave few spurious entries.
*/
#include "ts/problem/problem.h"
#include <petscbt.h>

/* The perturbation of an unknown, over the probe vector. It is large, so that weak couplings change a row too. */
static const PetscReal Perturbation = 1e-3;
/* The number of spurious entries that a row may be expected to have, over the length of the longest row */
static const PetscReal MaxSpuriousFraction = 0.02;

enum {
  FIRST_PRIME    = 31, /* suits the rows of most stencils */
  PRIME_OVER_ROW = 4,  /* a further prime is at least this many times the longest row */
  MAX_PRIMES     = 32  /* a search that needs more is given up */
};

typedef struct {
  Problem *problem;
  Point    at;
  Vec      perturbation, u, udot;
  Vec      r[2];                /* the residual at the base point, and at a perturbed one */
  PetscInt first, rows;         /* the global index of this rank's first row, and the number of its rows */
  PetscInt max_rows;            /* on any rank */
  PetscInt num_primes;          /* that have been recorded */
  PetscInt primes[MAX_PRIMES];  /* in increasing order */
  PetscBT  changed[MAX_PRIMES]; /* for each prime, a bit for each local row and remainder */
} Search;

static PetscInt NextPrime(PetscInt n)
{
  PetscInt d = 2;

  while (d * d <= n && n % d != 0) d++;
  return d * d > n ? n : NextPrime(n + 1);
}

/*
  The residual with all of u and u' perturbed, since a zero could hide a product. The unknowns j = remainder mod q are
  perturbed twice as far; for q = 0, none is.
*/
static PetscErrorCode Evaluate(Search *s, PetscInt q, PetscInt remainder, Vec r)
{
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(VecCopy(s->perturbation, s->udot));
  PetscCall(VecGetArray(s->udot, &x));
  for (PetscInt i = q ? (remainder + q - s->first % q) % q : s->rows; i < s->rows; i += q) x[i] *= 2;
  PetscCall(VecRestoreArray(s->udot, &x));
  PetscCall(VecWAXPY(s->u, 1, s->udot, s->at.u));
  PetscCall(VecScale(s->udot, 1 / s->problem->h));
  PetscCall(ProgramResidualUncorrected(s->problem, s->at.t, s->u, s->udot, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Records the changes for the prime q. *longest is the most remainders for which any row has changed. */
static PetscErrorCode AddPrime(Search *s, PetscInt q, PetscInt *longest)
{
  const PetscScalar *r[2];
  PetscBT            changed;
  PetscInt          *counts;

  PetscFunctionBegin;
  PetscCall(PetscBTCreate(s->rows * q, &changed));
  s->primes[s->num_primes]    = q;
  s->changed[s->num_primes++] = changed;
  PetscCall(PetscCalloc1(s->rows, &counts));
  *longest = 1;
  for (PetscInt remainder = 0; remainder < q; remainder++) {
    PetscCall(Evaluate(s, q, remainder, s->r[1]));
    PetscCall(ExprkGetArrays(2, s->r, r));
    for (PetscInt i = 0; i < s->rows; i++) {
      if (r[0][i] == r[1][i] && (s->first + i) % q != remainder) continue; /* the diagonal is always included */
      PetscCall(PetscBTSet(changed, i * q + remainder));
      counts[i]++;
      *longest = PetscMax(*longest, counts[i]);
    }
    PetscCall(ExprkRestoreArrays(2, s->r, r));
  }
  PetscCall(PetscFree(counts));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, longest, 1, MPIU_INT, MPI_MAX, ProblemComm(s->problem)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds primes until few columns pass by chance. *needed is a lower bound on the evaluations that this takes, and the
  search stops as soon as that exceeds max_calls.
*/
static PetscErrorCode AddPrimes(Search *s, PetscInt max_calls, PetscReal *needed)
{
  PetscReal spurious = (PetscReal)s->problem->unknowns / MaxSpuriousFraction; /* has to fall to the longest row */
  PetscInt  q = FIRST_PRIME, calls = 0, longest = 1;

  PetscFunctionBegin;
  PetscCall(Evaluate(s, 0, 0, s->r[0]));
  do {
    PetscReal further_primes;

    PetscCall(AddPrime(s, q, &longest));
    calls += q;
    if (2 * longest > q) PetscCall(PetscBTDestroy(&s->changed[--s->num_primes])); /* it excludes too few columns */
    else spurious *= (PetscReal)longest / q;
    q              = NextPrime(PetscMax(q + 1, PRIME_OVER_ROW * longest));
    further_primes = PetscCeilReal(PetscLogReal(spurious / longest) / PetscLogReal((PetscReal)q / longest));
    *needed        = calls + q * PetscMax(0, further_primes);
    if (*needed > calls && (s->num_primes == MAX_PRIMES || (PetscReal)q * s->max_rows >= PETSC_MAX_INT))
      *needed = PETSC_MAX_INT;
  } while (*needed > calls && *needed <= max_calls);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the columns of a row that equal `column` modulo `period`, which is the product of the first `level` primes */
static PetscErrorCode DecodeRow(const Search *s, PetscInt row, PetscInt level, PetscInt column, PetscInt64 period,
                                PetscSegBuffer columns, PetscInt *count)
{
  const PetscInt size = s->problem->unknowns;
  PetscInt      *slot, q;

  PetscFunctionBegin;
  if (level == s->num_primes) {
    PetscCall(PetscSegBufferGetInts(columns, 1, &slot));
    *slot = column;
    ++*count;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  q = s->primes[level];
  for (PetscInt64 j = column; j < PetscMin(size, period * q); j += period)
    if (PetscBTLookup(s->changed[level], row * q + (PetscInt)j % q))
      PetscCall(DecodeRow(s, row, level + 1, (PetscInt)j, PetscMin(period * q, size), columns, count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(const Search *s, Mat *pattern)
{
  PetscSegBuffer buffer;
  PetscInt      *starts, *columns;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferCreate(sizeof(PetscInt), (size_t)s->rows + 1, &buffer));
  PetscCall(PetscCalloc1(s->rows + 1, &starts));
  for (PetscInt i = 0; i < s->rows; i++) {
    starts[i + 1] = starts[i];
    PetscCall(DecodeRow(s, i, 0, 0, 1, buffer, &starts[i + 1]));
  }
  PetscCall(PetscSegBufferExtractInPlace(buffer, &columns));
  for (PetscInt i = 0; i < s->rows; i++) PetscCall(PetscSortInt(starts[i + 1] - starts[i], columns + starts[i]));
  PetscCall(MatCreate(ProblemComm(s->problem), pattern));
  PetscCall(MatSetSizes(*pattern, s->rows, s->rows, s->problem->unknowns, s->problem->unknowns));
  PetscCall(MatSetType(*pattern, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(*pattern, starts, columns, NULL));
  PetscCall(MatMPIAIJSetPreallocationCSR(*pattern, starts, columns, NULL));
  PetscCall(PetscSegBufferDestroy(&buffer));
  PetscCall(PetscFree(starts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The pattern of dR/du and dR/du' near a point, in the direction of `side` (1 or -1) times the probe vector. It is NULL
  if the evaluations that are *needed exceed max_calls.
*/
PetscErrorCode PatternDetect(Problem *p, Point at, PetscReal side, PetscInt max_calls, Mat *pattern, PetscReal *needed)
{
  Search     s         = {.problem = p, .at = at};
  Vec *const vectors[] = {&s.perturbation, &s.u, &s.udot, &s.r[0], &s.r[1]};

  PetscFunctionBegin;
  *pattern = NULL;
  *needed  = PETSC_MAX_INT;
  PetscCall(VecGetOwnershipRange(at.u, &s.first, NULL));
  PetscCall(VecGetLocalSize(at.u, &s.rows));
  PetscCallMPI(MPI_Allreduce(&s.rows, &s.max_rows, 1, MPIU_INT, MPI_MAX, ProblemComm(p)));
  if (s.max_rows >= PETSC_MAX_INT / FIRST_PRIME) PetscFunctionReturn(PETSC_SUCCESS);
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDuplicate(at.u, vectors[k]));
  PetscCall(ExprkScaleInto(s.perturbation, side * Perturbation, ProbeVector(p)));
  PetscCall(AddPrimes(&s, max_calls, needed));
  if (*needed <= max_calls) PetscCall(Assemble(&s, pattern));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  while (s.num_primes) PetscCall(PetscBTDestroy(&s.changed[--s.num_primes]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
