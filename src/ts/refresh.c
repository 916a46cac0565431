/* When A is taken anew, and from where: at once if it could make the answer wrong, and otherwise if that has paid */
#include "ts/exprkimpl.h"

static const PetscReal MostExcess = 2, MostConstraint = 1e-3, MostInexact = 1e-4;
static const PetscReal Stiff = 2; /* about where an explicit treatment of g starts to limit the step */

PetscErrorCode ExpRKHandOver(TS ts)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;

  PetscFunctionBegin;
  PetscCall(PhiSetOperators(e->phi, e->problem.scaled[0], e->problem.scaled[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ProbeStart(TS ts, Misfit *misfit)
{
  Problem *p = &((TS_ExpRK *)ts->data)->problem;

  PetscFunctionBegin;
  PetscCall(ProblemProbe(p, p->t, p->u, -1, p->F, ts->time_step, misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Take(TS ts, Source source, Misfit *misfit, PetscBool *changed)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Mat       A;

  PetscFunctionBegin;
  PetscCall(ProblemLinearize(&e->problem, source, &A));
  PetscCall(ProblemAdopt(&e->problem, A, changed));
  if (*changed) PetscCall(ExpRKHandOver(ts));
  PetscCall(ProbeStart(ts, misfit));
  e->problem.source = source;
  e->refresh.fresh  = PETSC_TRUE;
  e->refresh.age    = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  An A that damps what the equation does not holds the solution back, and the embedded one with it, so that the error
  estimate sees nothing. 
*/
static PetscBool Unsafe(const TS_ExpRK *e, const Misfit *misfit)
{
  if (misfit->constraint > MostConstraint || (e->scheme->tableau.rosenbrock && misfit->inexact > MostInexact))
    return PETSC_TRUE;
  return (PetscBool)(misfit->excess > MostExcess);
}

static PetscErrorCode MakeSafe(TS ts, Misfit *misfit)
{
  TS_ExpRK *e = (TS_ExpRK *)ts->data;
  Problem  *p = &e->problem;
  PetscBool changed;

  PetscFunctionBegin;
  while (Unsafe(e, misfit)) {
    Source source = p->source;

    if (e->refresh.fresh) PetscCall(ProblemNextSource(p, p->source, &source));
    if (source == SOURCE_NONE ||
        (source == SOURCE_MATRIX_FREE && p->source == SOURCE_COLORING && !e->scheme->tableau.rosenbrock))
      break;
    PetscCall(Take(ts, source, misfit, &changed));
    e->refresh.fallback = SOURCE_NONE;
  }
  PetscCheck(misfit->constraint <= MostConstraint || p->source == SOURCE_DENSE, ProblemComm(p), PETSC_ERR_SUP,
             "exprk needs the true Jacobian of the algebraic rows, and neither the program nor coloring gives it: "
             "correct the IJacobian, or use -ts_type bdf");
  PetscCheck(!e->scheme->tableau.rosenbrock || misfit->inexact < 0.1 || p->source == SOURCE_DENSE, ProblemComm(p),
             PETSC_ERR_SUP,
             "The scheme %s needs the true Jacobian, and neither the program nor differences give it: use "
             "-ts_exprk_type " TSEXPRK5S10,
             e->scheme->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same source first; if A is then still far off, the next */
static PetscErrorCode Trial(TS ts, Misfit *misfit)
{
  TS_ExpRK *e      = (TS_ExpRK *)ts->data;
  Refresh  *r      = &e->refresh;
  Problem  *p      = &e->problem;
  Source    source = p->source, next = SOURCE_NONE;
  PetscBool changed = PETSC_FALSE, moved = PETSC_FALSE;

  PetscFunctionBegin;
  if (!r->fresh) PetscCall(Take(ts, source, misfit, &changed));
  if (e->adaptive && (misfit->missing > Stiff || (source > SOURCE_IMPLICIT && misfit->inexact > 0.05)))
    PetscCall(ProblemNextSource(p, source, &next));
  if (next == SOURCE_MATRIX_FREE && misfit->missing <= Stiff) next = SOURCE_NONE;
  if (next != SOURCE_NONE) PetscCall(Take(ts, next, misfit, &moved));
  r->before   = r->quality;
  r->fallback = e->adaptive && (changed || moved) ? source : SOURCE_NONE;
  if (!changed && !moved) r->wait = PetscMin(4 * r->wait, 256);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt LeastWait(const TS_ExpRK *e)
{
  return !e->adaptive || e->phi->shift.pencil.size <= PROBLEM_SMALL ? 1 : 4;
}

/* After an attempt whose error is known */
void ExpRKJudgeTrial(TS ts)
{
  TS_ExpRK    *e      = (TS_ExpRK *)ts->data;
  Refresh     *r      = &e->refresh;
  const Source source = e->problem.source;

  r->quality = e->h * PetscPowReal(PetscMax(e->wlte, 1e-10), -1.0 / (e->scheme->tableau.embedded_order + 1));
  if (r->fallback == SOURCE_NONE) return;
  if (r->quality > (r->fallback == source ? 1.15 : 1.5) * r->before) r->wait = PetscMax(r->wait / 2, LeastWait(e));
  else if (r->fallback != source && r->age < 3) return; /* what the old A left in the stiff modes takes time to decay */
  else if (LeastWait(e) > 1) {
    r->wait = PetscMin(2 * r->wait, 64);
    if (r->fallback == SOURCE_IMPLICIT || source == SOURCE_MATRIX_FREE) r->revert = r->fallback;
  }
  r->fallback = SOURCE_NONE;
}

/* Makes A fit for an attempt at ts->time_step */
PetscErrorCode ExpRKRefresh(TS ts, PetscBool rejected)
{
  TS_ExpRK        *e      = (TS_ExpRK *)ts->data;
  Refresh         *r      = &e->refresh;
  Problem         *p      = &e->problem;
  Source           source = p->source;
  Misfit           misfit = r->misfit;
  PetscBool        due = (PetscBool)(!p->A || (e->scheme->tableau.rosenbrock && !r->fresh)), changed = PETSC_FALSE;
  PetscObjectState state = 0;
  PetscReal        worth;

  PetscFunctionBegin;
  if (p->given[0]) PetscCall(PetscObjectStateGet((PetscObject)p->given[0], &state));
  if (!p->A) {
    *r = (Refresh){.fallback = SOURCE_NONE, .revert = SOURCE_NONE};
    if (!p->given[0]) PetscCall(ProblemNextSource(p, SOURCE_GIVEN, &source));
    PetscCheck(source != SOURCE_NONE, ProblemComm(p), PETSC_ERR_SUP,
               "This large problem has algebraic rows, but neither a Jacobian nor a sparsity pattern: give one, or use "
               "-ts_type bdf -snes_mf");
  } else if (r->revert < source) source = r->revert, due = PETSC_TRUE;
  worth = source <= SOURCE_IMPLICIT || !e->adaptive ? Stiff : e->phi->shift.pencil.size > PROBLEM_SMALL ? 0.3 : 0.01;
  /* What the last step saw at its end is taken to hold still, if this one can be rejected should it not */
  if (e->h > 0) misfit.missing *= ts->time_step / e->h;
  if (due || (source == SOURCE_GIVEN && state != r->state)) PetscCall(Take(ts, source, &misfit, &changed));
  else if (rejected || !e->adaptive || ts->steprestart || ts->steprollback || Unsafe(e, &misfit))
    PetscCall(ProbeStart(ts, &misfit));
  PetscCall(PhiAnalyze(e->phi));
  r->state  = state;
  r->revert = SOURCE_NONE;
  r->wait   = PetscMax(r->wait, LeastWait(e));

  if (source != SOURCE_GIVEN && r->fallback == SOURCE_NONE && misfit.missing > worth &&
      (rejected ? 2 : 1) * r->age >= r->wait)
    PetscCall(Trial(ts, &misfit));
  PetscCall(MakeSafe(ts, &misfit));
  PetscCall(ProblemCheckIndex(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}
