/* The private interface of the reader of pole lists */
#ifndef EXPRK_POLESIMPL_H
#define EXPRK_POLESIMPL_H

#include "phi/poles/poles.h"

/* A pole as it was given */
typedef struct {
  PetscReal re, im;
  PetscReal rounding; /* how far its printed digits may have moved it */
  PetscInt  place;    /* its line in a file, or its index in an array */
} Pole;

/* How a line of a pole file is written, which only the whole file can show to be ambiguous */
typedef struct {
  int       parts; /* the number of numbers on the line */
  PetscBool point; /* a number has a decimal point */
  PetscBool comma; /* a number has a decimal comma */
  PetscBool group; /* every decimal comma could also group thousands: 1,000 */
  PetscBool split; /* the two parts could also be one number: 1,5 */
} PoleSpelling;

/* Checks and reorders the poles, and copies them to the list; path is NULL for an array */
PetscErrorCode PoleListSetPoles(MPI_Comm, const char path[], PetscInt n, Pole poles[], PoleList *);

/* Writes the bytes as ASCII with \n for line ends, into 3 size + 1 characters; false if they are not text */
PetscBool PoleTextDecode(const unsigned char bytes[], size_t size, char text[]);

/* Reads a line without comment or blanks at its ends; returns NULL, or what is wrong with it */
const char *PoleParseLine(const char line[], Pole *, PoleSpelling *);

/* As PoleListRead(), for a file's bytes */
PetscErrorCode PoleListParse(MPI_Comm, const char path[], const unsigned char bytes[], size_t size, PoleList *);

#endif
