/*
  Feeds the reader damaged pole files. Each must give a sound list, or an error that names the file and no list.
  test_fuzz.py runs this under sanitizers; -rounds and -seed give a longer run.
*/
#include "check.h"
#include "phi/poles/polesimpl.h"

#define CAPACITY 2048

static const char *const seeds[]  = {"# a\n1.5 2\n1.5 -2\n10\ninf\n", "re;im\r\n1,5;2e0\r\n1,5;-2D0\r\n",
                                     "(3+4j)\n3 - 4*I\n[1, 0],\n", "\xEF\xBB\xBF\"7\",\"0\"\n\xE2\x88\x92.5\n"};
static const char *const pieces[] = {
    "\n",       "\r",   " ",   ",",    ";",  ".",
    "-",        "+",    "e",   "e308", "i",  "*",
    "(",        ")",    "inf", "nan",  "NA", "\xFF\xFE",
    "\xE2\x88", "\xB1", "#",   "0",    "//", "99999999999999999999999999999999999999999999999999999999999"};

static size_t Random(uint64_t *state, size_t below)
{
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return (size_t)(*state >> 33) % below;
}

/* Changes one place and returns the new size */
static size_t Mutate(uint64_t *state, unsigned char bytes[], size_t size)
{
  const size_t at = Random(state, size + 1), kind = Random(state, 16);
  const char  *piece  = pieces[Random(state, PETSC_STATIC_ARRAY_LENGTH(pieces))];
  const size_t length = strlen(piece), added = length * (kind == 15 ? 8 : 1);

  if (kind == 0) return at;
  if (kind == 1 && 2 * size <= CAPACITY) { /* to UTF-16, and then UTF-32 */
    for (size_t i = 2 * size; i-- > 0;) bytes[i] = i % 2 == at % 2 ? bytes[i / 2] : 0;
    return 2 * size;
  }
  if (kind < 5 && at < size) {
    bytes[at] = (unsigned char)Random(state, 256);
    return size;
  }
  if (kind < 8 && at < size) {
    memmove(bytes + at, bytes + at + 1, size - at - 1);
    return size - 1;
  }
  if (size + added > CAPACITY) return size;
  memmove(bytes + at + added, bytes + at, size - at);
  for (size_t i = 0; i < added; i++) bytes[at + i] = (unsigned char)piece[i % length];
  return size + added;
}

static PetscErrorCode Try(const unsigned char bytes[], size_t size, PetscInt *accepted)
{
  PoleList       list          = {0};
  char           message[2048] = "";
  unsigned char *exact; /* so that a read past the end is seen */
  PetscErrorCode status;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(size, &exact));
  PetscCall(PetscArraycpy(exact, bytes, size));
  PetscCall(PetscPushErrorHandler(KeepMessage, message));
  status = PoleListParse(PETSC_COMM_SELF, "fuzzed", exact, size, &list);
  PetscCall(PetscPopErrorHandler());
  Check(status ? status == PETSC_ERR_FILE_UNEXPECTED && !list.n && strstr(message, "fuzzed") : list.n > 0);
  for (PetscInt i = 0; i < list.n; i++) {
    Check(!PetscIsInfOrNanReal(list.re[i]) && !PetscIsInfOrNanReal(list.im[i]));
    if (list.im[i] == 0 || PetscDefined(USE_COMPLEX)) continue;
    i++;
    Check(i < list.n && list.re[i] == list.re[i - 1] && list.im[i] == -list.im[i - 1]);
  }
  *accepted += !status;
  PetscCall(PoleListDestroy(&list));
  PetscCall(PetscFree(exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt      rounds = 30000, seed = 1, accepted = 0;
  uint64_t      state;
  unsigned char bytes[CAPACITY];

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-rounds", &rounds, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &seed, NULL));
  state = (uint64_t)seed;
  for (PetscInt round = 0; round < rounds; round++) {
    const char *start = seeds[Random(&state, PETSC_STATIC_ARRAY_LENGTH(seeds))];
    size_t      size  = strlen(start);

    PetscCall(PetscArraycpy(bytes, start, size));
    for (size_t k = 1 + Random(&state, 5); k > 0; k--) size = Mutate(&state, bytes, size);
    PetscCall(Try(bytes, size, &accepted));
  }
  Check(accepted > rounds / 20 && accepted < rounds - rounds / 20);
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "%" PetscInt_FMT " of %" PetscInt_FMT " files accepted\n", accepted, rounds));
  PetscCall(PetscFinalize());
  return 0;
}
