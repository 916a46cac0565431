/* From the bytes of a pole file, in any usual encoding, to ASCII */
#include "phi/poles/polesimpl.h"

/* What editors and typeset papers put in the place of ASCII; none is longer than three characters */
static const struct {
  unsigned long first, last;
  const char   *ascii;
} replacements[] = {
    {0x0009, 0x0009, "\t"},  /* tab */
    {0x000A, 0x000D, "\n"},  /* line and page ends */
    {0x001A, 0x001A, ""},    /* DOS end of file */
    {0x00A0, 0x00A0, " "},   /* no-break space */
    {0x00B1, 0x00B1, "+/-"}, /* plus or minus */
    {0x2000, 0x200A, " "},   /* spaces of fixed width */
    {0x200B, 0x200F, ""},    /* invisible marks */
    {0x2010, 0x2014, "-"},   /* hyphens and dashes */
    {0x2018, 0x201F, "\""},  /* quotation marks */
    {0x2028, 0x2029, "\n"},  /* line and paragraph separators */
    {0x202F, 0x202F, " "},   /* narrow no-break space */
    {0x2212, 0x2212, "-"},   /* minus */
    {0x221E, 0x221E, "inf"}, /* infinity */
    {0x3000, 0x3000, " "},   /* ideographic space */
    {0xFEFF, 0xFEFF, ""},    /* byte-order mark */
};

typedef struct {
  const unsigned char *at, *end;
  int                  width; /* bytes in a code unit */
  PetscBool            big_endian;
} Decoder;

/* A pole file starts with a byte-order mark or with ASCII, whose zero bytes show the width and the order */
static Decoder DetectEncoding(const unsigned char bytes[], size_t size)
{
  Decoder d = {bytes, bytes + size, 1, PETSC_FALSE};

  if (size < 2) return d;
  d.big_endian = (PetscBool)(!bytes[0] || (bytes[0] == 0xFE && bytes[1] == 0xFF));
  if (d.big_endian || !bytes[1] || (bytes[0] == 0xFF && bytes[1] == 0xFE)) d.width = 2;
  if (d.width == 2 && size >= 4 && !bytes[d.big_endian ? 0 : 2] && !bytes[d.big_endian ? 1 : 3]) d.width = 4;
  return d;
}

/* A byte that starts no UTF-8 sequence is taken as Latin-1 */
static unsigned long NextCharacter(Decoder *d)
{
  unsigned long code = 0;

  for (int i = 0; i < d->width; i++) code = code << 8 | d->at[d->big_endian ? i : d->width - 1 - i];
  d->at += d->width;
  if (d->width == 1 && code >= 0xC2 && code <= 0xEF) {
    const int     more  = code < 0xE0 ? 1 : 2;
    unsigned long whole = code & (0x3FU >> more);

    for (int i = 0; i < more; i++) {
      if (d->at + i == d->end || (d->at[i] & 0xC0) != 0x80) return code;
      whole = whole << 6 | (d->at[i] & 0x3FU);
    }
    d->at += more;
    return whole;
  }
  return code;
}

static const char *Replacement(unsigned long code)
{
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(replacements); i++)
    if (code >= replacements[i].first && code <= replacements[i].last) return replacements[i].ascii;
  return "?"; /* harmless in a comment, an error in a number */
}

PetscBool PoleTextDecode(const unsigned char bytes[], size_t size, char text[])
{
  Decoder       d        = DetectEncoding(bytes, size);
  unsigned long previous = 0;

  if (size % d.width) return PETSC_FALSE;
  while (d.at < d.end) {
    const unsigned long code = NextCharacter(&d);

    if (!code) return PETSC_FALSE;
    if (code >= ' ' && code <= '~') *text++ = (char)code;
    else if (code != '\n' || previous != '\r')
      for (const char *c = Replacement(code); *c; c++) *text++ = *c;
    previous = code;
  }
  *text = 0;
  return PETSC_TRUE;
}
