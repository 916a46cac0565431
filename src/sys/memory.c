/*
  Memory in huge pages. The first touch of a small page costs as much as some twenty passes over it, so a short run can
  spend a third of its time on that.
*/
#define _DEFAULT_SOURCE /* for madvise() */
#include "sys/sys.h"
#include <petsc/private/vecimpl.h>
#if defined(__linux__)
  #include <sys/mman.h>
#endif

static const size_t HugePage       = (size_t)1 << 21; /* the bytes of a transparent huge page on x86-64 */
static const size_t MinPooledBytes = (size_t)1 << 15; /* smaller vectors would leave most of a huge page unused */
enum { BLOCK_VECTORS = 8 }; /* the vectors that share a block, unless each fills as many huge pages */

/* Asks the kernel to use huge pages for the aligned part of the array */
void ExprkAdviseHugePages(void *array, size_t bytes)
{
#if defined(MADV_HUGEPAGE)
  const size_t skip = (HugePage - (size_t)array % HugePage) % HugePage;

  if (bytes >= skip + HugePage)
    (void)madvise((char *)array + skip, (bytes - skip) / HugePage * HugePage, MADV_HUGEPAGE);
#else
  (void)array;
  (void)bytes;
#endif
}

static PetscErrorCode FreeBlock(ExprkContext context)
{
  void *memory = ExprkContextValue(context);

  return PetscFree(memory);
}

/* Starts a new block, for several small vectors or one large one */
static PetscErrorCode NewBlock(ExprkPool *pool, size_t bytes)
{
  char *memory;

  PetscFunctionBegin;
  PetscCall(ExprkPoolReset(pool));
  pool->available =
      ((bytes < BLOCK_VECTORS * HugePage ? BLOCK_VECTORS : 1) * bytes + HugePage - 1) / HugePage * HugePage;
  PetscCall(PetscMalloc1(pool->available + HugePage, &memory));
  pool->next = memory + (HugePage - (size_t)memory % HugePage) % HugePage;
  ExprkAdviseHugePages(pool->next, pool->available);
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &pool->block));
  PetscCall(PetscContainerSetPointer(pool->block, memory));
  PetscCall(PetscContainerSetCtxDestroy(pool->block, FreeBlock));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Releases the pool's present block. The vectors that it has created stay valid. */
PetscErrorCode ExprkPoolReset(ExprkPool *pool)
{
  pool->available = 0;
  return PetscContainerDestroy(&pool->block);
}

/*
  As VecDuplicate(). A block is freed with the last of its vectors. Each takes an odd number of cache lines, so that
  equal rows fall into different sets of the cache.
*/
PetscErrorCode ExprkPoolDuplicate(ExprkPool *pool, Vec like, Vec *v)
{
  const PetscObject from  = (PetscObject)like;
  const size_t      bytes = ((like->map->n * sizeof(PetscScalar) / EXPRK_CACHE_LINE + 1) | 1) * EXPRK_CACHE_LINE;
  PetscBool         sequential, parallel;
  PetscMPIInt       ranks;
  Vec               local = NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare(from, VECSEQ, &sequential));
  PetscCall(PetscObjectTypeCompare(from, VECMPI, &parallel));
  PetscCallMPI(MPI_Comm_size(from->comm, &ranks));
  if (parallel) PetscCall(VecGhostGetLocalForm(like, &local));
  if (local) { /* a ghosted vector is left to VecDuplicate() */
    parallel = PETSC_FALSE;
    PetscCall(VecGhostRestoreLocalForm(like, &local));
  }
  if ((!sequential && !parallel) || like->map->N / ranks * sizeof(PetscScalar) < MinPooledBytes) {
    PetscCall(VecDuplicate(like, v));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (bytes > pool->available) PetscCall(NewBlock(pool, bytes));
  PetscCall(sequential ? VecCreateSeqWithArray(from->comm, like->map->bs, like->map->n, (PetscScalar *)pool->next, v)
                       : VecCreateMPIWithArray(from->comm, like->map->bs, like->map->n, like->map->N,
                                               (PetscScalar *)pool->next, v));
  PetscCall(PetscMemzero(pool->next, bytes));
  pool->next += bytes;
  pool->available -= bytes;
  PetscCall(VecSetLayout(*v, like->map));
  PetscCall(PetscObjectListDuplicate(from->olist, &((PetscObject)*v)->olist));
  PetscCall(PetscFunctionListDuplicate(from->qlist, &((PetscObject)*v)->qlist));
  PetscCall(PetscObjectCompose((PetscObject)*v, "exprk block", (PetscObject)pool->block));
  *(*v)->ops               = *like->ops;
  (*v)->stash.ignorenegidx = like->stash.ignorenegidx;
  (*v)->stash.donotstash   = like->stash.donotstash;
  (*v)->bstash.bs          = like->bstash.bs;
  PetscFunctionReturn(PETSC_SUCCESS);
}
