/*
  The true Jacobian along a piece. Any A gives the right solution, but only this gives its derivatives; so the program's
  is compared with its function, and gives way to differences if it is missing or wrong.
*/
#include "ts/sensitivity/sensitivityimpl.h"

static const PetscReal Increment = 1e-5; /* of the probe */
static const PetscReal Beside    = 7;    /* increments, which is past the differences */
static const PetscReal Doubt     = 10; /* a Jacobian may miss a difference by this many times the difference's error, */
static const PetscReal Rounding  = 1e-9;   /* and by this part of it and of f */
static const PetscReal Differenced = 1e-5; /* the same for a Jacobian by differences, whose pattern may lack entries */
static const PetscReal Departure   = 30; /* tolerances: what interpolating J may change in a solution over the piece */
static const PetscReal DifferenceNoise = 1e-8; /* of a differenced J: no evaluation would be better than the series */
enum { VERIFY_EVERY = 5, TRIES_BESIDE = 4 };

/* In units of the unknowns */
static PetscErrorCode Size(Problem *p, Vec x, PetscReal *size)
{
  PetscFunctionBegin;
  PetscCall(ExprkDivide(p->work[0], x, p->sizes));
  PetscCall(ProgramDropIdle(p, p->work[0]));
  PetscCall(ExprkNorm(p->work[0], size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
  How far the slot is from f's derivative at (t, s->u), beyond what differences explain. They are two one-sided ones of
  second order, whose distance shows truncation, rounding and kinks alike.
*/
static PetscErrorCode Verify(Sensitivity s, PetscReal t, const Slot *slot, PetscReal *excess)
{
  const PetscScalar fine[3]  = {-1.5 / Increment, 2 / Increment, -0.5 / Increment};
  const PetscScalar apart[4] = {-0.75 / Increment, 2 / Increment, -1.5 / Increment, 0.25 / Increment};
  const PetscReal   nodes[4] = {0, Increment, 2 * Increment, 4 * Increment};
  Problem          *p        = s->p;
  Vec              *r = s->work, x = s->work[4];
  PetscReal         function, error, product, miss, probe;
  PetscBool         served = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 4; k++) {
    PetscCall(VecWAXPY(x, nodes[k], p->z, s->u));
    PetscCall(ProblemCallOnce(p, Clock(s, t), x, NULL, r[k]));
  }
  PetscCall(Size(p, r[0], &function));
  PetscCall(ExprkCombine(x, 4, apart, r));
  PetscCall(Size(p, x, &error));
  PetscCall(ExprkCombine(x, 3, fine, r));
  PetscCall(Size(p, x, &product));
  PetscCall(s->J.kind == JACOBIAN_SHELLS ? ProgramApplyShells(s, t, PETSC_FALSE, p->z, r[0], &served)
                                         : MatMult(slot->matrix, p->z, r[0]));
  PetscCall(VecAXPY(x, s->J.kind == JACOBIAN_SHELLS ? 1 : slot->sign, r[0]));
  PetscCall(Size(p, x, &miss));
  PetscCall(Size(p, p->z, &probe));
  if (!PetscIsInfOrNanReal(product)) s->J.norm = probe > 0 ? product / probe : 0;
  *excess =
      PetscIsInfOrNanReal(error)
          ? 0
          : miss - Doubt * error - (s->J.kind == JACOBIAN_DIFFERENCES ? Differenced : Rounding) * (product + function);
  if (!served || PetscIsInfOrNanReal(*excess)) *excess = PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a kink of f, the differences may show the slope of one side and the Jacobian that of the other. So it gets further tries. */
static PetscErrorCode VerifyBeside(Sensitivity s, PetscReal t, Slot *slot, PetscReal *excess)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(s->u, s->rate));
  for (PetscInt k = 0; k<TRIES_BESIDE && * excess> 0; k++) {
    PetscCall(VecAXPY(s->u, Beside * Increment, s->p->z));
    PetscCall(ProgramJacobian(s, t, slot));
    PetscCall(Verify(s, t, slot, excess));
  }
  PetscCall(VecCopy(s->rate, s->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the program, unless that proves wrong */
static PetscErrorCode EvaluateShown(Sensitivity s, PetscReal t, Slot *slot)
{
  PetscReal excess;

  PetscFunctionBegin;
  PetscCall(ProgramJacobian(s, t, slot));
  /* Any switch in f can bring entries that a pattern lacks */
  if (++s->J.unverified < VERIFY_EVERY && (s->J.kind != JACOBIAN_DIFFERENCES || !s->p->pattern || s->J.noisy))
    PetscFunctionReturn(PETSC_SUCCESS);
  s->J.unverified = 0;
  PetscCall(Verify(s, t, slot, &excess));
  if (excess <= 0) s->J.noisy = PETSC_FALSE;
  if (excess <= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VerifyBeside(s, t, slot, &excess));
  if (excess > 0 && s->J.kind == JACOBIAN_DIFFERENCES) s->J.incomplete = PETSC_TRUE;
  else if (excess > 0) {
    PetscCall(PetscInfo(s->ts, "The Jacobian is not that of f at t = %g; derivatives use differences\n",
                        (double)Clock(s, t)));
    s->J.kind       = JACOBIAN_DIFFERENCES;
    s->J.unverified = VERIFY_EVERY;
  }
  PetscCall(ProgramJacobian(s, t, slot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At the time t itself, even if the program's clock cannot show that */
static PetscErrorCode Evaluate(Sensitivity s, PetscReal t, Slot *slot)
{
  Slot     *other = &s->J.other;
  PetscReal weight;
  Mat       sum;

  PetscFunctionBegin;
  PetscCall(EvaluateShown(s, t, slot));
  if (s->J.kind == JACOBIAN_SHELLS) PetscFunctionReturn(PETSC_SUCCESS);
  s->tick = PieceNextTick(s, t, &weight);
  if (s->tick == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProgramJacobian(s, t, other));
  s->tick = 0;
  PetscCall(SparseSum(1 - weight, slot->matrix, weight * other->sign / slot->sign, other->matrix, &sum));
  PetscCall(MatDestroy(&slot->matrix));
  slot->matrix = sum, slot->origin = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Those that the piece before has left are kept. *complete is false if the kind of Jacobian has changed meanwhile. */
static PetscErrorCode EvaluateNodes(Sensitivity s, PetscBool *complete)
{
  const JacobianKind kind  = s->J.kind;
  Slot              *nodes = s->J.series.nodes;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < PIECE_NODES; i++)
    for (PetscInt j = 0; j < PIECE_NODES && s->J.interpolated; j++) {
      const Slot other = nodes[j];

      if (other.t == s->piece.t[i] && nodes[i].t != other.t) nodes[j] = nodes[i], nodes[i] = other;
    }
  for (PetscInt i = 0; i < PIECE_NODES && s->J.kind == kind; i++) {
    /* A node on the border is taken anew if an event may have changed the equation there */
    if (s->J.interpolated && nodes[i].t == s->piece.t[i] && (!s->ts->event || nodes[i].t > s->piece.end)) continue;
    PetscCall(VecCopy(s->piece.u[i], s->u));
    PetscCall(Evaluate(s, s->piece.t[i], &nodes[i]));
  }
  *complete = (PetscBool)(s->J.kind == kind);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Interpolate(Sensitivity s, PetscReal t)
{
  PetscScalar weights[PIECE_NODES];

  PetscFunctionBegin;
  if (t == s->J.series.sum.t) PetscFunctionReturn(PETSC_SUCCESS);
  PieceWeights(&s->piece, t, PETSC_FALSE, weights);
  PetscCall(SeriesCombine(&s->J.series, weights));
  s->J.series.sum.t = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The series must have converged, and must agree with f between the nodes, where a short feature may lie */
static PetscErrorCode TestSeries(Sensitivity s, PetscBool *good)
{
  const Piece    *piece   = &s->piece;
  const PetscReal length  = piece->end - piece->start;
  const PetscInt  samples = (PetscInt)PetscCeilReal(PetscMin(length / s->spacing, 1e6) + PETSC_SMALL);
  Problem        *p       = s->p;
  Series         *series  = &s->J.series;
  PetscScalar     weights[PIECE_NODES];
  PetscReal       allowed, error, product;

  PetscFunctionBegin;
  PetscCall(p->M ? MatMult(p->M, p->z, s->work[0]) : VecCopy(p->z, s->work[0]));
  PetscCall(Size(p, s->work[0], &allowed));
  allowed *= Departure * s->rtol / length;
  PetscCall(MatMult(series->sum.matrix, p->z, s->work[0]));
  PetscCall(Size(p, s->work[0], &product));
  allowed += (s->J.kind == JACOBIAN_DIFFERENCES ? DifferenceNoise : 10 * PETSC_MACHINE_EPSILON) * product;
  PieceErrorWeights(piece, weights);
  PetscCall(SeriesCombine(series, weights));
  series->sum.t = PETSC_MIN_REAL;
  PetscCall(MatMult(series->sum.matrix, p->z, s->work[1]));
  PetscCall(VecAXPY(s->work[1], -1, s->work[0]));
  PetscCall(Size(p, s->work[1], &error));
  for (PetscInt k = 0; k < samples && error <= allowed; k++) {
    const PetscReal wanted = piece->start + ((PetscReal)k + 0.4) * length / (PetscReal)samples;
    const PetscReal t      = PetscClipInterval(Clock(s, wanted) - s->origin, piece->start, piece->end);

    PetscCall(Interpolate(s, t));
    PetscCall(PieceEvaluate(piece, t, PETSC_FALSE, s->u));
    PetscCall(Verify(s, t, &series->sum, &error));
  }
  *good = (PetscBool)(error <= allowed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a new piece */
PetscErrorCode JacobianSetUp(Sensitivity s)
{
  Jacobians  *J    = &s->J;
  PetscBool   good = (PetscBool)(J->kind != JACOBIAN_SHELLS);
  const Slot *slot;

  PetscFunctionBegin;
  J->last.sign  = 0;
  J->unverified = VERIFY_EVERY - 1;
  for (PetscBool complete = PETSC_FALSE; good && !complete; good = (PetscBool)(J->kind != JACOBIAN_SHELLS)) {
    PetscCall(EvaluateNodes(s, &complete));
    J->interpolated = PETSC_FALSE;
  }
  if (good) PetscCall(SeriesSetUp(&J->series));
  if (good) PetscCall(TestSeries(s, &good));
  J->interpolated = good;
  J->unverified   = VERIFY_EVERY;
  if (good) s->smooth++;
  else PetscCall(JacobianGet(s, (s->piece.start + s->piece.end) / 2, &slot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* J at a time in the piece. It has no matrix if the kind is JACOBIAN_SHELLS, and then s->u is the state there. */
PetscErrorCode JacobianGet(Sensitivity s, PetscReal t, const Slot **slot)
{
  Jacobians *J = &s->J;

  PetscFunctionBegin;
  *slot = J->interpolated ? &J->series.sum : &J->last;
  if (J->interpolated) PetscCall(Interpolate(s, t));
  else if (J->last.sign == 0 || J->last.t != t) {
    PetscCall(PieceEvaluate(&s->piece, t, PETSC_FALSE, s->u));
    PetscCall(Evaluate(s, t, &J->last));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode JacobianApply(Sensitivity s, PetscReal t, PetscBool transpose, Vec x, Vec y)
{
  const Slot *slot;

  PetscFunctionBegin;
  PetscCall(JacobianGet(s, t, &slot));
  if (s->J.kind != JACOBIAN_SHELLS) {
    PetscCall(transpose ? MatMultTranspose(slot->matrix, x, y) : MatMult(slot->matrix, x, y));
    PetscCall(VecScale(y, slot->sign));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecCopy(x, s->work[0]));
  if (transpose) PetscCall(ProgramDropIdle(s->p, s->work[0]));
  PetscCall(ProgramApplyShells(s, t, transpose, s->work[0], y, NULL));
  if (!transpose) PetscCall(ProgramDropIdle(s->p, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
