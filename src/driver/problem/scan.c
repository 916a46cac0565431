/*
  Where the parts of the equations that depend only on the time switch or peak. They are sampled all over the run. A switch is
  then found by bisection, and a peak by trisection.

  A step that ends on a peak cannot miss it. So peaks are sought in every part, however it is combined with others later:
  that of (t - 10)^2 finds a pulse in space and time, and that of the square of a function's argument the middle of a ramp.
*/
#include "problem.h"

enum { SAMPLES = 1 << 21, BATCH = 512, MOST_STOPS = 200000, TRISECTIONS = 60 };
static const double Rounding = 1e-10; /* of a signal's size: a smaller fall does not make a peak */

/* The search for the next peak of one signal */
typedef struct {
  double sign; /* 1 while it rises, -1 while it falls, and 0 at first */
  double best, time;
} Trend;

typedef struct {
  Scope   *scope;
  int     *node; /* the branches, which are constant between switches, and then the signals */
  int      branches, signals;
  double   spacing;
  double   step, unresolved; /* the fixed step, or 0; the time of a peak that is narrower, or NaN */
  Stop    *found[2];         /* switches and peaks */
  PetscInt count[2];
} Scan;

enum { SWITCHES, PEAKS };

static double ValueAt(const Scan *s, int node, double t)
{
  ScopeMove(s->scope, t, NULL, NULL);
  return ScopeEvaluateNode(s->scope, node);
}

static PetscBool Differ(double a, double b)
{
  return (PetscBool)(a != b && !(isnan(a) && isnan(b)));
}

static PetscBool SwitchesBetween(const Scan *s, double from, double to)
{
  for (int k = 0; k < s->branches; k++)
    if (Differ(ValueAt(s, s->node[k], from), ValueAt(s, s->node[k], to))) return PETSC_TRUE;
  return PETSC_FALSE;
}

static void FindSwitches(Scan *s, double from, double to)
{
  while (s->count[SWITCHES] < MOST_STOPS && SwitchesBetween(s, from, to)) {
    Stop stop = {from, to};

    for (double middle; (middle = stop.time / 2 + stop.after / 2) > stop.time && middle < stop.after;)
      *(SwitchesBetween(s, from, middle) ? &stop.after : &stop.time) = middle;
    s->found[SWITCHES][s->count[SWITCHES]++] = stop;
    from                                     = stop.after;
  }
}

static void AddPeak(Scan *s, int node, const Trend *trend)
{
  double low = trend->time - s->spacing, high = trend->time + s->spacing;

  if (s->count[PEAKS] == MOST_STOPS) return;
  for (int k = 0; k < TRISECTIONS; k++) {
    const double left = low + (high - low) / 3, right = high - (high - low) / 3;

    if (trend->sign * ValueAt(s, node, left) < trend->sign * ValueAt(s, node, right)) low = left;
    else high = right;
  }
  if (!(trend->sign * ValueAt(s, node, low) >= trend->sign * trend->best)) low = trend->time;
  s->found[PEAKS][s->count[PEAKS]++] = (Stop){low, low};
  if (isnan(s->unresolved) &&
      2 * fmax(fabs(ValueAt(s, node, low - s->step / 2)), fabs(ValueAt(s, node, low + s->step / 2))) <
          fabs(ValueAt(s, node, low)))
    s->unresolved = low;
}

static void Follow(Scan *s, int node, Trend *trend, double t, double x)
{
  const double change = x - trend->best;

  if (trend->sign * change > 0 || isnan(trend->best)) trend->best = x, trend->time = t;
  else if (fabs(change) > Rounding * fabs(trend->best)) {
    if (trend->sign != 0) AddPeak(s, node, trend);
    *trend = (Trend){change > 0 ? 1 : -1, x, t};
  }
}

static PetscErrorCode SampleParts(Scan *s, double start)
{
  const int    n = s->branches + s->signals;
  Kernel       kernel;
  Trend       *trend;
  PetscScalar *x;
  double       times[BATCH + 1];
  Leaves       leaves = {.times = times};

  PetscFunctionBegin;
  PetscCall(KernelCreate(&s->scope->graph, n, s->node, &kernel));
  PetscCall(PetscMalloc2(n, &trend, (size_t)n * (BATCH + 1), &x));
  for (int k = 0; k < n; k++) trend[k] = (Trend){0, NAN, start};
  for (int first = 0; first < SAMPLES; first += BATCH) {
    for (int i = 0; i <= BATCH; i++) times[i] = start + (first + i) * s->spacing;
    KernelRun(&kernel, &leaves, BATCH + 1, x);
    for (int i = 0; i < BATCH; i++) {
      const PetscScalar *now      = x + (size_t)i * n;
      PetscBool          switches = PETSC_FALSE;

      for (int k = 0; k < s->branches && !switches; k++)
        switches = Differ(PetscRealPart(now[k]), PetscRealPart(now[n + k]));
      if (switches) FindSwitches(s, times[i], times[i + 1]);
      for (int k = s->branches; k < n; k++) Follow(s, s->node[k], &trend[k], times[i], PetscRealPart(now[k]));
    }
  }
  PetscCall(PetscFree2(trend, x));
  KernelDestroy(&kernel);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An operation that is linear in its one varying argument has just the peaks of that */
static PetscBool MayPeak(const Graph *g, const Node *node)
{
  if (node->op < OP_SELECT || node->op == OP_NEGATE || !(node->uses & USES_DRIFT)) return PETSC_FALSE;
  if (node->op < OP_ADD || node->op > OP_DIVIDE) return PETSC_TRUE;
  return (PetscBool)(g->node[node->arg[1]].uses && (g->node[node->arg[0]].uses || node->op == OP_DIVIDE));
}

static PetscErrorCode ListParts(const Model *model, Scan *s)
{
  Graph *g = &model->scope->graph;
  int    count, *nodes;

  PetscFunctionBegin;
  PetscCall(ModelCollectNodes(model, &count, &nodes));
  PetscCall(PetscMalloc1(3 * count + 1, &s->node));
  for (int pass = 0, n = 0; pass < 2; pass++) {
    for (const int *i = nodes; i < nodes + count; i++) {
      const Node node = g->node[*i];

      if ((node.uses & ~(unsigned)USES_DRIFT) != USES_TIME) continue;
      if (!pass && Operations[node.op].branch) s->node[n++] = GraphBranch(g, *i);
      if (!pass || !MayPeak(g, &node)) continue;
      s->node[n++] = *i;
      if (node.op >= OP_FUNCTIONS && Operations[node.op].one)
        s->node[n++] = GraphOperate(g, OP_MULTIPLY, node.arg[0], node.arg[0], -1);
    }
    *(pass ? &s->signals : &s->branches) = n - s->branches;
  }
  PetscCall(PetscFree(nodes));
  PetscCall(GraphCheck(g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int CompareStops(const void *a, const void *b)
{
  const double s = ((const Stop *)a)->time, t = ((const Stop *)b)->time;

  return (s > t) - (s < t);
}

/* Switches that differ by rounding become one. A peak gives way to any stop within a small part of the spacing. */
static void Merge(double near, PetscInt n, Stops *stops)
{
  qsort(stops->stop, n, sizeof(Stop), CompareStops);
  for (PetscInt k = 0; k < n; k++) {
    const Stop stop = stops->stop[k];
    Stop      *last = stops->stop + PetscMax(stops->count - 1, 0);

    if (!stops->count ||
        StopsIsLater(stops, stop.time, last->after + (StopIsSwitch(&stop) && StopIsSwitch(last) ? 0 : near)))
      stops->stop[stops->count++] = stop;
    else if (StopIsSwitch(&stop)) *last = (Stop){StopIsSwitch(last) ? last->time : stop.time, stop.after};
  }
}

/* Fills the list of stops; fixed steps get none at peaks. Not collective: every rank finds the same. */
PetscErrorCode ScanForStops(const Model *model, PetscReal start, PetscReal end, Stops *stops)
{
  Scan s = {.scope = model->scope, .spacing = (end - start) / SAMPLES, .step = stops->fixed_step, .unresolved = NAN};

  PetscFunctionBegin;
  PetscCall(ListParts(model, &s));
  PetscCall(PetscMalloc1(2 * MOST_STOPS, &stops->stop));
  s.found[SWITCHES] = stops->stop;
  s.found[PEAKS]    = stops->stop + MOST_STOPS;
  if (s.branches + s.signals) PetscCall(SampleParts(&s, start));
  if (!isnan(s.unresolved))
    Warn("%s: the equations have a peak at t = %.6g that is narrower than the fixed step; lower " EXPRK_OPTION_STEP
         ", or take adaptive steps",
         model->name, s.unresolved);
  if (s.step > 0) s.count[PEAKS] = 0;
  for (int kind = SWITCHES; kind <= PEAKS; kind++) {
    if (s.count[kind] < MOST_STOPS) continue;
    Warn("%s: the equations %s over %d times in this run, so steps do not end at each; if that includes short pulses, "
         "split the run with -checkpoint, or lower -ts_exprk_resolution",
         model->name, kind == PEAKS ? "peak" : "switch", MOST_STOPS);
    s.count[kind] = 0;
  }
  PetscCall(PetscArraymove(stops->stop + s.count[SWITCHES], s.found[PEAKS], s.count[PEAKS]));
  Merge(s.spacing / 8, s.count[SWITCHES] + s.count[PEAKS], stops);
  PetscCall(PetscFree(s.node));
  PetscFunctionReturn(PETSC_SUCCESS);
}
