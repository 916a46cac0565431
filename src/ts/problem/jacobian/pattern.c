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

/* The perturbation of an unknown, over the probe vector. It is large, so that weak couplings change a row too. */
static const PetscReal Perturbation = 1e-3;
/* The number of spurious entries that a row may be expected to have, over the length of the longest row */
static const PetscReal MaxSpuriousFraction = 0.02;

enum {
  FIRST_PRIME    = 31, /* suits the rows of most stencils */
  PRIME_OVER_ROW = 4,  /* a further prime is at least this many times the longest row */
  MAX_PRIMES     = 32, /* a search that needs more is given up */
  WORD_BITS      = 32  /* of a Word */
};

typedef uint32_t Word;

typedef struct {
  Problem *problem;
  Point    at;
  Vec      perturbation, u, udot;
  Vec      r[2];                /* the residual at the base point, and at a perturbed one */
  PetscInt first, rows;         /* the global index of this rank's first row, and the number of its rows */
  PetscInt num_primes;          /* that have been recorded */
  PetscInt primes[MAX_PRIMES];  /* in increasing order */
  PetscInt longest[MAX_PRIMES]; /* for each prime, the most remainders for which any row has changed */
  Word    *changed[MAX_PRIMES]; /* for each prime, a bit for each local row and remainder; see Words() */
} Search;

/* The words, one for each local row, that hold the bits for a remainder of the prime k */
static inline Word *Words(const Search *s, PetscInt k, PetscInt remainder)
{
  return s->changed[k] + (size_t)remainder / WORD_BITS * s->rows;
}

static inline Word Bit(PetscInt remainder)
{
  return (Word)1 << ((size_t)remainder % WORD_BITS);
}

static inline PetscBool HasChanged(const Search *s, PetscInt k, PetscInt row, PetscInt remainder)
{
  return (PetscBool)((Words(s, k, remainder)[row] & Bit(remainder)) != 0);
}

/* The first local row whose global index is `remainder` mod q */
static PetscInt FirstRow(const Search *s, PetscInt q, PetscInt remainder)
{
  return (remainder + q - s->first % q) % q;
}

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
  for (PetscInt i = q ? FirstRow(s, q, remainder) : s->rows; i < s->rows; i += q) x[i] *= 2;
  PetscCall(VecRestoreArray(s->udot, &x));
  PetscCall(VecWAXPY(s->u, 1, s->udot, s->at.u));
  PetscCall(VecScale(s->udot, 1 / s->problem->h));
  PetscCall(ProgramResidualUncorrected(s->problem, s->at.t, s->u, s->udot, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the bit, and counts it, in each row where x and y differ */
EXPRK_KERNEL static void MarkDifferences(PetscInt n, const PetscScalar x[], const PetscScalar y[], Word bit,
                                         Word *PETSC_RESTRICT words, PetscInt *PETSC_RESTRICT counts)
{
  for (PetscInt i = 0; i < n; i++) {
    words[i] |= x[i] != y[i] ? bit : 0;
    counts[i] += x[i] != y[i];
  }
}

/* Records the changes for the prime q. *longest is the most remainders for which any row has changed. */
static PetscErrorCode AddPrime(Search *s, PetscInt q, PetscInt *longest)
{
  const PetscScalar *r[2];
  const PetscInt     k = s->num_primes++;
  PetscInt          *counts;

  PetscFunctionBegin;
  s->primes[k] = q;
  PetscCall(PetscCalloc1((size_t)(q / WORD_BITS + 1) * s->rows, &s->changed[k]));
  PetscCall(PetscCalloc1(s->rows, &counts));
  for (PetscInt remainder = 0; remainder < q; remainder++) {
    PetscCall(Evaluate(s, q, remainder, s->r[1]));
    PetscCall(ExprkGetArrays(2, s->r, r));
    MarkDifferences(s->rows, r[0], r[1], Bit(remainder), Words(s, k, remainder), counts);
    PetscCall(ExprkRestoreArrays(2, s->r, r));
    for (PetscInt i = FirstRow(s, q, remainder); i < s->rows; i += q) { /* the diagonal is always included */
      counts[i] += !HasChanged(s, k, i, remainder);
      Words(s, k, remainder)[i] |= Bit(remainder);
    }
  }
  *longest = 1;
  for (PetscInt i = 0; i < s->rows; i++) *longest = PetscMax(*longest, counts[i]);
  PetscCall(PetscFree(counts));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, longest, 1, MPIU_INT, MPI_MAX, ProblemComm(s->problem)));
  s->longest[k] = *longest;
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
    if (2 * longest > q) { /* it excludes too few columns */
      s->num_primes--;
      PetscCall(PetscFree(s->changed[s->num_primes]));
    } else spurious *= (PetscReal)longest / q;
    q              = NextPrime(PetscMax(q + 1, PRIME_OVER_ROW * longest));
    further_primes = PetscCeilReal(PetscLogReal(spurious / longest) / PetscLogReal((PetscReal)q / longest));
    *needed        = calls + q * PetscMax(0, further_primes);
    if (*needed > calls && s->num_primes == MAX_PRIMES) *needed = PETSC_MAX_INT;
  } while (*needed > calls && *needed <= max_calls);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Keeps the columns of a row that pass the prime k. Those that are given stand for their classes modulo `period`, the
  product of the earlier primes, and are split into classes modulo q times that. Most of the search's own time is spent
  here, so the inner loop has neither a division nor a branch.
*/
static PetscInt Refine(const Search *s, PetscInt row, PetscInt k, PetscInt64 period, PetscInt n, const PetscInt given[],
                       PetscInt kept[])
{
  const PetscInt   q = s->primes[k], step = (PetscInt)(period % q);
  const PetscInt64 end   = PetscMin(s->problem->unknowns, period * q);
  PetscInt         count = 0;

  for (PetscInt i = 0; i < n; i++) {
    PetscInt remainder = given[i] % q;

    for (PetscInt64 j = given[i]; j < end; j += period) {
      kept[count] = (PetscInt)j;
      count += HasChanged(s, k, row, remainder);
      remainder += remainder + step < q ? step : step - q;
    }
  }
  return count;
}

/* Appends the columns of a row, in increasing order. The two lists are work space. */
static PetscErrorCode DecodeRow(const Search *s, PetscInt row, PetscInt *lists[2], PetscSegBuffer columns, PetscInt *n)
{
  PetscInt64 period = 1;
  PetscInt  *slots;

  PetscFunctionBegin;
  *n          = 1;
  lists[0][0] = 0;
  for (PetscInt k = 0; k < s->num_primes; k++) {
    *n     = Refine(s, row, k, period, *n, lists[k % 2], lists[(k + 1) % 2]);
    period = PetscMin(period * s->primes[k], s->problem->unknowns);
  }
  PetscCall(PetscSegBufferGetInts(columns, (size_t)*n, &slots));
  PetscCall(PetscArraycpy(slots, lists[s->num_primes % 2], *n));
  PetscCall(PetscSortInt(*n, slots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A bound on the length of a list: until the period reaches the size, each prime multiplies it by the longest row */
static PetscInt MaxListLength(const Search *s)
{
  PetscReal period = 1, length = 1;

  for (PetscInt k = 0; k < s->num_primes && period < s->problem->unknowns; period *= s->primes[k++])
    length *= s->longest[k];
  return (PetscInt)PetscMin(length, s->problem->unknowns);
}

static PetscErrorCode Assemble(const Search *s, Mat *pattern)
{
  PetscSegBuffer buffer;
  PetscInt      *starts, *columns, *lists[2];

  PetscFunctionBegin;
  PetscCall(PetscSegBufferCreate(sizeof(PetscInt), (size_t)s->rows + 1, &buffer));
  PetscCall(PetscCalloc1(s->rows + 1, &starts));
  PetscCall(PetscMalloc2((size_t)MaxListLength(s) + 1, &lists[0], (size_t)MaxListLength(s) + 1, &lists[1]));
  for (PetscInt i = 0; i < s->rows; i++) {
    PetscCall(DecodeRow(s, i, lists, buffer, &starts[i + 1]));
    starts[i + 1] += starts[i];
  }
  PetscCall(PetscFree2(lists[0], lists[1]));
  PetscCall(PetscSegBufferExtractInPlace(buffer, &columns));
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
  PetscCall(VecGetOwnershipRange(at.u, &s.first, NULL));
  PetscCall(VecGetLocalSize(at.u, &s.rows));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDuplicate(at.u, vectors[k]));
  PetscCall(ExprkScaleInto(s.perturbation, side * Perturbation, ProbeVector(p)));
  PetscCall(AddPrimes(&s, max_calls, needed));
  if (*needed <= max_calls) PetscCall(Assemble(&s, pattern));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  for (PetscInt k = 0; k < s.num_primes; k++) PetscCall(PetscFree(s.changed[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
