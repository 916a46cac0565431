/* NumPy's .npy files of real numbers, versions 1 to 3. Nothing is ever unpickled. */
#include "input.h"

typedef struct {
  char      order, kind;
  int       bytes;
  PetscBool fortran;
} ItemType;

static uint64_t Load(const char *from, int bytes, char order)
{
  uint64_t word = 0;

  if (order == '>') return LoadBigEndian(from, bytes);
  while (bytes--) word = word << 8 | (unsigned char)from[bytes];
  return word;
}

static double Real(const char *from, int bytes, char order)
{
  const uint64_t word = Load(from, bytes, order);
  const uint32_t half = (uint32_t)word;
  float          x;

  memcpy(&x, &half, sizeof x);
  return bytes == 8 ? RealFromBits(word) : x;
}

/* NaN for a complex number that is not real */
static double Item(const char *from, const ItemType *type)
{
  const int half = type->bytes / 2;
  uint64_t  word, sign;

  if (type->kind == 'c') return Real(from + half, half, type->order) == 0 ? Real(from, half, type->order) : NAN;
  if (type->kind == 'f') return Real(from, type->bytes, type->order);
  word = Load(from, type->bytes, type->order);
  sign = (uint64_t)1 << (8 * type->bytes - 1);
  return type->kind == 'i' && word & sign ? -(double)(~word & (sign - 1)) - 1 : (double)word;
}

static const char *FindValue(const char header[], const char key[])
{
  const char *p = strstr(header, key);

  return p ? p + strlen(key) + strspn(p + strlen(key), "'\": ") : "";
}

static PetscErrorCode ReadHeader(const Text *text, const char header[], ItemType *type, Entries *entries)
{
  const char *descr = FindValue(header, "descr"), *p = FindValue(header, "shape");
  uint64_t    shape[MAX_AXES + 1];
  char        name[8], *end;
  int         axes = 0;

  PetscFunctionBegin;
  (void)snprintf(name, sizeof name, "%.*s", (int)PetscMin(strcspn(descr, "'\""), 7), descr);
  InputCheck(*name && strchr("<>|", *name) && FindChoice(name + 1, "b1|i1|i2|i4|i8|u1|u2|u4|u8|f4|f8|c8|c16") >= 0 &&
                 name[1] >= 'a',
             text->path, "the array's type is \"%s\"; save it with astype(float)", name);
  *type = (ItemType){name[0], name[1], (int)strtol(name + 2, NULL, 10),
                     (PetscBool)(*FindValue(header, "fortran_order") == 'T')};
  InputCheck(*p == '(', text->path, "%s", "the .npy header has no shape");
  for (p++; axes <= MAX_AXES && *p >= '0' && *p <= '9'; p = end + strspn(end, "L, "))
    shape[axes++] = strtoull(p, &end, 10);
  PetscCall(EntriesSetShape(entries, text, axes, shape));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadNumpy(Text *text, const Sought *sought, Entries *entries)
{
  const int width = text->size > 6 && text->data[6] == 1 ? 2 : 4;
  char      header[4096];
  size_t    start, items;
  ItemType  type = {0};

  PetscFunctionBegin;
  (void)sought;
  InputCheck(text->size >= 12 && text->data[6] >= 1 && text->data[6] <= 3, text->path, "%s",
             "the .npy file is truncated, or of a version after 3");
  start = 8 + width + Load(text->data + 8, width, '<');
  InputCheck(start <= text->size, text->path, "%s", "the .npy header is truncated");
  (void)snprintf(header, sizeof header, "%.*s", (int)PetscMin(start - 8 - width, sizeof header - 1),
                 text->data + 8 + width);
  PetscCall(ReadHeader(text, header, &type, entries));
  items = (size_t)entries->rows * entries->columns;
  InputCheck(text->size - start == items * type.bytes, text->path,
             "%zu bytes of data where the header asks for %zu; the file is truncated, or holds more than one array",
             text->size - start, items * type.bytes);
  for (size_t k = 0; k < items; k++)
    PetscCall(EntriesAddItem(entries, text, k, type.fortran, Item(text->data + start + k * type.bytes, &type)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
