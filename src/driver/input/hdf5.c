/*
  A dataset at the top of an HDF5 file, such as exprk writes. This runs in a process of its own, which frees nothing.
*/
#include "input.h"

#if defined(PETSC_HAVE_HDF5)
  #include <hdf5.h>

typedef struct {
  Choice   choice;
  hid_t    chosen;
  int      axes;
  uint64_t shape[MAX_AXES];
} Search;

/* Links and datasets that lead to other files are not followed */
static herr_t Visit(hid_t group, const char *name, const H5L_info_t *link, void *ctx)
{
  Search     *search  = (Search *)ctx;
  const hid_t dataset = link->type == H5L_TYPE_HARD ? H5Dopen2(group, name, H5P_DEFAULT) : -1;
  hsize_t     lengths[H5S_MAX_RANK];
  uint64_t    shape[MAX_AXES] = {0};
  hid_t       storage;
  int         axes;

  if (dataset < 0) return 0;
  storage = H5Dget_create_plist(dataset);
  if (H5Pget_external_count(storage) || H5Pget_layout(storage) > H5D_CHUNKED) return 0;
  axes = H5Sget_simple_extent_dims(H5Dget_space(dataset), lengths, NULL);
  if (axes < 1 || axes > MAX_AXES) return 0;
  for (int a = 0; a < axes; a++) shape[a] = lengths[a];
  /* PETSc gives the real and imaginary parts an axis of their own */
  if (axes > 1 && shape[axes - 1] == 2 && H5Aexists(dataset, "complex") > 0) axes--;
  if (!ChoiceOffer(&search->choice, name, axes, shape, (PetscBool)!strcmp(name, "solution"))) return 0;
  search->chosen = dataset;
  search->axes   = axes;
  memcpy(search->shape, shape, sizeof shape);
  return 0;
}

PetscErrorCode ReadHDF5(Text *text, const Sought *sought, Entries *entries)
{
  Search      search = {.choice = {.text = text, .sought = sought}};
  const hid_t access = H5Pcreate(H5P_FILE_ACCESS);
  hid_t       file;
  size_t      items, parts;
  double     *values;

  PetscFunctionBegin;
  (void)H5Pset_fapl_core(access, 65536, 0);
  (void)H5Pset_file_image(access, text->data, text->size);
  file = H5Fopen(IMAGE_NAME, H5F_ACC_RDONLY, access);
  InputCheck(file >= 0 && H5Literate(file, H5_INDEX_NAME, H5_ITER_INC, NULL, Visit, &search) >= 0, text->path, "%s",
             "the HDF5 file is truncated or damaged");
  PetscCall(ChoiceCheck(&search.choice));
  PetscCall(EntriesSetShape(entries, text, search.axes, search.shape));
  items = (size_t)entries->rows * entries->columns;
  parts = search.axes < H5Sget_simple_extent_ndims(H5Dget_space(search.chosen)) ? 2 : 1;
  PetscCall(PetscMalloc1(items * parts, &values));
  InputCheck(H5Dread(search.chosen, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) >= 0, text->path, "%s",
             "the dataset is damaged, or does not hold real numbers");
  for (size_t k = 0; k < items; k++) PetscCall(EntriesAddItem(entries, text, k, PETSC_FALSE, values[k * parts]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
PetscErrorCode ReadHDF5(Text *text, const Sought *sought, Entries *entries)
{
  PetscFunctionBegin;
  (void)sought, (void)entries;
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "%s: this PETSc has no HDF5; save the array as .npy", text->path);
}
#endif
