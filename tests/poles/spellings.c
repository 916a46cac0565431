/* Pole files as people write them, and the files that must be refused */
// TEST
#include "check.h"
#include "phi/poles/polesimpl.h"

/* Each is the pair 1.5 + 2i, 1.5 - 2i */
static const char *const pairs[] = {
    "1.5 2\n1.5 -2\n",
    "  +1.5\t+2.  \r\n\r\n+1.5\t-2.",
    "1.5,2\r1.5,-2\r",
    "# poles\n% of\n! mine\n1.5 2 # upper\n// and\n1.5 -2 // lower\n",
    "\uFEFF\"real\",\"imag\"\n\"1.5\",\"2\",\n,,\n\"1.5\",\"-2\",\n",
    "sep=;\nRe;Im\n1,5;2\n1,5;-2\n",
    "1,500\t2,0\n1,500\t-2,0\n",
    "1.5+2i\n1.5-2i\n",
    "1.5 + 2j\n1.5 - 2j\n",
    " (1.5e+00+2.0e+00j)\n (1.5e+00+-2.0e+00j)\n",
    "1.5 + 2.0im\n1.5 - 2*I\n",
    "1.5+i2\n1.5-i*2\n",
    "(1.5,2)\n[ 1.5 , -2 ],\n",
    "0.15D+01 .2d1\n15E-1 -200.Q-2\n",
    "1.5\u00A02\n1.5 \u22122\n",
    "# f\xFCr A\n1.5 2\n1.5 -2\n\x1A",
};

/* Each is the poles 10, infinity, -0.5 */
static const char *const reals[] = {
    "10\ninf\n-.5\n",        "pole\n1e1\n\u221E\n\u22120.5\n", "10 0\nInf 0\n-0.5 -0\n", "10+0i\n-Infinity\n- 0.5\n",
    "10;0\ninf;0\n-0,5;0\n",
};

static const struct {
  const char *text, *message;
} refused[] = {
    {"", "holds no poles"},
    {"# nothing\n\nre im\n", "holds no poles"},
    {"1\r\n\r\n2 3 4\r\n", "line 3: \"2 3 4\" is not a pole"},
    {"l0\n20\n", "line 1: \"l0\" is not a pole"},
    {"10\nre im\n", "line 2"},
    {"1 - 2\n", "is not a pole"},
    {"1.0-100\n", "is not a pole"},
    {"1+-2i\n", "is not a pole"},
    {"1.5.2\n", "is not a pole"},
    {"1e\n", "is not a pole"},
    {"0x10\n", "is not a pole"},
    {"(1,2\n", "is not a pole"},
    {"1,,2\n", "is not a pole"},
    {",2\n", "is not a pole"},
    {"1+2i 1-2i\n", "is not a pole"},
    {"1 \u00B1 2i\n", "is not a pole"},
    {"1\u00B2\n", "is not a pole"},
    {"1\nnan\n", "line 2: \"nan\" is not a number"},
    {"1 NaN\n", "line 1: the pole 1+nani is not a number"},
    {"NA,NA\n1\n", "missing value"},
    {"1\n#DIV/0!\n", "missing value"},
    {"1e999\n", "beyond the range"},
    {"1,5\n2,5\n", "one number or two"},
    {"10,0\n1,5;0\n2,5\n", "one number or two"},
    {"10,000\n", "one number or two"},
    {"10 000\n", "is not a pole"},
    {"1,000;0\n", "decimals or thousands"},
    {"1.000;0\n2,5;0\n", "also has decimal points"},
    {"2\n1 2\n1 -2\n", "may count the poles"},
    {"imag,real\n2,1\n-2,1\n", "imaginary part first"},
};

static PetscErrorCode Parse(const char text[], PoleList *list)
{
  return PoleListParse(PETSC_COMM_SELF, "f", (const unsigned char *)text, strlen(text), list);
}

static PetscBool IsThePair(const PoleList *list)
{
  return (PetscBool)(list->n == 2 && list->re[0] == 1.5 && list->re[1] == 1.5 && list->im[0] == 2 && list->im[1] == -2);
}

/* UTF-16 and UTF-32 in both byte orders, with and without the mark */
static PetscErrorCode TestWideEncodings(PoleList *list)
{
  static const unsigned codes[] = {0xFEFF, '1', '.', '5', ' ', '2', '\r', '\n', '1', '.', '5', ' ', 0x2212, '2'};
  unsigned char         bytes[4 * PETSC_STATIC_ARRAY_LENGTH(codes)];

  PetscFunctionBeginUser;
  for (unsigned form = 0; form < 8; form++) {
    const unsigned width = form & 1 ? 4 : 2;
    size_t         size  = 0;

    for (size_t i = form & 2 ? 1 : 0; i < PETSC_STATIC_ARRAY_LENGTH(codes); i++)
      for (unsigned b = 0; b < width; b++) bytes[size++] = codes[i] >> 8 * (form & 4 ? width - 1 - b : b) & 0xFF;
    PetscCall(PoleListDestroy(list));
    PetscCall(PoleListParse(PETSC_COMM_SELF, "f", bytes, size, list));
    Check(IsThePair(list));
    CheckError(PoleListParse(PETSC_COMM_SELF, "f", bytes, size - 1, list), "not a text file");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestPartners(PoleList *list)
{
  PetscFunctionBeginUser;
  if (PetscDefined(USE_COMPLEX)) {
    PetscCall(Parse("1+2i\n-i\n", list));
    Check(list->n == 2 && list->im[0] == 2 && list->re[1] == 0 && list->im[1] == -1);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Parse("3.14 2.72\n7\n3.14159 -2.71828\n", list));
  Check(list->n == 3 && list->re[0] == 3.14159 && list->im[0] == 2.71828 && list->im[1] == -2.71828);
  CheckError(Parse("3.14000 2.72000\n3.14159 -2.71828\n", list), "line 1: the pole 3.14+2.72i has no conjugate");
  CheckError(Parse("1 2\n1 -2.4\n", list), "no conjugate");
  CheckError(Parse("1 2\n1 -2\n1 2\n", list), "line 3");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PoleList list = {0};

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(pairs); i++) {
    PetscCall(Parse(pairs[i], &list));
    PetscCheck(IsThePair(&list), PETSC_COMM_SELF, PETSC_ERR_PLIB, "Misread: %s", pairs[i]);
    PetscCall(PoleListDestroy(&list));
  }
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(reals); i++) {
    PetscCall(Parse(reals[i], &list));
    Check(list.n == 3 && list.re[0] == 10 && list.re[1] == PETSC_INFINITY && list.re[2] == -0.5);
    Check(list.im[0] == 0 && list.im[1] == 0 && list.im[2] == 0);
    PetscCall(PoleListDestroy(&list));
  }
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(refused); i++)
    CheckError(Parse(refused[i].text, &list), refused[i].message);
  PetscCall(TestWideEncodings(&list));
  PetscCall(TestPartners(&list));
  PetscCall(PoleListDestroy(&list));
  PetscCall(PetscFinalize());
  return 0;
}
