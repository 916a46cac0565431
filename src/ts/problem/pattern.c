/*
  The sparsity pattern of the Jacobian, found from the residual alone.

  For a prime q and each remainder s, the unknowns j = s mod q are perturbed together, and the rows that change are noted.
  Column j belongs to row i if the row has changed for j mod q with every prime. That misses no entry that acts near the present state, but may miss one behind a switch. With k entries in a
  row, another column passes with the probability k / q for each prime, so that some 6 k log(n) evaluations leave few.
*/
#include "ts/problem/problem.h"
#include <petscbt.h>

static const PetscReal Perturbation = 1e-3; /* of the sizes */
static const PetscReal Spurious     = 0.02; /* of the longest row: the entries that a row may expect beside its own */
enum { FIRST_PRIME = 31, PRIME_OVER_ROW = 4, MOST_PRIMES = 32 };

typedef struct {
  Problem *p;
  Vec      change, u, rate, r[2]; /* the residual at the base point, and at a perturbed one */
  PetscInt first, rows, size, count, primes[MOST_PRIMES];
  PetscInt share;                /* the most rows on one rank */
  PetscBT  changed[MOST_PRIMES]; /* for each local row and remainder */
} Search;

static PetscInt PrimeFrom(PetscInt n)
{
  for (PetscInt d = 2; d * d <= n; d++)
    if (n % d == 0) n++, d = 1;
  return n;
}

/* All unknowns and rates are moved off their values, which may be zeros that hide a product; those = s mod q twice as far */
static PetscErrorCode Evaluate(Search *s, PetscInt q, PetscInt remainder, Vec r)
{
  Problem     *p = s->p;
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(VecCopy(s->change, s->rate));
  PetscCall(VecGetArray(s->rate, &x));
  for (PetscInt i = q ? (remainder + q - s->first % q) % q : s->rows; i < s->rows; i += q) x[i] *= 2;
  PetscCall(VecRestoreArray(s->rate, &x));
  PetscCall(VecWAXPY(s->u, 1, s->rate, p->u));
  PetscCall(VecScale(s->rate, 1 / p->h));
  PetscCall(ProblemCallOnce(p, p->t, s->u, s->rate, r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a prime to the search, and gives the most remainders that a row has changed for */
static PetscErrorCode Probe(Search *s, PetscInt q, PetscInt *longest)
{
  const PetscScalar *r[2];
  PetscBT            changed;
  PetscInt          *counts;

  PetscFunctionBegin;
  PetscCall(PetscBTCreate(s->rows * q, &changed));
  s->primes[s->count]    = q;
  s->changed[s->count++] = changed;
  PetscCall(PetscCalloc1(s->rows, &counts));
  *longest = 1;
  for (PetscInt remainder = 0; remainder < q; remainder++) {
    PetscCall(Evaluate(s, q, remainder, s->r[1]));
    PetscCall(ExprkGetArrays(2, s->r, r));
    for (PetscInt i = 0; i < s->rows; i++) {
      if (r[0][i] == r[1][i] && (s->first + i) % q != remainder) continue;
      PetscCall(PetscBTSet(changed, i * q + remainder));
      counts[i]++;
      *longest = PetscMax(*longest, counts[i]);
    }
    PetscCall(ExprkRestoreArrays(2, s->r, r));
  }
  PetscCall(PetscFree(counts));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, longest, 1, MPIU_INT, MPI_MAX, ProblemComm(s->p)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  Adds primes until few columns pass by chance. They start small, and grow until they are long beside the rows. It stops
  as soon as the evaluations that it is sure to have *needed in the end exceed the budget.
*/
static PetscErrorCode Narrow(Search *s, PetscInt budget, PetscReal *needed)
{
  PetscReal spurious = (PetscReal)s->size / Spurious; /* columns that pass by chance, over those that may */
  PetscInt  q = FIRST_PRIME, spent = 0, longest = 1;

  PetscFunctionBegin;
  PetscCall(Evaluate(s, 0, 0, s->r[0]));
  do {
    PetscCall(Probe(s, q, &longest));
    spent += q;
    if (2 * longest > q) PetscCall(PetscBTDestroy(&s->changed[--s->count]));
    else spurious *= (PetscReal)longest / q;
    q = PrimeFrom(PetscMax(q + 1, PRIME_OVER_ROW * longest));
    *needed =
        spent + q * PetscMax(0, PetscCeilReal(PetscLogReal(spurious / longest) / PetscLogReal((PetscReal)q / longest)));
    if (*needed > spent && (s->count == MOST_PRIMES || (PetscReal)q * s->share >= PETSC_MAX_INT))
      *needed = PETSC_MAX_INT;
  } while (*needed > spent && *needed <= budget);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the columns of a row that equal `column` modulo the product of the first `level` primes, which is `period` */
static PetscErrorCode Decode(const Search *s, PetscInt row, PetscInt level, PetscInt column, PetscInt64 period,
                             PetscSegBuffer columns, PetscInt *count)
{
  PetscInt *slot, q;

  PetscFunctionBegin;
  if (level == s->count) {
    PetscCall(PetscSegBufferGetInts(columns, 1, &slot));
    *slot = column;
    ++*count;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  q = s->primes[level];
  for (PetscInt64 j = column; j < PetscMin(s->size, period * q); j += period)
    if (PetscBTLookup(s->changed[level], row * q + (PetscInt)j % q))
      PetscCall(Decode(s, row, level + 1, (PetscInt)j, PetscMin(period * q, s->size), columns, count));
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
    PetscCall(Decode(s, i, 0, 0, 1, buffer, &starts[i + 1]));
  }
  PetscCall(PetscSegBufferExtractInPlace(buffer, &columns));
  for (PetscInt i = 0; i < s->rows; i++) PetscCall(PetscSortInt(starts[i + 1] - starts[i], columns + starts[i]));
  PetscCall(MatCreate(ProblemComm(s->p), pattern));
  PetscCall(MatSetSizes(*pattern, s->rows, s->rows, s->size, s->size));
  PetscCall(MatSetType(*pattern, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(*pattern, starts, columns, NULL));
  PetscCall(MatMPIAIJSetPreallocationCSR(*pattern, starts, columns, NULL));
  PetscCall(PetscSegBufferDestroy(&buffer));
  PetscCall(PetscFree(starts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  The pattern of dR/du and dR/du' beside the start of the step, on the side of the probe or for -1 on the other; or NULL if
  the evaluations *needed exceed the budget
*/
PetscErrorCode ProblemDetectPattern(Problem *p, PetscInt budget, PetscReal side, Mat *pattern, PetscReal *needed)
{
  Search     s         = {.p = p, .size = p->unknowns};
  Vec *const vectors[] = {&s.change, &s.u, &s.rate, &s.r[0], &s.r[1]};

  PetscFunctionBegin;
  *pattern = NULL;
  *needed  = PETSC_MAX_INT;
  PetscCall(VecGetOwnershipRange(p->u, &s.first, NULL));
  PetscCall(VecGetLocalSize(p->u, &s.rows));
  PetscCallMPI(MPI_Allreduce(&s.rows, &s.share, 1, MPIU_INT, MPI_MAX, ProblemComm(p)));
  if (s.share >= PETSC_MAX_INT / FIRST_PRIME) PetscFunctionReturn(PETSC_SUCCESS);
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDuplicate(p->u, vectors[k]));
  PetscCall(ExprkCombine(s.change, 1, (PetscScalar[]){side * Perturbation}, &p->z));
  PetscCall(Narrow(&s, budget, needed));
  if (*needed <= budget) PetscCall(Assemble(&s, pattern));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  while (s.count) PetscCall(PetscBTDestroy(&s.changed[--s.count]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
