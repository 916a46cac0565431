/*
  The built-in tableaux, in the notation of scheme.h. A term is {row, column, k, c, weight}, and stage 0 is the start of
  the step. A tableau is {name, order, embedded order, whether A must be the true Jacobian, stages, nodes, terms}.

  References:
  S. M. Cox and P. C. Matthews, Exponential time differencing for stiff systems, J. Comput. Phys. 176 (2002).
  S. Krogstad, Generalized integrating factor methods for stiff PDEs, J. Comput. Phys. 203 (2005).
  M. Hochbruck, A. Ostermann and J. Schweitzer, Exponential Rosenbrock-type methods, SIAM J. Numer. Anal. 47 (2009).
  G. Rainwater and M. Tokman, A new approach to constructing efficient stiffly accurate EPIRK methods,
    J. Comput. Phys. 323 (2016).
  V. T. Luan, Efficient exponential Runge-Kutta methods of high order: construction and implementation, BIT 61 (2021).
*/
#include "ts/schemes/scheme.h"

#define LENGTH(array)   ((PetscInt)PETSC_STATIC_ARRAY_LENGTH(array))
#define TABLE(c, terms) LENGTH(c), c, LENGTH(terms), terms

// clang-format off
/* The exponential Euler method */
static const PetscReal euler_c[] = {0};

/* Strehmel and Weiner (1992), in the form with phi_1 */
static const PetscReal   sw2_c[] = {0, 0.5};
static const TSExpRKTerm sw2[]   = {{2, 1, 1, 1, 1}};

/* Cox and Matthews (2002) */
static const PetscReal   simpson_c[] = {0, 0.5, 1};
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
  {TSEXPRKETD3RK,    3, 0, PETSC_FALSE, TABLE(simpson_c, etd3rk)},
  {TSEXPRKKROGSTAD4, 4, 0, PETSC_FALSE, TABLE(krogstad4_c, krogstad4)},
  {TSEXPRKRB32,      3, 2, PETSC_TRUE,  TABLE(exprb32_c, exprb32)},
  {TSEXPRKRB43,      4, 3, PETSC_TRUE,  TABLE(simpson_c, exprb43)},
  {TSEXPRKEPIRK4S3A, 4, 3, PETSC_TRUE,  TABLE(epirk4s3a_c, epirk4s3a)}};

/* Luan (2021). The stages come in groups that share one phi evaluation, and the terms follow from the nodes. */
static const struct {
  const char *name;
  PetscInt    order, ngroups;
  PetscInt    groups[5]; /* the first stage of each group, and then the number of stages */
  PetscReal   c[10];
} LuanSchemes[] = {
  {TSEXPRK4S6,  4, 3, {1, 2, 4, 6},     {0, 0.5, 0.5, 1.0 / 3, 5.0 / 6, 1.0 / 3}},
  {TSEXPRK5S10, 5, 4, {1, 2, 4, 7, 10}, {0, 0.5, 0.5, 1.0 / 3, 0.5, 1.0 / 3, 0.25, 0.3, 0.75, 1}}};

/* The nodes and orders of a stabilized step, for the error control. Its true third node lies a little earlier. */
static const PetscReal      stabilized_c[]    = {
  0, STABILIZED_FRACTION, STABILIZED_FRACTION, (1 + STABILIZED_FRACTION) / 2, 1};
static const TSExpRKTableau StabilizedTableau = {
  "jacobi", 4, 3, PETSC_FALSE, LENGTH(stabilized_c), stabilized_c, 0, NULL};

/* The nodes and the lowest orders of an Adams step, for the error control. Its only stage is the predictor. */
static const PetscReal      adams_c[]    = {0, 1};
static const TSExpRKTableau AdamsTableau = {TSEXPRKADAMS, 2, 1, PETSC_FALSE, LENGTH(adams_c), adams_c, 0, NULL};
// clang-format on

typedef PetscErrorCode AddFn(const TSExpRKTableau *, SchemeFamily family);

/*
  Appends the terms with which a row of node x integrates exactly the polynomial that vanishes at 0 and interpolates
  D_j at c_j for group[0] <= j < group[1]. A monomial s^d of a Lagrange polynomial gives d! x^(d + 1) phi_(d + 1).
*/
static void AppendInterpolationTerms(const PetscReal c[], const PetscInt group[2], PetscInt row, PetscReal x,
                                     TSExpRKTerm terms[], PetscInt *n)
{
  for (PetscInt j = group[0]; j < group[1]; j++) {
    PetscReal lagrange[PHI_MAX_INDEX] = {0, 1 / c[j]}, factor = x;
    PetscInt  degree = 1;

    for (PetscInt i = group[0]; i < group[1]; i++) {
      if (i == j) continue;
      degree++;
      for (PetscInt d = degree; d > 0; d--) lagrange[d] = (lagrange[d - 1] - c[i] * lagrange[d]) / (c[j] - c[i]);
    }
    for (PetscInt d = 1; d <= degree; d++) {
      factor *= d * x;
      terms[(*n)++] = (TSExpRKTerm){row, j, d + 1, x, factor * lagrange[d]};
    }
  }
}

/*
  Builds one of Luan's tableaux. The stages of a group interpolate D over the previous group. The solution interpolates
  it over the last group, and the embedded solution over the last but one.
*/
static PetscErrorCode AddLuanScheme(AddFn *add, size_t which)
{
  const PetscInt *groups = LuanSchemes[which].groups, last = LuanSchemes[which].ngroups,
                 order = LuanSchemes[which].order;
  const PetscReal *c   = LuanSchemes[which].c;
  TSExpRKTerm      terms[64];
  TSExpRKTableau   tableau = {LuanSchemes[which].name, order, order - 1, PETSC_FALSE, groups[last], c, 0, terms};

  PetscFunctionBegin;
  for (PetscInt g = 1; g < last; g++)
    for (PetscInt row = groups[g]; row < groups[g + 1]; row++)
      AppendInterpolationTerms(c, groups + g - 1, row, c[row], terms, &tableau.nterms);
  AppendInterpolationTerms(c, groups + last - 1, tableau.stages, 1, terms, &tableau.nterms);
  AppendInterpolationTerms(c, groups + last - 2, tableau.stages + 1, 1, terms, &tableau.nterms);
  PetscCall(add(&tableau, SCHEME_RUNGE_KUTTA));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Calls add for each built-in tableau, in the order in which they are listed to the user */
PetscErrorCode SchemeForEachBuiltIn(AddFn *add)
{
  PetscFunctionBegin;
  PetscCall(add(&AdamsTableau, SCHEME_ADAMS));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(Tableaux); i++) PetscCall(add(&Tableaux[i], SCHEME_RUNGE_KUTTA));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(LuanSchemes); i++) PetscCall(AddLuanScheme(add, i));
  PetscCall(add(&StabilizedTableau, SCHEME_STABILIZED));
  PetscFunctionReturn(PETSC_SUCCESS);
}
