/* The solution within a step, as polynomials that meet the tolerance. Each is used and then dropped. */
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal Safety = 0.7, LeastFactor = 0.1, MostFactor = 4; /* on the length of the next piece */
static const PetscReal Noise = 100;     /* tolerances: an error below this that a shorter piece keeps is the solver's */
static const PetscReal StageErrors = 4; /* tolerances: stages are less accurate than the solution */
static const PetscReal Exact       = 0.01; /* of the tolerance, for a time within its piece */
static const PetscReal Ticks       = 1e3; /* of the clock, in a piece whose nodes are moved to times that it can show */
enum { MOST_PIECES = 1000000 };

void PieceWeights(const Piece *piece, PetscReal t, PetscBool derivative, PetscScalar weights[PIECE_NODES])
{
  for (PetscInt i = 0; i < PIECE_NODES; i++) {
    PetscReal value = 1, slope = 0;

    for (PetscInt j = 0; j < PIECE_NODES; j++) {
      if (j == i) continue;
      slope = (slope * (t - piece->t[j]) + value) / (piece->t[i] - piece->t[j]);
      value *= (t - piece->t[j]) / (piece->t[i] - piece->t[j]);
    }
    weights[i] = derivative ? slope : value;
  }
}

PetscErrorCode PieceEvaluate(const Piece *piece, PetscReal t, PetscBool derivative, Vec u)
{
  PetscScalar weights[PIECE_NODES];

  PieceWeights(piece, t, derivative, weights);
  return ExprkCombine(u, PIECE_NODES, weights, piece->u);
}

/*
  If the time that the program is given is too far from t: the tick to a second one within the step, and the weight with
  which a value there makes up for that. Otherwise 0.
*/
PetscReal PieceNextTick(Sensitivity s, PetscReal t, PetscReal *weight)
{
  const PetscReal shown = ProblemShownTime(s->p, s->origin + t), lag = t - (shown - s->origin);
  const PetscReal apart = PetscMax(PetscAbsReal(lag), PETSC_MACHINE_EPSILON * PetscAbsReal(shown));
  const PetscReal other = shown + (2 * t < s->p->h ? apart : -apart);

  *weight = 0;
  if (PetscAbsReal(lag) <= Exact * s->rtol * (s->piece.end - s->piece.start) || 4 * apart > s->p->h) return 0;
  *weight = lag / (other - shown);
  return other - (s->origin + t);
}

/* From now on, times count from this one of the program's */
static void SetOrigin(Sensitivity s, PetscReal origin)
{
  const PetscReal shift = s->origin - origin;

  for (PetscInt i = 0; i < LATER_NODES; i++) s->later_t[i] += shift;
  for (PetscInt i = 0; i < PIECE_NODES; i++) s->J.series.nodes[i].t += shift;
  s->origin = origin;
}

/* They give how far the polynomial moves without its spare node, at most, half-way between the nodes of the piece */
void PieceErrorWeights(const Piece *piece, PetscScalar weights[PIECE_NODES])
{
  const PetscReal h       = piece->end - piece->start;
  PetscReal       largest = 0;

  for (PetscInt i = 0; i + 1 < PIECE_NODES && piece->t[i] < piece->end; i++) {
    PetscReal product = 1;

    for (PetscInt j = 0; j < PIECE_NODES; j++)
      if (j != piece->spare) product *= ((piece->t[i] + piece->t[i + 1]) / 2 - piece->t[j]) / h;
    largest = PetscMax(largest, PetscAbsReal(product));
  }
  for (PetscInt i = 0; i < PIECE_NODES; i++) {
    weights[i] = largest;
    for (PetscInt j = 0; j < PIECE_NODES; j++)
      if (j != i) weights[i] *= h / (piece->t[i] - piece->t[j]);
  }
}

/* In tolerances */
static PetscErrorCode Estimate(Sensitivity s, PetscInt spare, PetscReal *error)
{
  Piece      *piece = &s->piece;
  PetscScalar weights[PIECE_NODES];

  PetscFunctionBegin;
  piece->spare = spare;
  PieceErrorWeights(piece, weights);
  PetscCall(ExprkCombine(s->work[0], PIECE_NODES, weights, piece->u));
  PetscCall(VecPointwiseMaxAbs(s->work[1], piece->u[0], piece->u[PIECE_NODES / 2]));
  PetscCall(VecAXPY(s->work[0], 1, s->work[1]));
  PetscCall(ProblemDistance(s->p, s->work[0], s->work[1], s->ts->adapt->wnormtype, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Chebyshev's points, from the dense output of the step that is in the stages */
static PetscErrorCode Sample(Sensitivity s, PetscReal start, PetscReal end)
{
  Stages *stages = &SensitivityData(s)->stages;
  Piece  *piece  = &s->piece;

  PetscFunctionBegin;
  piece->start = start, piece->end = end;
  for (PetscInt i = 0; i < PIECE_NODES; i++) {
    const PetscReal part = (1 - PetscCosReal(PETSC_PI * (PetscReal)i / (PIECE_NODES - 1))) / 2;
    PetscReal       t    = i == PIECE_NODES - 1 ? end : start + part * (end - start);
    PetscBool       ok   = PETSC_TRUE;

    if (i > 0 && i < PIECE_NODES - 1 && end - start > Ticks * PETSC_MACHINE_EPSILON * PetscAbsReal(s->origin))
      t = Clock(s, t) - s->origin;
    piece->t[i] = t;
    if (t == 0) PetscCall(VecCopy(s->p->u, piece->u[i]));
    else if (Negligible(t, stages->h)) PetscCall(VecCopy(StagesSolution(stages), piece->u[i]));
    else PetscCall(StagesDenseOutput(stages, t / stages->h, piece->u[i], &ok));
    PetscCheck(ok, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED, "exprk could not interpolate at t = %g: %s",
               (double)Clock(s, t), PhiGetFailure(stages->phi));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Covers the part of the step in the stages that lies between two times of the program, from either of its ends */
static PetscErrorCode Cover(Sensitivity s, PetscReal start, PetscReal end, PetscBool backward, PieceFn use)
{
  PetscReal length = end - start, allowed = 1, refused = PETSC_MAX_REAL;

  PetscFunctionBegin;
  SetOrigin(s, s->p->t);
  start -= s->origin, end -= s->origin;
  s->piece.backward = backward;
  for (PetscInt count = 0; !Negligible(start, end); count++) {
    const PetscBool rest = (PetscBool)(length > Safety * (end - start));
    const PetscReal a = rest || !backward ? start : end - length, b = rest || backward ? end : start + length;
    PetscReal       error;

    PetscCheck(count < MOST_PIECES, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
               "exprk cannot resolve the solution near t = %g for its derivatives or integrals: use a larger -ts_atol "
               "or -ts_rtol",
               (double)Clock(s, a));
    PetscCall(Sample(s, a, b));
    PetscCall(Estimate(s, PIECE_NODES / 2, &error));
    if (error < Noise && error > refused / 2) allowed = PetscMax(allowed, 2 * error);
    length =
        (b - a) * PetscClipInterval(Safety * PetscPowReal(allowed / (error + PETSC_SMALL), 1.0 / (PIECE_NODES - 1)),
                                    LeastFactor, MostFactor);
    if (error > allowed && !Negligible(a, a + LeastFactor * length) && length > PETSC_MACHINE_EPSILON * s->p->h) {
      refused = error;
      length  = PetscMin(length, (b - a) / 2);
      continue;
    }
    if (error > allowed || allowed > 1) length = PetscMax(length, 2 * (b - a));
    refused = PETSC_MAX_REAL;
    s->pieces++;
    PetscCall(use(s));
    if (backward) end = a;
    else start = b;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An adaptive step from (t, u) towards `end`, of the length in ts->time_step at most. It ends at *reached. */
static PetscErrorCode Retake(Sensitivity s, PetscReal t, Vec u, PetscReal end, PetscReal *reached)
{
  TS_ExpRK       *e    = SensitivityData(s);
  const PetscReal left = end - t;
  PetscBool       sound;

  PetscFunctionBegin;
  s->retaken++;
  s->ts->time_step  = s->ts->time_step >= left ? left : PetscMin(s->ts->time_step, left / 2);
  e->check.adaptive = e->restart = PETSC_TRUE;
  PetscCall(ExpRKAdvance(s->ts, t, u, PETSC_TRUE, &sound));
  PetscCheck(!s->ts->reason, ProblemComm(s->p), PETSC_ERR_NOT_CONVERGED,
             "exprk cannot take the step from t = %g again for its derivatives: %s", (double)t, e->check.failure);
  e->restart = PETSC_TRUE;
  *reached   = Negligible(t + e->stages.h, end) ? end : t + e->stages.h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A part of the step that TSStep() has just taken, in the order of time */
PetscErrorCode PiecesOfLastStep(Sensitivity s, PetscReal start, PetscReal end, PieceFn use)
{
  TS_ExpRK *e       = SensitivityData(s);
  PetscReal reached = end;

  PetscFunctionBegin;
  if (!e->bridged) PetscCall(Cover(s, start, end, PETSC_FALSE, use));
  s->ts->time_step = e->stages.h;
  for (PetscReal t = e->start; e->bridged && !Negligible(t, end); t = reached) {
    PetscCall(Retake(s, t, t == e->start ? e->origin : StagesSolution(&e->stages), end, &reached));
    PetscCall(Cover(s, PetscMax(t, start), reached, PETSC_FALSE, use));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The start of the step, and its last two stages within it, which are the most accurate. Returns how many there are. */
static PetscInt GoodStages(Sensitivity s, PetscInt rows[3])
{
  const TSExpRKTableau *tableau = &ExpRKScheme(SensitivityData(s))->tableau;
  PetscInt              n       = 1;

  rows[0] = 0;
  for (PetscInt i = tableau->stages - 1; i > 0 && n < 3 && !s->replayed; i--)
    if (tableau->c[i] > 0 && tableau->c[i] < 1 && tableau->c[i] != tableau->c[rows[n - 1]]) rows[n++] = i;
  if (n == 3 && tableau->c[rows[1]] > tableau->c[rows[2]]) {
    const PetscInt first = rows[2];

    rows[2] = rows[1], rows[1] = first;
  }
  return n;
}

/*
  Where u is smooth on the scale of the steps, the stages of this one and of the next give it at no cost. They then
  become the later values for the step before.
*/
static PetscErrorCode FromStages(Sensitivity s, PetscReal h, PetscBool whole, PetscBool *good)
{
  TS_ExpRK        *e     = SensitivityData(s);
  const PetscReal *c     = ExpRKScheme(e)->tableau.c;
  Piece           *piece = &s->piece;
  PetscInt         rows[3];
  PetscInt         n          = whole ? GoodStages(s, rows) : (rows[0] = 0, 1), count;
  PetscReal        error      = PETSC_MAX_REAL;
  PetscBool        subdivided = PETSC_FALSE;
  Vec             *U;

  PetscFunctionBegin;
  U = s->p->shown[0] ? e->stages.shown : e->stages.U;
  /* A step that was made of shorter ones has stored its start in place of each stage */
  if (n > 1) PetscCall(VecEqual(U[0], U[rows[1]], &subdivided));
  if (subdivided) n = 1;
  count = PetscMin(n + s->nlater, PIECE_NODES);
  for (PetscInt i = 0; i < count; i++) {
    piece->t[i] = i < n ? c[rows[i]] * h : s->later_t[i - n];
    PetscCall(i < n ? ProblemImport(s->p, U[rows[i]], 0, 1, piece->u[i]) : VecCopy(s->later[i - n], piece->u[i]));
  }
  s->nlater = PetscMin(count, LATER_NODES);
  for (PetscInt i = 0; i < s->nlater; i++) {
    s->later_t[i] = piece->t[i];
    PetscCall(VecCopy(piece->u[i], s->later[i]));
  }
  piece->start = 0, piece->end = h;
  piece->backward = PETSC_TRUE;
  *good           = (PetscBool)(count == PIECE_NODES && n == 3 && piece->t[count - 1] - h > LeastFactor * h &&
                      h > LeastFactor * (piece->t[count - 1] - h));
  if (*good) PetscCall(Estimate(s, PIECE_NODES - 1, &error));
  *good = (PetscBool)(error <= StageErrors);
  if (!*good) PetscFunctionReturn(PETSC_SUCCESS);
  ProblemSetStart(s->p, s->origin, h);
  PetscCall(ProblemCall(s->p, Clock(s, piece->t[1]), piece->u[1], NULL, s->work[0]));
  PetscCall(ProblemCheckMass(s->p, (Point){Clock(s, piece->t[1]), 1, piece->u[1], s->work[0], NULL}, h, good));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct _n_Checkpoint {
  PetscReal             t;
  Vec                   u;
  struct _n_Checkpoint *earlier;
} * Checkpoint;

static PetscErrorCode Push(Checkpoint *top, PetscReal t, Vec u)
{
  Checkpoint c;

  PetscFunctionBegin;
  PetscCall(PetscNew(&c));
  c->t = t, c->earlier = *top;
  *top = c;
  PetscCall(VecDuplicate(u, &c->u));
  PetscCall(VecCopy(u, c->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Pop(Checkpoint *top)
{
  Checkpoint c = *top;

  PetscFunctionBegin;
  *top = c->earlier;
  PetscCall(VecDestroy(&c->u));
  PetscCall(PetscFree(c));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If one adaptive step does not get across, the earlier ones are taken a second time when their turn comes */
static PetscErrorCode Unwind(Sensitivity s, Checkpoint *top, PetscReal end, PieceFn use)
{
  PetscFunctionBegin;
  s->ts->time_step = PETSC_MAX_REAL;
  while (*top) {
    const PetscReal t       = (*top)->t;
    PetscReal       reached = end;

    if (!Negligible(t, end)) PetscCall(Retake(s, t, (*top)->u, end, &reached));
    if (reached < end) {
      PetscCall(Push(top, reached, StagesSolution(&SensitivityData(s)->stages)));
      continue;
    }
    PetscCall(Cover(s, t, end, PETSC_TRUE, use));
    PetscCall(Pop(top));
    end              = t;
    s->ts->time_step = PETSC_MAX_REAL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step whose stages the trajectory has loaded, or its first part, against the order of time */
PetscErrorCode PiecesBackward(Sensitivity s, PetscReal start, PetscReal end, PetscBool whole, PieceFn use)
{
  Checkpoint     top = NULL;
  PetscBool      good;
  PetscErrorCode code;

  PetscFunctionBegin;
  SetOrigin(s, start);
  PetscCall(FromStages(s, end - start, whole, &good));
  if (good) {
    s->pieces++;
    PetscCall(use(s));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Push(&top, start, s->later[0]));
  code = Unwind(s, &top, end, use);
  while (top) PetscCall(Pop(&top));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}
