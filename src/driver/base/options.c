/* Getters of options that, unlike PETSc's, refuse a missing or meaningless value */
#include <strings.h>
#include "base.h"

/* Points into PETSc's database, or is NULL if the option is absent */
PetscErrorCode OptionsGetText(const char name[], const char wanted[], const char **text)
{
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(PetscOptionsFindPair(NULL, NULL, name, text, &set));
  if (!set) *text = NULL;
  UserCheck(!set || (*text && **text), "%s needs %s", name, wanted);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OptionsGetPath(const char name[], Path path)
{
  PetscBool set;

  PetscFunctionBegin;
  *path = 0;
  PetscCall(PetscOptionsGetString(NULL, NULL, name, path, sizeof(Path), &set));
  UserCheck(!set || *path, "%s needs a file name", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Up to `most` numbers with commas between them */
PetscErrorCode OptionsGetReals(const char name[], PetscInt most, PetscReal values[], PetscInt *count)
{
  const char *list;

  PetscFunctionBegin;
  *count = 0;
  PetscCall(OptionsGetText(name, "a value", &list));
  for (const char *word = list; word;) {
    char        *end;
    const double x = strtod(word, &end);

    UserCheck(end > word && (!*end || *end == ',') && isfinite(x), "%s %.80s: not a finite number%s", name, list,
              most > 1 ? ", or several with commas between them" : "");
    UserCheck(*count < most, "%s %.80s: too many values, the limit here is %d; the decimal mark is a point", name, list,
              (int)most);
    values[(*count)++] = x;
    word               = *end ? end + 1 : NULL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Three at most */
PetscErrorCode OptionsGetIntegers(const char name[], PetscInt most, PetscInt low, PetscInt high, PetscInt values[],
                                  PetscInt *count)
{
  PetscReal x[3];

  PetscFunctionBegin;
  PetscCall(OptionsGetReals(name, most, x, count));
  for (PetscInt i = 0; i < *count; i++) {
    UserCheck(x[i] >= low && x[i] <= high && x[i] == PetscFloorReal(x[i]),
              "%s %.15g: not an integer from %" PetscInt_FMT " to %" PetscInt_FMT, name, (double)x[i], low, high);
    values[i] = (PetscInt)x[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The place of a word, in any letter case, in a list such as "one|two"; -1 if it is absent */
int FindChoice(const char word[], const char list[])
{
  for (int i = 0; *list; i++) {
    const size_t length = strcspn(list, "|");

    if (strlen(word) == length && !strncasecmp(word, list, length)) return i;
    list += length + (list[length] != 0);
  }
  return -1;
}

/* Leaves the choice alone if the option is absent */
PetscErrorCode OptionsGetChoice(const char name[], const char list[], int *choice)
{
  const char *word;

  PetscFunctionBegin;
  PetscCall(OptionsGetText(name, list, &word));
  if (word) *choice = FindChoice(word, list);
  UserCheck(!word || *choice >= 0, "%s %.80s: the choices are %s", name, word, list);
  PetscFunctionReturn(PETSC_SUCCESS);
}
