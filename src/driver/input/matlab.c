/* MATLAB's .mat files from version 5, through matio. This runs in a process of its own, which frees nothing. */
#include "input.h"

#if defined(EXPRK_HAVE_MATIO)
  #include <errno.h>
  #include <matio.h>
  #include <unistd.h>

  #define MAX_DEPTH 8

/* Looks into structures, as the SuiteSparse Matrix Collection has them: Problem.A and Problem.aux.coord */
static void Search(matvar_t *v, const char prefix[], int depth, Choice *choice, matvar_t **chosen)
{
  uint64_t shape[MAX_AXES];
  char     name[256];

  if (!v || !v->name || !v->dims || !v->data || v->rank < 1 || v->rank > MAX_AXES || depth > MAX_DEPTH) return;
  (void)snprintf(name, sizeof name, "%s%s%s", prefix, depth ? "." : "", v->name);
  for (int a = 0; a < v->rank; a++) shape[a] = v->dims[a];
  if (v->class_type == MAT_C_STRUCT && v->rank == 2 && shape[0] == 1 && shape[1] == 1)
    for (unsigned k = 0; k < Mat_VarGetNumberOfFields(v); k++)
      Search(Mat_VarGetStructFieldByIndex(v, k, 0), name, depth + 1, choice, chosen);
  if (v->class_type >= MAT_C_SPARSE && v->class_type <= MAT_C_UINT64 &&
      ChoiceOffer(choice, name, v->rank, shape, (PetscBool)(choice->sought->square && !strcmp(name, "Problem.A"))))
    *chosen = v;
}

static double Item(const void *data, enum matio_types type, size_t k)
{
  switch (type) {
  case MAT_T_DOUBLE:
    return ((const double *)data)[k];
  case MAT_T_SINGLE:
    return ((const float *)data)[k];
  case MAT_T_INT8:
    return ((const int8_t *)data)[k];
  case MAT_T_UINT8:
    return ((const uint8_t *)data)[k];
  case MAT_T_INT16:
    return ((const int16_t *)data)[k];
  case MAT_T_UINT16:
    return ((const uint16_t *)data)[k];
  case MAT_T_INT32:
    return ((const int32_t *)data)[k];
  case MAT_T_UINT32:
    return ((const uint32_t *)data)[k];
  case MAT_T_INT64:
    return (double)((const int64_t *)data)[k];
  case MAT_T_UINT64:
    return (double)((const uint64_t *)data)[k];
  default:
    return NAN;
  }
}

static PetscErrorCode TakeSparse(const Text *text, const matvar_t *v, Entries *entries)
{
  const mat_sparse_t *s = (const mat_sparse_t *)v->data;

  PetscFunctionBegin;
  InputCheck(v->rank == 2 && v->dims[0] && v->dims[1] && s->njc == v->dims[1] + 1 &&
                 v->dims[0] <= PetscMin(INPUT_MAX_NODES, 300 * text->size + 1000000) && v->dims[1] <= INPUT_MAX_NODES,
             text->path, "the sparse matrix is empty, damaged, or has more than %d rows", INPUT_MAX_NODES);
  entries->rows    = (int)v->dims[0];
  entries->columns = (int)v->dims[1];
  for (int j = 0; j < entries->columns; j++)
    for (size_t k = s->jc[j]; k < s->jc[j + 1]; k++) {
      InputCheck(k < s->nir && k < s->ndata && s->ir[k] < v->dims[0] && isfinite(Item(s->data, v->data_type, k)),
                 text->path, "column %d is damaged, or has a value that is not finite", j + 1);
      PetscCall(EntriesAdd(entries, text, (int)s->ir[k], j, Item(s->data, v->data_type, k)));
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeDense(const Text *text, const matvar_t *v, Entries *entries)
{
  uint64_t shape[MAX_AXES];
  size_t   items;

  PetscFunctionBegin;
  for (int a = 0; a < v->rank; a++) shape[a] = v->dims[a];
  PetscCall(EntriesSetShape(entries, text, v->rank, shape));
  items = (size_t)entries->rows * entries->columns;
  InputCheck(v->nbytes >= items * Mat_SizeOf(v->data_type), text->path, "%s", "the array is truncated");
  for (size_t k = 0; k < items; k++)
    PetscCall(EntriesAddItem(entries, text, k, PETSC_TRUE, Item(v->data, v->data_type, k)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* matio hands over what it has of a damaged array, and only logs the fault */
static PetscBool complained;

static void NoteComplaint(int level, char *message)
{
  (void)message;
  if (level == MATIO_LOG_LEVEL_ERROR || level == MATIO_LOG_LEVEL_CRITICAL) complained = PETSC_TRUE;
}

/* In version 5, each variable starts with its type and its length. matio takes a file that ends within one. */
static PetscBool IsWhole(const Text *text)
{
  size_t at = 128;

  if (text->data[7] != '5') return PETSC_TRUE;
  while (at + 8 <= text->size) {
    const unsigned char *p = (const unsigned char *)text->data + at + 4;

    at += 8 + LoadBigEndian(text->data[126] == 'M' ? p : (unsigned char[]){p[3], p[2], p[1], p[0]}, 4);
  }
  return (PetscBool)(at <= text->size);
}

/* matio opens only files with a name, and the text may have come through a pipe or from gzip */
static PetscErrorCode Open(const Text *text, mat_t **file)
{
  const char *folder = getenv("TMPDIR");
  Path        name;
  FILE       *copy;
  PetscBool   written;

  PetscFunctionBegin;
  (void)snprintf(name, sizeof name, "%s/exprk-XXXXXX", folder && *folder ? folder : "/tmp");
  copy = fdopen(mkstemp(name), "wb");
  InputCheck(copy, text->path, "no copy can be made in %s; set TMPDIR to a folder that can be written", name);
  written = (PetscBool)(fwrite(text->data, 1, text->size, copy) == text->size);
  if (fclose(copy)) written = PETSC_FALSE;
  *file = written ? Mat_Open(name, MAT_ACC_RDONLY) : NULL;
  (void)unlink(name);
  InputCheck(written, text->path, "no room for a copy in %s; set TMPDIR to another folder", name);
  InputCheck(*file && IsWhole(text), text->path, "%s", "the .mat file is truncated or damaged");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadMatlab(Text *text, const Sought *sought, Entries *entries)
{
  Choice    choice = {.text = text, .sought = sought};
  mat_t    *file   = NULL;
  matvar_t *v, *chosen = NULL;

  PetscFunctionBegin;
  (void)Mat_LogInitFunc("exprk", NoteComplaint);
  PetscCall(Open(text, &file));
  while ((v = Mat_VarReadNext(file))) Search(v, "", 0, &choice, &chosen);
  InputCheck(!complained, text->path, "%s", "the .mat file is damaged, or holds objects; save the matrix alone");
  PetscCall(ChoiceCheck(&choice));
  InputCheck(chosen && !chosen->isComplex, text->path, "%s", "the array is complex; save its real part");
  entries->base = 1;
  PetscCall(chosen->class_type == MAT_C_SPARSE ? TakeSparse(text, chosen, entries) : TakeDense(text, chosen, entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
PetscErrorCode ReadMatlab(Text *text, const Sought *sought, Entries *entries)
{
  PetscFunctionBegin;
  (void)sought, (void)entries;
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT,
          "%s: this exprk was built without matio, which reads .mat files; install libmatio-dev and run make again",
          text->path);
}
#endif
