/* When A must be replaced before an attempt, because no error estimate could make up for it */
#include "ts/check/check.h"

static const PetscReal MostConstraint =
    1e-3; /* a constraint has no mass, so no short step would make its misfit small */
static const PetscReal MostInexact    = 1e-4; /* a Rosenbrock scheme loses its order beyond this, */
static const PetscReal UselessInexact = 0.1;  /* and its estimate beyond this */
static const PetscReal
    MostMass  = 0.3,
    FixedMass = 1e-3; /* the change of M that the stages converge with, and keep their order with when stiff */
static const PetscReal Stable    = 2;  /* the stiffness that an explicit treatment of g bears */
static const PetscReal Smoothing = 32; /* by how much the probe may understate that */

static PetscErrorCode Unfit(Checker *c, const Linearization *A, PetscReal h, PetscBool *unfit)
{
  const Misfit *m         = &A->misfit;
  Problem      *p         = c->stages->problem;
  PetscReal     stiffness = m->missing;

  PetscFunctionBegin;
  *unfit = (PetscBool)(m->constraint > (p->index == INDEX_MULTIPLIERS ? CHECK_LINEAR : MostConstraint) ||
                       (!A->fresh && m->mass > (c->adaptive ? MostMass : FixedMass)) ||
                       (c->stages->scheme->tableau.rosenbrock && (!A->fresh || m->inexact > MostInexact)));
  /* What is left after differencing is the noise of that */
  if (*unfit || (A->fresh && A->source >= SOURCE_COLORING && m->inexact <= MostInexact))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (!c->adaptive && stiffness <= Stable && stiffness > Stable / Smoothing) {
    PetscCall(CheckNeed(c, 2, c->work));
    PetscCall(ProblemMissingStiffness(p, ProblemStart(p), h, c->work, &stiffness));
  }
  *unfit = (PetscBool)((c->unfit || !c->adaptive) && stiffness > Stable);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The misfit must be that at the start of the step, unless it is harmless */
PetscErrorCode CheckOperator(Checker *c, const Linearization *A, PetscReal h, Remedy *remedy)
{
  const Scheme scheme = c->stages->scheme;
  PetscBool    unfit;

  PetscFunctionBegin;
  *remedy = REMEDY_RENEW;
  if (c->outdated) {
    c->outdated = PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Unfit(c, A, h, &unfit));
  *remedy = !unfit ? REMEDY_NONE : !A->fresh ? REMEDY_RENEW : !A->last ? REMEDY_BETTER : REMEDY_NONE;
  if (*remedy) PetscFunctionReturn(PETSC_SUCCESS);
  c->unfit = PETSC_FALSE;
  PetscCheck(!scheme->tableau.rosenbrock || A->misfit.inexact < UselessInexact || A->source == SOURCE_DENSE,
             ProblemComm(c->stages->problem), PETSC_ERR_SUP,
             "The scheme %s needs the true Jacobian, and neither the program nor differences give it: use "
             "-ts_exprk_type " TSEXPRK5S10,
             scheme->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}
