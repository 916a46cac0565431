/* Initialization, logging, memory and vector operations, for every layer */
#ifndef EXPRK_SYS_H
#define EXPRK_SYS_H

#include "sys/cost.h"

/* Marks a loop over arrays, which is also compiled for AVX2 and AVX-512. The results are the same to the last bit. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && \
    !defined(__INTEL_COMPILER) && !defined(__NVCOMPILER)
  #define EXPRK_KERNEL __attribute__((target_clones("avx512f", "avx2", "default")))
#else
  #define EXPRK_KERNEL
#endif

#define EXPRK_TINY 0x1p-400 /* below this, the squares of a vector and of its errors may underflow */

enum { EXPRK_TILE = 512 };      /* the rows for which a few dozen vectors stay in the cache */
enum { EXPRK_CACHE_LINE = 64 }; /* the bytes of a cache line */

extern PetscClassId  PHI_CLASSID;
extern PetscLogEvent PHI_Solve, PHI_Analyze, PHI_Dense, PHI_Product, PHI_BasisDot, PHI_BasisMult, PHI_ShiftSetUp,
    PHI_ShiftSolve;

/* memory.c: an allocator of long-lived vectors of one layout, in huge pages */
typedef struct {
  PetscContainer block;     /* owns the block from which vectors are being taken */
  char          *next;      /* the first free byte of the block */
  size_t         available; /* the number of free bytes */
} ExprkPool;

void           ExprkAdviseHugePages(void *array, size_t bytes);
PetscErrorCode ExprkPoolDuplicate(ExprkPool *pool, Vec like, Vec *v);
PetscErrorCode ExprkPoolReset(ExprkPool *pool);

/* package.c */
PetscErrorCode ExprkInitializePackage(void);
PetscErrorCode ExprkCheckBuild(void);

/* vectors.c */
PetscReal      ExprkUniform(PetscInt64 index);
PetscErrorCode ExprkSetNoise(Vec x, PetscReal low, PetscReal high);
PetscErrorCode ExprkGetArrays(PetscInt n, const Vec v[], const PetscScalar *arrays[]);
PetscErrorCode ExprkRestoreArrays(PetscInt n, const Vec v[], const PetscScalar *arrays[]);
PetscErrorCode ExprkGetArraysWrite(PetscInt n, const Vec v[], PetscScalar *arrays[]);
PetscErrorCode ExprkRestoreArraysWrite(PetscInt n, const Vec v[], PetscScalar *arrays[]);
PetscErrorCode ExprkCopy(Vec x, Vec y);
PetscErrorCode ExprkNorm(Vec x, PetscReal *norm);
PetscErrorCode ExprkDivide(Vec w, Vec x, Vec y);
PetscErrorCode ExprkSupport(Vec x, Vec y);
PetscErrorCode ExprkZeros(Vec x, Vec y);

/* combine.c */
PetscErrorCode ExprkCombine(Vec y, PetscInt n, const PetscScalar c[], const Vec x[]);
PetscErrorCode ExprkCombineMany(PetscInt m, const Vec y[], PetscInt n, const PetscScalar c[], const Vec x[]);
void      ExprkSumArrays(PetscInt rows, PetscInt n, const PetscScalar c[], const PetscScalar *const x[], PetscInt first,
                         PetscScalar y[]);
PetscReal ExprkSumSquares(PetscInt rows, const PetscScalar x[], const PetscReal weights[]);

/* y = a x */
static inline PetscErrorCode ExprkScaleInto(Vec y, PetscScalar a, Vec x)
{
  return ExprkCombine(y, 1, &a, &x);
}

/* y = (1 - theta) a + theta b */
static inline PetscErrorCode ExprkInterpolate(Vec y, PetscReal theta, Vec a, Vec b)
{
  return ExprkCombine(y, 2, (PetscScalar[2]){1 - theta, theta}, (Vec[2]){a, b});
}

#endif
