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

static const size_t Page = (size_t)1 << 21, Line = 64, LeastBytes = (size_t)1 << 15;
enum { BLOCK_VECTORS = 8 };

/* For the whole huge pages within the array */
void ExprkAdviseHugePages(void *array, size_t bytes)
{
#if defined(MADV_HUGEPAGE)
  const size_t skip = (Page - (size_t)array % Page) % Page;

  if (bytes >= skip + Page) (void)madvise((char *)array + skip, (bytes - skip) / Page * Page, MADV_HUGEPAGE);
#else
  (void)array, (void)bytes;
#endif
}

static PetscErrorCode FreeBlock(ExprkContext context)
{
  void *memory = ExprkContextValue(context);

  return PetscFree(memory);
}

/* Room for a few small vectors, or one large one */
static PetscErrorCode NewBlock(ExprkPool *pool, size_t bytes)
{
  char *memory;

  PetscFunctionBegin;
  PetscCall(ExprkPoolReset(pool));
  pool->room = ((bytes < BLOCK_VECTORS * Page ? BLOCK_VECTORS : 1) * bytes + Page - 1) / Page * Page;
  PetscCall(PetscMalloc1(pool->room + Page, &memory));
  pool->next = memory + (Page - (size_t)memory % Page) % Page;
  ExprkAdviseHugePages(pool->next, pool->room);
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &pool->block));
  PetscCall(PetscContainerSetPointer(pool->block, memory));
  PetscCall(PetscContainerSetCtxDestroy(pool->block, FreeBlock));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its vectors stay valid */
PetscErrorCode ExprkPoolReset(ExprkPool *pool)
{
  pool->room = 0;
  return PetscContainerDestroy(&pool->block);
}

/*
  As VecDuplicate(). A block is freed with the last of its vectors. Each takes an odd number of cache lines, so that
  equal rows fall into different sets of the cache.
*/
PetscErrorCode ExprkPoolDuplicate(ExprkPool *pool, Vec like, Vec *v)
{
  const PetscObject from  = (PetscObject)like;
  const size_t      bytes = ((like->map->n * sizeof(PetscScalar) / Line + 1) | 1) * Line;
  PetscBool         sequential, parallel;
  PetscMPIInt       ranks;
  Vec               local = NULL;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare(from, VECSEQ, &sequential));
  PetscCall(PetscObjectTypeCompare(from, VECMPI, &parallel));
  PetscCallMPI(MPI_Comm_size(from->comm, &ranks));
  if (parallel) PetscCall(VecGhostGetLocalForm(like, &local));
  if (local) parallel = PETSC_FALSE;
  if (local) PetscCall(VecGhostRestoreLocalForm(like, &local));
  if ((!sequential && !parallel) || like->map->N / ranks * sizeof(PetscScalar) < LeastBytes) {
    PetscCall(VecDuplicate(like, v));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (bytes > pool->room) PetscCall(NewBlock(pool, bytes));
  PetscCall(sequential ? VecCreateSeqWithArray(from->comm, like->map->bs, like->map->n, (PetscScalar *)pool->next, v)
                       : VecCreateMPIWithArray(from->comm, like->map->bs, like->map->n, like->map->N,
                                               (PetscScalar *)pool->next, v));
  PetscCall(PetscMemzero(pool->next, bytes));
  pool->next += bytes, pool->room -= bytes;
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
