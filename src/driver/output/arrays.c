/* The state as one array: for NumPy, for PETSc, and in HDF5 */
#include <errno.h>
#include "output.h"

#if defined(PETSC_HAVE_HDF5)
  #include <hdf5.h>
#endif

/* z, y, x or the node, and then the field if there are several. Returns the number of axes. */
static int GetShape(const Snapshot *snapshot, uint64_t shape[MAX_AXES])
{
  const Model *model = &snapshot->settings->model;
  int          axes  = 0;

  for (PetscInt d = model->box.dim - 1; d >= 0; d--) shape[axes++] = model->box.cells[d];
  if (!axes) shape[axes++] = snapshot->domain->size;
  if (model->fields > 1) shape[axes++] = model->fields;
  return axes;
}

static size_t Items(const Snapshot *snapshot)
{
  return (size_t)snapshot->domain->size * snapshot->settings->model.fields;
}

static void PutBigEndian(FILE *file, uint64_t word, int bytes)
{
  while (bytes--) (void)putc_unlocked((unsigned char)(word >> 8 * bytes), file);
}

/* Version 1.0, whose header is padded so that the data are aligned */
void WriteNumpy(FILE *file, const void *ctx)
{
  enum { HEADER_BYTES = 182 };
  const Snapshot *snapshot = (const Snapshot *)ctx;
  uint64_t        shape[MAX_AXES];
  const int       axes = GetShape(snapshot, shape);
  int             length;

  (void)fprintf(file, "\x93NUMPY%c%c%c%c", 1, 0, HEADER_BYTES, 0);
  length = fprintf(file, "{'descr': '%cf8', 'fortran_order': False, 'shape': (", PetscBinaryBigEndian() ? '>' : '<');
  for (int a = 0; a < axes; a++) length += fprintf(file, "%llu,", (unsigned long long)shape[a]);
  (void)fprintf(file, "%-*s\n", HEADER_BYTES - length - 1, ")}");
  for (size_t k = 0; k < Items(snapshot); k++)
    (void)fwrite(&(double){PetscRealPart(snapshot->values[k])}, sizeof(double), 1, file);
}

/* As VecView() of this build writes it. That reports a failed write only on some ranks, and leaves the file open. */
void WritePetscBinary(FILE *file, const void *ctx)
{
  const Snapshot *snapshot = (const Snapshot *)ctx;

  PutBigEndian(file, VEC_FILE_CLASSID, sizeof(PetscInt));
  PutBigEndian(file, Items(snapshot), sizeof(PetscInt));
  for (size_t k = 0; k < Items(snapshot); k++) {
    PutBigEndian(file, BitsFromReal(PetscRealPart(snapshot->values[k])), 8);
    if (PetscDefined(USE_COMPLEX)) PutBigEndian(file, BitsFromReal(PetscImaginaryPart(snapshot->values[k])), 8);
  }
}

#if defined(PETSC_HAVE_HDF5)
static PetscBool PutAttribute(hid_t dataset, const char name[], hid_t type, const void *value)
{
  const hid_t     space     = H5Screate(H5S_SCALAR);
  const hid_t     attribute = H5Acreate2(dataset, name, type, space, H5P_DEFAULT, H5P_DEFAULT);
  const PetscBool done      = (PetscBool)(attribute >= 0 && H5Awrite(attribute, type, value) >= 0);

  (void)H5Aclose(attribute);
  (void)H5Sclose(space);
  return done;
}

/* The dataset of PETSc's viewer, so that VecLoad() reads it, with the time and the model */
static PetscBool PutDataset(hid_t image, const Snapshot *snapshot)
{
  uint64_t  shape[MAX_AXES];
  hsize_t   lengths[MAX_AXES];
  int       axes = GetShape(snapshot, shape);
  hid_t     space, dataset, text = H5Tcopy(H5T_C_S1);
  PetscBool done;

  if (PetscDefined(USE_COMPLEX)) shape[axes++] = 2;
  for (int a = 0; a < axes; a++) lengths[a] = shape[a];
  space   = H5Screate_simple(axes, lengths, NULL);
  dataset = H5Dcreate2(image, "solution", H5T_NATIVE_DOUBLE, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
  done    = (PetscBool)(H5Dwrite(dataset, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, snapshot->values) >= 0 &&
                     H5Tset_size(text, H5T_VARIABLE) >= 0 && H5Tset_cset(text, H5T_CSET_UTF8) >= 0 &&
                     PutAttribute(dataset, "model", text, &snapshot->record) &&
                     PutAttribute(dataset, "time", H5T_NATIVE_DOUBLE, &(double){snapshot->time}) &&
                     (!PetscDefined(USE_COMPLEX) || PutAttribute(dataset, "complex", H5T_NATIVE_INT, &(int){1})));
  (void)H5Dclose(dataset);
  (void)H5Sclose(space);
  (void)H5Tclose(text);
  return done;
}

/* The file is made in memory: HDF5 does not recover from a disk that is full */
void WriteHDF5(FILE *file, const void *ctx)
{
  const hid_t access = H5Pcreate(H5P_FILE_ACCESS);
  hid_t       image;
  ssize_t     size;
  char       *bytes = NULL;

  (void)H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
  (void)H5Pset_fapl_core(access, 1 << 20, 0);
  image = H5Fcreate(IMAGE_NAME, H5F_ACC_TRUNC, H5P_DEFAULT, access);
  size  = PutDataset(image, (const Snapshot *)ctx) && H5Fflush(image, H5F_SCOPE_LOCAL) >= 0
              ? H5Fget_file_image(image, NULL, 0)
              : 0;
  if (size > 0) bytes = (char *)malloc(size);
  if (bytes && H5Fget_file_image(image, bytes, size) != size) size = 0;
  (void)H5Fclose(image);
  (void)H5Pclose(access);
  if (bytes && size > 0) (void)fwrite(bytes, 1, size, file);
  else errno = ENOMEM;
  free(bytes);
}
#endif
