/* The list of registered schemes. Registration validates a tableau, and groups its terms into phi evaluations. */
#include "ts/schemes/scheme.h"

static Scheme    schemes;
static PetscBool initialized;

static PetscErrorCode FinalizeSchemes(void)
{
  PetscFunctionBegin;
  while (schemes) {
    Scheme scheme = schemes;

    schemes = scheme->next;
    PetscCall(PetscFree2(scheme->terms, scheme->combinations));
    PetscCall(PetscFree(scheme));
  }
  initialized = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define Require(condition, what) \
  PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "The tableau %s is not valid: " what, t->name)

static PetscErrorCode ValidateTableau(const TSExpRKTableau *t)
{
  PetscFunctionBegin;
  PetscCheck(t && t->name && t->name[0] && strlen(t->name) < SCHEME_NAME_LENGTH, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG,
             "A tableau needs a name of 1 to 63 characters");
  for (Scheme s = schemes; s; s = s->next)
    Require(s->stabilized || s->multistep || strcmp(s->name, t->name) != 0, "its name is taken; choose another");
  Require(t->stages >= 1 && t->stages <= SCHEME_MAX_STAGES, "it must have 1 to 16 stages");
  Require(t->order >= 1 && t->embedded_order >= 0 && t->embedded_order < t->order,
          "it needs 0 <= embedded_order < order");
  Require(t->c && t->c[0] == 0, "c[0] must be 0");
  for (PetscInt i = 1; i < t->stages; i++)
    Require(t->c[i] > 0 && t->c[i] < PETSC_MAX_REAL, "the nodes after the first must be positive");
  Require(t->nterms == 0 || (t->nterms > 0 && t->terms), "its terms are missing");
  for (PetscInt i = 0; i < t->nterms; i++) {
    const TSExpRKTerm *term = &t->terms[i];

    Require(term->row <= t->stages + (t->embedded_order > 0),
            "a term's row is past the solution, or past the embedded one");
    Require(term->column >= 1 && term->column < PetscMin(term->row, t->stages),
            "a term's column must be an earlier stage, and not 0");
    Require(term->k >= 1 && term->k <= PHI_MAX_INDEX, "a term's k must be from 1 to 5");
    Require(term->c > 0 && !PetscIsInfOrNanReal(term->c + term->weight),
            "a term needs a positive c and a finite weight");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether two combinations agree up to the rounding of their coefficients */
static PetscBool SameCoefficients(const Combination *a, const Combination *b)
{
  for (PetscInt k = 1; k <= PHI_MAX_INDEX; k++)
    for (PetscInt j = 0; j < SCHEME_MAX_STAGES; j++)
      if (!PetscIsCloseAtTol(a->beta[k][j], b->beta[k][j], 64 * PETSC_MACHINE_EPSILON, 0)) return PETSC_FALSE;
  return PETSC_TRUE;
}

/*
  Forms the combination of all terms that have the same row and the same c as term `first`, unless an earlier term is
  among them. If another row has a combination with the same coefficients, that one gets a further output instead.
*/
static void AddToCombination(Scheme s, PetscInt first)
{
  const PetscInt  row = s->terms[first].row;
  const PetscReal c   = s->terms[first].c;
  Combination     own = {.n = 0}, *shared;
  PetscInt        index;

  for (PetscInt i = 0; i < s->tableau.nterms; i++) {
    const TSExpRKTerm *term = &s->terms[i];

    if (term->row != row || term->c != c) continue;
    if (i < first) return;
    own.beta[term->k][term->column] += term->weight / PetscPowRealInt(c, term->k);
    s->depth[row] = PetscMax(s->depth[row], s->depth[term->column] + 1);
  }
  for (index = 0; index < s->ncombinations; index++) {
    const Combination *other = &s->combinations[index];

    if (SameCoefficients(&own, other) && other->rows[other->n - 1] != row) break;
  }
  if (index == s->ncombinations) s->combinations[s->ncombinations++] = own;
  shared                   = &s->combinations[index];
  shared->rows[shared->n]  = row;
  shared->times[shared->n] = c;
  shared->n++;
  if (s->last[row] >= 0 || c != s->c[row]) s->plain = PETSC_FALSE;
  s->last[row] = PetscMax(s->last[row], index);
}

/* Sets the fields nodes, nnodes, gap and farthest, which say at what times a step evaluates f */
static PetscErrorCode SetNodes(Scheme s)
{
  const PetscInt stages = s->tableau.stages;

  PetscFunctionBegin;
  s->end_row = stages;
  for (PetscInt row = 0; row <= stages; row++) {
    if (s->c[row] <= 1) s->nodes[s->nnodes++] = s->c[row];
    if (row < stages && s->c[row] == 1) s->end_row = row;
  }
  PetscCall(PetscSortRemoveDupsReal(&s->nnodes, s->nodes));
  for (PetscInt i = 1; i < s->nnodes; i++) s->gap = PetscMax(s->gap, s->nodes[i] - s->nodes[i - 1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends a copy of the tableau to the list */
static PetscErrorCode AddScheme(const TSExpRKTableau *tableau, SchemeFamily family)
{
  Scheme s, *end = &schemes;

  PetscFunctionBegin;
  PetscCall(ValidateTableau(tableau));
  PetscCall(PetscNew(&s));
  PetscCall(PetscMalloc2(tableau->nterms, &s->terms, tableau->nterms, &s->combinations));
  PetscCall(PetscArraycpy(s->terms, tableau->terms, tableau->nterms));
  PetscCall(PetscStrncpy(s->name, tableau->name, sizeof(s->name)));
  s->tableau       = *tableau;
  s->tableau.name  = s->name;
  s->tableau.c     = s->c;
  s->tableau.terms = s->terms;
  s->rows          = tableau->stages + 1 + (tableau->embedded_order > 0);
  s->plain         = PETSC_TRUE;
  for (PetscInt row = 0; row < s->rows; row++) {
    s->c[row]     = row < tableau->stages ? tableau->c[row] : 1;
    s->last[row]  = -1;
    s->depth[row] = 1;
    for (PetscInt i = 0; i < tableau->nterms; i++)
      if (s->terms[i].row == row) AddToCombination(s, i);
  }
  s->multistep  = (PetscBool)(family == SCHEME_ADAMS);
  s->stabilized = (PetscBool)(family == SCHEME_STABILIZED);
  PetscCall(SetNodes(s));
  while (*end) end = &(*end)->next;
  *end = s;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InitializeSchemes(void)
{
  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  initialized = PETSC_TRUE;
  PetscCall(PetscRegisterFinalize(FinalizeSchemes));
  PetscCall(SchemeForEachBuiltIn(AddScheme));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  TSExpRKRegister - Adds a scheme, which `TSExpRKSetType()` and -ts_exprk_type can then select

  Not Collective, but every rank must register it

  Input Parameter:
. tableau - the scheme, which is copied

  Note:
  With F = f(t, u) and D_j = g(t + c_j h, U_j) - g(t, u), a row with node c is u + c h phi_1(-c h A) F plus its terms.
  The solution and the embedded solution have the node 1. The stated orders are not verified.
@*/
PetscErrorCode TSExpRKRegister(const TSExpRKTableau *tableau)
{
  PetscFunctionBegin;
  PetscCall(InitializeSchemes());
  PetscCall(AddScheme(tableau, SCHEME_RUNGE_KUTTA));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The names that a user can select, separated by spaces */
PetscErrorCode SchemeGetNames(char names[], size_t length)
{
  PetscFunctionBegin;
  PetscCall(InitializeSchemes());
  PetscCall(PetscStrncpy(names, TSEXPRKAUTO, length));
  for (Scheme s = schemes; s; s = s->next) {
    if (s->stabilized) continue;
    PetscCall(PetscStrlcat(names, " ", length));
    PetscCall(PetscStrlcat(names, s->name, length));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The built-in scheme of a family that the type "auto" uses */
PetscErrorCode SchemeGetDefault(SchemeFamily family, Scheme *scheme)
{
  PetscFunctionBegin;
  PetscCall(InitializeSchemes());
  for (Scheme s = schemes; s; s = s->next) {
    if (family == SCHEME_ADAMS && s->multistep) *scheme = s;
    if (family == SCHEME_STABILIZED && s->stabilized) *scheme = s;
    if (family == SCHEME_RUNGE_KUTTA && !strcmp(s->name, TSEXPRK5S10)) *scheme = s;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds a scheme by name; *scheme is NULL for "auto". A user's tableau named "adams" hides the built-in scheme. */
PetscErrorCode SchemeFind(MPI_Comm comm, const char name[], Scheme *scheme)
{
  char names[1024];

  PetscFunctionBegin;
  PetscCall(SchemeGetNames(names, sizeof(names)));
  *scheme = NULL;
  for (Scheme s = schemes; s; s = s->next)
    if (name && !s->stabilized && !strcmp(s->name, name)) *scheme = s;
  PetscCheck(*scheme || (name && !strcmp(name, TSEXPRKAUTO)), comm, PETSC_ERR_ARG_UNKNOWN_TYPE,
             "Unknown exprk scheme %s; choose from %s", name ? name : "(null)", names);
  PetscFunctionReturn(PETSC_SUCCESS);
}
