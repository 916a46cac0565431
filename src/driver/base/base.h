/* What all parts of the command exprk use: errors, warnings, strict option getters and random bits */
#ifndef EXPRK_DRIVER_BASE_H
#define EXPRK_DRIVER_BASE_H

#include <stdint.h>
#include "sys/compat.h"

typedef char Path[PETSC_MAX_PATH_LEN];

#define UserCheck(condition, ...) PetscCheck(condition, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, __VA_ARGS__)

/* Makes the call on rank 0 alone, or on every rank, and raises any rank's error on all */
#define CallOnRoot(...) PetscCall(ShareFailure(IsRoot() ? (__VA_ARGS__) : PETSC_SUCCESS))
#define CallOnEach(...) PetscCall(ShareFailure(__VA_ARGS__))

PetscBool      IsRoot(void);
PetscErrorCode FailureInitialize(void);
PetscErrorCode FailureFinalize(void);
PetscErrorCode ShareFailure(PetscErrorCode);
void           ExtendFailure(const char[], ...) PETSC_ATTRIBUTE_FORMAT(1, 2);
void           ReportFailure(void);
void           Warn(const char[], ...) PETSC_ATTRIBUTE_FORMAT(1, 2);
PetscErrorCode WarnOfMemory(double, const char[]);

PetscErrorCode OptionsGetText(const char[], const char[], const char **);
PetscErrorCode OptionsGetPath(const char[], Path);
PetscErrorCode OptionsGetReals(const char[], PetscInt, PetscReal[], PetscInt *);
PetscErrorCode OptionsGetIntegers(const char[], PetscInt, PetscInt, PetscInt, PetscInt[], PetscInt *);
PetscErrorCode OptionsGetChoice(const char[], const char[], int *);
int            FindChoice(const char[], const char[]);

/* SplitMix64: output `counter` of the stream `seed`, so that any rank can make any part of a random field */
static inline uint64_t RandomBits(uint64_t seed, uint64_t counter)
{
  uint64_t z = seed + (counter + 1) * 0x9e3779b97f4a7c15u;

  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
  z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
  return z ^ (z >> 31);
}

static inline uint64_t LoadBigEndian(const void *from, int bytes)
{
  uint64_t word = 0;

  for (int i = 0; i < bytes; i++) word = word << 8 | ((const unsigned char *)from)[i];
  return word;
}

static inline double RealFromBits(uint64_t word)
{
  double x;

  memcpy(&x, &word, sizeof x);
  return x;
}

static inline uint64_t BitsFromReal(double x)
{
  uint64_t word;

  memcpy(&word, &x, sizeof word);
  return word;
}

#endif
