/* Picks one of the arrays that a .mat or .h5 file holds */
#include "input.h"

static void Append(char list[], size_t size, const char name[])
{
  (void)snprintf(list + strlen(list), size - strlen(list), "%s%s", *list ? ", " : "", name);
}

/* Whether this is the array to read, unless a later one is too. `usual` marks the one that its writer always means. */
PetscBool ChoiceOffer(Choice *choice, const char name[], int axes, const uint64_t shape[], PetscBool usual)
{
  const Sought *sought = choice->sought;
  double        items  = 1;
  PetscBool     fits   = (PetscBool)(sought->square && axes == 2 && shape[0] == shape[1] && shape[0] > 1);

  for (int a = 0; a < axes; a++) items *= (double)shape[a];
  for (int k = 0; k < 4 && !sought->square; k++)
    if (items == (double)sought->items[k]) fits = PETSC_TRUE;
  Append(choice->all, sizeof choice->all, name);
  if (choice->text->variable)
    fits = (PetscBool)!strcmp(name, choice->text->variable + (*choice->text->variable == '/'));
  else if (usual) {
    choice->count   = 0;
    choice->settled = fits = PETSC_TRUE;
  } else if (choice->settled) fits = PETSC_FALSE;
  if (fits) Append(choice->fitting, sizeof choice->fitting, name);
  choice->count += fits;
  return fits;
}

/* Once all have been offered */
PetscErrorCode ChoiceCheck(const Choice *choice)
{
  const Text *text = choice->text;

  PetscFunctionBegin;
  InputCheck(*choice->all, text->path, "%s", "the file is damaged, or holds no array of numbers");
  InputCheck(choice->count, text->path, "no array has %s; the file holds %s",
             text->variable           ? "that name"
             : choice->sought->square ? "the shape of a square matrix"
                                      : "the size that the problem needs",
             choice->all);
  InputCheck(choice->count == 1, text->path, "several arrays would fit (%s); choose one as in %s:NAME", choice->fitting,
             text->path);
  PetscFunctionReturn(PETSC_SUCCESS);
}
