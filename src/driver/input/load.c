/* Brings a file into memory, and its text into UTF-8 */
#include <errno.h>
#include <iconv.h>
#include <sys/stat.h>
#if defined(EXPRK_HAVE_ZLIB)
  #include <zlib.h>
#endif
#include "input.h"

typedef struct {
  const char *bytes;
  size_t      length;
  const char *name;
} Signature;

static const Signature archives[] = {
    {"\x1f\x8b", 2, "compressed twice with gzip; unpack it first"},
    {"\x28\xb5\x2f\xfd", 4, "compressed with zstd; unpack it first"},
    {"BZh91AY", 7, "compressed with bzip2; unpack it first"},
    {"\xfd\x37zXZ", 5, "compressed with xz; unpack it first"},
    {"PK\x03\x04", 4, "a zip archive, a workbook or NumPy's .npz; unpack it, or save it as CSV, .npy or .mtx"},
    {"\xd0\xcf\x11\xe0", 4, "a workbook; save it as CSV"},
    {NULL, 0, NULL}};

static const Signature byte_order_marks[] = {{"\xff\xfe\0\0", 4, "UTF-32LE"},
                                             {"\0\0\xfe\xff", 4, "UTF-32BE"},
                                             {"\xff\xfe", 2, "UTF-16LE"},
                                             {"\xfe\xff", 2, "UTF-16BE"},
                                             {NULL, 0, NULL}};

static const char *Recognize(const Text *text, const Signature *s)
{
  while (s->name && (text->size < s->length || memcmp(text->data, s->bytes, s->length) != 0)) s++;
  return s->name;
}

/* Reads to the end rather than trust the size, so that a pipe serves too */
static PetscErrorCode ReadAll(FILE *file, Text *text)
{
  struct stat status;
  size_t      capacity = fstat(fileno(file), &status) == 0 && S_ISREG(status.st_mode) ? status.st_size + 1 : 65536;

  PetscFunctionBegin;
  for (;; capacity *= 2) {
    PetscCall(PetscRealloc(capacity, &text->data));
    text->size += fread(text->data + text->size, 1, capacity - text->size, file);
    if (text->size < capacity) break;
  }
  text->data[text->size] = 0;
  InputCheck(!ferror(file), text->path, "cannot be read: %s", strerror(errno));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if defined(EXPRK_HAVE_ZLIB)
/* Files that were joined by cat, or written by bgzip, have several members */
static PetscErrorCode Inflate(z_stream *stream, const char packed[], size_t left, Text *text)
{
  const size_t chunk    = 1 << 30; /* zlib counts in 32 bits */
  size_t       capacity = 0;
  int          status   = Z_OK;

  PetscFunctionBegin;
  stream->next_in = (Bytef *)packed;
  while (status == Z_OK || (status == Z_STREAM_END && left && *stream->next_in && inflateReset(stream) == Z_OK)) {
    const Bytef *before = stream->next_in;

    if (text->size == capacity) {
      InputCheck(capacity < TEXT_MAX_UNPACKED, text->path, "%s", "unpacks to more than the limit of 32 GiB");
      capacity = PetscMax(2 * capacity, 65536);
      PetscCall(PetscRealloc(capacity + 1, &text->data));
    }
    stream->avail_in  = (uInt)PetscMin(left, chunk);
    stream->next_out  = (Bytef *)text->data + text->size;
    stream->avail_out = (uInt)PetscMin(capacity - text->size, chunk);
    status            = inflate(stream, Z_NO_FLUSH);
    left -= stream->next_in - before;
    text->size = (char *)stream->next_out - text->data;
  }
  text->data[text->size] = 0;
  InputCheck(status == Z_STREAM_END, text->path, "%s", "the gzip file is truncated or damaged");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Unpack(Text *text)
{
  z_stream       stream = {0};
  char          *packed = text->data;
  const size_t   size   = text->size;
  PetscErrorCode code;

  PetscFunctionBegin;
  PetscCheck(inflateInit2(&stream, 16 + MAX_WBITS) == Z_OK, PETSC_COMM_SELF, PETSC_ERR_MEM, "zlib cannot start");
  text->data = NULL;
  text->size = 0;
  code       = Inflate(&stream, packed, size, text);
  (void)inflateEnd(&stream);
  PetscCall(PetscFree(packed));
  PetscFunctionReturn(code);
}
#else
static PetscErrorCode Unpack(Text *text)
{
  PetscFunctionBegin;
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT,
          "%s: this exprk was built without zlib; install zlib1g-dev and run make again, or use gunzip", text->path);
}
#endif

/* FILE:NAME picks an array, unless a file has that whole name */
static FILE *Open(const char path[], Text *text)
{
  const char *colon = strrchr(path, ':');
  FILE       *file  = fopen(path, "rb");
  Path        shorter;

  if (file || errno != ENOENT || !colon) return file;
  (void)snprintf(shorter, sizeof shorter, "%.*s", (int)(colon - path), path);
  text->variable = colon + 1;
  return fopen(shorter, "rb");
}

PetscErrorCode TextLoad(const char path[], Text *text)
{
  FILE          *file = Open(path, text);
  PetscErrorCode code;

  PetscFunctionBegin;
  text->path      = path;
  text->separator = ' ';
  InputCheck(file, path, "cannot be opened: %s", strerror(errno));
  code = ReadAll(file, text);
  (void)fclose(file);
  PetscCall(code);
  if (Recognize(text, archives) == archives[0].name) PetscCall(Unpack(text));
  InputCheck(text->size, path, "%s", "the file is empty");
  InputCheck(!Recognize(text, archives), path, "the file is %s", Recognize(text, archives));
  InputCheck(text->size < 512 || memcmp(text->data + 257, "ustar", 5) != 0 || strlen(text->data) > 257, path, "%s",
             "the file is a tar archive; unpack it first");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Convert(Text *text, const char encoding[])
{
  size_t  left = text->size, capacity = 2 * text->size;
  char   *from = text->data, *converted, *to;
  iconv_t converter;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(capacity + 1, &converted));
  to        = converted;
  converter = iconv_open("UTF-8", encoding);
  if (converter != (iconv_t)-1) {
    (void)iconv(converter, &from, &left, &to, &capacity);
    (void)iconv_close(converter);
  }
  *to = 0;
  PetscCall(PetscFree(text->data));
  text->data = converted;
  text->size = to - converted;
  InputCheck(!left, text->path, "the file starts as %s but cannot be decoded; save it as UTF-8", encoding);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No-break spaces, minus signs and repeated byte-order marks come from pasted and joined text */
static void Simplify(Text *text)
{
  static const Signature plain[] = {{"\xef\xbb\xbf", 3, ""}, {"\xc2\xa0", 2, " "},     {"\xe2\x80\xaf", 3, " "},
                                    {"\xe2\x80\x8b", 3, ""}, {"\xe2\x88\x92", 3, "-"}, {NULL, 0, NULL}};
  char                  *to      = text->data;

  for (const char *from = text->data; *from;) {
    const Signature *s = NULL;

    if (*from & 0x80)
      for (s = plain; s->name && strncmp(from, s->bytes, s->length) != 0;) s++;
    if (s && s->name) {
      from += s->length;
      if (*s->name) *to++ = *s->name;
    } else *to++ = *from++;
  }
  if (to > text->data && to[-1] == '\x1a') to--; /* DOS's end of file */
  *to        = 0;
  text->size = to - text->data;
}

/* Bytes of a legacy code page are left alone: they can only be part of names, which are written back as they came */
PetscErrorCode TextDecode(Text *text)
{
  const char *encoding = Recognize(text, byte_order_marks), *d = text->data;

  PetscFunctionBegin;
  if (!encoding && text->size >= 4 && d[0] && !d[1] && d[2] && !d[3]) encoding = "UTF-16LE";
  if (!encoding && text->size >= 4 && !d[0] && d[1] && !d[2] && d[3]) encoding = "UTF-16BE";
  if (encoding) PetscCall(Convert(text, encoding));
  InputCheck(strlen(text->data) == text->size, text->path,
             "byte %zu is zero: this is neither text nor a binary format that exprk reads", strlen(text->data) + 1);
  Simplify(text);
  text->next = text->data;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of a text that has not been cut yet */
PetscErrorCode TextDuplicate(const Text *text, Text *copy)
{
  PetscFunctionBegin;
  *copy = (Text){.path = text->path, .size = text->size, .separator = text->separator, .line = text->line};
  PetscCall(PetscStrallocpy(text->next, &copy->data));
  copy->size -= text->next - text->data;
  copy->next = copy->data;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void TextDestroy(Text *text)
{
  (void)PetscFree(text->field);
  (void)PetscFree(text->data);
}
