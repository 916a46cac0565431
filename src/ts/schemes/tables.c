/* The built-in tableaux. A term is {row, column, k, c, weight}, and stage 0 is the start of the step. */
#include "ts/schemes/scheme.h"

#define LENGTH(array)   ((PetscInt)PETSC_STATIC_ARRAY_LENGTH(array))
#define TABLE(c, terms) LENGTH(c), c, LENGTH(terms), terms

// clang-format off
static const PetscReal euler_c[] = {0};

/* Strehmel and Weiner (1992), in the form with phi_1 */
static const PetscReal   sw2_c[] = {0, 0.5};
static const TSExpRKTerm sw2[]   = {{2, 1, 1, 1, 1}};

/* Cox and Matthews (2002) */
static const PetscReal   three_c[] = {0, 0.5, 1};
static const TSExpRKTerm etd3rk[]  = {
  {2, 1, 1, 1, 2},
  {3, 1, 2, 1, 4}, {3, 1, 3, 1, -8}, {3, 2, 2, 1, -1}, {3, 2, 3, 1, 4}};

/* Krogstad (2005) */
static const PetscReal   krogstad4_c[] = {0, 0.5, 0.5, 1};
static const TSExpRKTerm krogstad4[]   = {
  {2, 1, 2, 0.5, 1},
  {3, 2, 2, 1, 2},
  {4, 1, 2, 1, 2}, {4, 1, 3, 1, -4}, {4, 2, 2, 1, 2}, {4, 2, 3, 1, -4}, {4, 3, 2, 1, -1}, {4, 3, 3, 1, 4}};

/* Hochbruck, Ostermann and Schweitzer (2009) */
static const PetscReal   exprb32_c[] = {0, 1};
static const TSExpRKTerm exprb32[]   = {{2, 1, 3, 1, 2}};
static const TSExpRKTerm exprb43[]   = {
  {2, 1, 1, 1, 1},
  {3, 1, 3, 1, 16}, {3, 2, 3, 1, -2}, {3, 1, 4, 1, -48}, {3, 2, 4, 1, 12},
  {4, 1, 3, 1, 16}, {4, 2, 3, 1, -2}};

/* Rainwater and Tokman (2016) */
static const PetscReal   epirk4s3a_c[] = {0, 0.5, 2.0 / 3};
static const TSExpRKTerm epirk4s3a[]   = {
  {3, 1, 3, 1, 32}, {3, 2, 3, 1, -13.5}, {3, 1, 4, 1, -144}, {3, 2, 4, 1, 81},
  {4, 1, 3, 1, 32}, {4, 2, 3, 1, -13.5}};

static const TSExpRKTableau Tableaux[] = {
  {TSEXPRKEULER,     1, 0, PETSC_FALSE, 1, euler_c, 0, NULL},
  {TSEXPRKSW2,       2, 0, PETSC_FALSE, TABLE(sw2_c, sw2)},
  {TSEXPRKETD3RK,    3, 0, PETSC_FALSE, TABLE(three_c, etd3rk)},
  {TSEXPRKKROGSTAD4, 4, 0, PETSC_FALSE, TABLE(krogstad4_c, krogstad4)},
  {TSEXPRKRB32,      3, 2, PETSC_TRUE,  TABLE(exprb32_c, exprb32)},
  {TSEXPRKRB43,      4, 3, PETSC_TRUE,  TABLE(three_c, exprb43)},
  {TSEXPRKEPIRK4S3A, 4, 3, PETSC_TRUE,  TABLE(epirk4s3a_c, epirk4s3a)}};

/* Luan (2021): the stages come in groups, and `groups` lists the first stage of each, then the number of stages */
static const struct {
  const char *name;
  PetscInt    order, ngroups, groups[5];
  PetscReal   c[10];
} Grouped[] = {
  {TSEXPRK4S6,  4, 3, {1, 2, 4, 6},     {0, 0.5, 0.5, 1.0 / 3, 5.0 / 6, 1.0 / 3}},
  {TSEXPRK5S10, 5, 4, {1, 2, 4, 7, 10}, {0, 0.5, 0.5, 1.0 / 3, 0.5, 1.0 / 3, 0.25, 0.3, 0.75, 1}}};

/* Only the shape of a stabilized step, as the check sees it. The third node lies a little earlier. */
static const PetscReal      finish_c[] = {0, STABILIZED_PART, STABILIZED_PART, (1 + STABILIZED_PART) / 2, 1};
static const TSExpRKTableau Finish     = {"jacobi", 4, 3, PETSC_FALSE, LENGTH(finish_c), finish_c, 0, NULL};

/* Only the shape of an Adams step, whose one stage is its predictor */
static const PetscReal      adams_c[] = {0, 1};
static const TSExpRKTableau Adams     = {TSEXPRKADAMS, 2, 1, PETSC_FALSE, LENGTH(adams_c), adams_c, 0, NULL};
// clang-format on

typedef PetscErrorCode AddFn(const TSExpRKTableau *, SchemeFamily family);

/* The row integrates exactly, up to time x, the polynomial that vanishes at 0 and interpolates D over a group */
static void Interpolate(const PetscReal c[], const PetscInt group[2], PetscInt row, PetscReal x, TSExpRKTerm terms[],
                        PetscInt *n)
{
  for (PetscInt j = group[0]; j < group[1]; j++) {
    PetscReal lagrange[PHI_MAX_INDEX] = {0, 1 / c[j]}, factor = x;
    PetscInt  degree = 1;

    for (PetscInt i = group[0]; i < group[1]; i++) {
      if (i == j) continue;
      for (PetscInt d = ++degree; d > 0; d--) lagrange[d] = (lagrange[d - 1] - c[i] * lagrange[d]) / (c[j] - c[i]);
    }
    for (PetscInt d = 1; d <= degree; d++) {
      factor *= d * x;
      terms[(*n)++] = (TSExpRKTerm){row, j, d + 1, x, factor * lagrange[d]};
    }
  }
}

/* Each group uses the one before it. The solution uses the last, and the embedded solution the last but one. */
static PetscErrorCode AddGrouped(AddFn *add, size_t which)
{
  const PetscInt  *groups = Grouped[which].groups, last = Grouped[which].ngroups, order = Grouped[which].order;
  const PetscReal *c = Grouped[which].c;
  TSExpRKTerm      terms[64];
  TSExpRKTableau   tableau = {Grouped[which].name, order, order - 1, PETSC_FALSE, groups[last], c, 0, terms};

  PetscFunctionBegin;
  for (PetscInt g = 1; g < last; g++)
    for (PetscInt row = groups[g]; row < groups[g + 1]; row++)
      Interpolate(c, groups + g - 1, row, c[row], terms, &tableau.nterms);
  Interpolate(c, groups + last - 1, tableau.stages, 1, terms, &tableau.nterms);
  Interpolate(c, groups + last - 2, tableau.stages + 1, 1, terms, &tableau.nterms);
  PetscCall(add(&tableau, SCHEME_RUNGE_KUTTA));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SchemeForEachBuiltIn(AddFn *add)
{
  PetscFunctionBegin;
  PetscCall(add(&Adams, SCHEME_ADAMS));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(Tableaux); i++) PetscCall(add(&Tableaux[i], SCHEME_RUNGE_KUTTA));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(Grouped); i++) PetscCall(AddGrouped(add, i));
  PetscCall(add(&Finish, SCHEME_STABILIZED));
  PetscFunctionReturn(PETSC_SUCCESS);
}
