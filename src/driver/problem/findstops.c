/*
  Finds the times at which the equations have a discontinuity, a kink or a peak, so that steps can end there. Only
  subexpressions that depend on t alone are examined. They are sampled uniformly over the run. A discontinuity or kink
  is then located by bisection, and a peak by ternary search.

  A step that ends on a peak cannot miss it. So the extrema of every such subexpression count as peaks, however it is
  combined with others: that of (t - 10)^2 locates a pulse in space and time. The square of a function's argument is
  examined too, since its minimum is the middle of a ramp such as tanh(t - 10).
*/
#include "problem.h"

/* The number of samples in a run; two of them fall into any feature that lasts a millionth of it */
enum { TIME_SAMPLES = 1 << 21 };
/* The samples that one kernel call evaluates, so that its results stay in the cache */
enum { SAMPLES_PER_BATCH = 512 };
/* With this many stops of one kind, none of that kind is used, since they would dominate the cost of the run */
enum { MAX_STOPS = 200000 };
/* Each iteration keeps two thirds of the bracket, so this many locate a peak to rounding */
enum { TERNARY_SEARCH_ITERATIONS = 60 };
/* A reversal by less than this fraction of the value is taken for rounding error, and not for a peak */
static const double PeakRtol = 1e-10;

/* The state of the search for the next extremum of one signal */
typedef struct {
  double sign;  /* 1 while the signal rises, -1 while it falls, and 0 at first */
  double value; /* the most extreme value since the last reversal */
  double time;  /* of that value */
} Extremum;

typedef struct {
  Stop    *stop;
  PetscInt count;
} StopList;

typedef struct {
  Scope   *scope;
  int     *node;            /* the branch indicators, followed by the signals */
  int      nbranches;       /* a branch indicator is constant except at a discontinuity or a kink */
  int      nsignals;        /* a signal is a subexpression whose extrema are peaks */
  double   spacing;         /* of the samples */
  double   fixed_step;      /* or 0 if steps are adaptive */
  double   unresolved_peak; /* the time of the first peak that is narrower than the fixed step, or NaN */
  StopList discontinuities, peaks;
} Search;

static double ValueAt(const Search *s, int node, double t)
{
  ScopeMove(s->scope, t, NULL, NULL);
  return ScopeEvaluateNode(s->scope, node);
}

/* Two NaNs count as equal */
static PetscBool Differ(double a, double b)
{
  return (PetscBool)(a != b && !(isnan(a) && isnan(b)));
}

static PetscBool BranchesDiffer(const Search *s, double from, double to)
{
  for (int k = 0; k < s->nbranches; k++)
    if (Differ(ValueAt(s, s->node[k], from), ValueAt(s, s->node[k], to))) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Brackets each change of a branch between two samples by a pair of adjacent floating-point numbers */
static void AddDiscontinuities(Search *s, double from, double to)
{
  StopList *list = &s->discontinuities;

  while (list->count < MAX_STOPS && BranchesDiffer(s, from, to)) {
    Stop   stop   = {from, to};
    double middle = from / 2 + to / 2;

    while (middle > stop.time && middle < stop.after) {
      if (BranchesDiffer(s, from, middle)) stop.after = middle;
      else stop.time = middle;
      middle = stop.time / 2 + stop.after / 2;
    }
    list->stop[list->count++] = stop;
    from                      = stop.after;
  }
}

/* Refines an extremum of the samples. It is unresolved if the signal has halved at half a fixed step on both sides. */
static void AddPeak(Search *s, int node, const Extremum *extremum)
{
  double low = extremum->time - s->spacing, high = extremum->time + s->spacing, flank;

  if (s->peaks.count == MAX_STOPS) return;
  for (int k = 0; k < TERNARY_SEARCH_ITERATIONS; k++) {
    const double left = low + (high - low) / 3, right = high - (high - low) / 3;

    if (extremum->sign * ValueAt(s, node, left) < extremum->sign * ValueAt(s, node, right)) low = left;
    else high = right;
  }
  if (!(extremum->sign * ValueAt(s, node, low) >= extremum->sign * extremum->value)) low = extremum->time;
  s->peaks.stop[s->peaks.count++] = (Stop){low, low};
  if (!isnan(s->unresolved_peak)) return;
  flank = fmax(fabs(ValueAt(s, node, low - s->fixed_step / 2)), fabs(ValueAt(s, node, low + s->fixed_step / 2)));
  if (2 * flank < fabs(ValueAt(s, node, low))) s->unresolved_peak = low;
}

/* Takes the next sample x of a signal, and records a peak if the signal has reversed */
static void TrackExtremum(Search *s, int node, Extremum *extremum, double t, double x)
{
  const double change = x - extremum->value;

  if (extremum->sign * change > 0 || isnan(extremum->value)) {
    extremum->value = x;
    extremum->time  = t;
  } else if (fabs(change) > PeakRtol * fabs(extremum->value)) {
    if (extremum->sign != 0) AddPeak(s, node, extremum);
    *extremum = (Extremum){change > 0 ? 1 : -1, x, t};
  }
}

static PetscErrorCode SampleRun(Search *s, double start)
{
  const int    n = s->nbranches + s->nsignals;
  Kernel       kernel;
  Extremum    *extrema;
  PetscScalar *x;
  double       times[SAMPLES_PER_BATCH + 1];
  Leaves       leaves = {.times = times};

  PetscFunctionBegin;
  PetscCall(KernelCreate(&s->scope->graph, n, s->node, &kernel));
  PetscCall(PetscMalloc2(n, &extrema, (size_t)n * (SAMPLES_PER_BATCH + 1), &x));
  for (int k = 0; k < n; k++) extrema[k] = (Extremum){0, NAN, start};
  for (int first = 0; first < TIME_SAMPLES; first += SAMPLES_PER_BATCH) {
    for (int i = 0; i <= SAMPLES_PER_BATCH; i++) times[i] = start + (first + i) * s->spacing;
    KernelRun(&kernel, &leaves, SAMPLES_PER_BATCH + 1, x);
    for (int i = 0; i < SAMPLES_PER_BATCH; i++) {
      const PetscScalar *now = x + (size_t)i * n, *next = now + n;
      PetscBool          changes = PETSC_FALSE;

      for (int k = 0; k < s->nbranches && !changes; k++)
        changes = Differ(PetscRealPart(now[k]), PetscRealPart(next[k]));
      if (changes) AddDiscontinuities(s, times[i], times[i + 1]);
      for (int k = s->nbranches; k < n; k++) TrackExtremum(s, s->node[k], &extrema[k], times[i], PetscRealPart(now[k]));
    }
  }
  PetscCall(PetscFree2(extrema, x));
  KernelDestroy(&kernel);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool DependsOnlyOnTime(const Node *node)
{
  return (PetscBool)((node->uses & ~(unsigned)USES_CONTINUOUS_TIME) == USES_TIME);
}

/*
  False for a leaf, a piecewise constant node, or an affine function of one argument, which has that argument's peaks
*/
static PetscBool MayHaveOwnPeaks(const Graph *g, const Node *node)
{
  if (node->op < OP_SELECT || node->op == OP_NEGATE || !(node->uses & USES_CONTINUOUS_TIME)) return PETSC_FALSE;
  if (node->op < OP_ADD || node->op > OP_DIVIDE) return PETSC_TRUE;
  return (PetscBool)(g->node[node->arg[1]].uses && (g->node[node->arg[0]].uses || node->op == OP_DIVIDE));
}

/* Lists the branch indicators and the signals, and adds to the graph those that it lacks */
static PetscErrorCode ListSampledNodes(const Model *model, Search *s)
{
  Graph *g = &model->scope->graph;
  int    count, *nodes, n = 0;

  PetscFunctionBegin;
  PetscCall(ModelCollectNodes(model, &count, &nodes));
  PetscCall(PetscMalloc1(3 * count + 1, &s->node));
  for (int k = 0; k < count; k++) {
    const Node node = g->node[nodes[k]];

    if (DependsOnlyOnTime(&node) && Operations[node.op].branch) s->node[n++] = GraphBranch(g, nodes[k]);
  }
  s->nbranches = n;
  for (int k = 0; k < count; k++) {
    const Node node = g->node[nodes[k]];

    if (!DependsOnlyOnTime(&node) || !MayHaveOwnPeaks(g, &node)) continue;
    s->node[n++] = nodes[k];
    if (node.op >= OP_FUNCTIONS && Operations[node.op].one)
      s->node[n++] = GraphOperate(g, OP_MULTIPLY, node.arg[0], node.arg[0], -1);
  }
  s->nsignals = n - s->nbranches;
  PetscCall(PetscFree(nodes));
  PetscCall(GraphCheck(g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int CompareStops(const void *a, const void *b)
{
  const double s = ((const Stop *)a)->time, t = ((const Stop *)b)->time;

  return (s > t) - (s < t);
}

/* Sorts the n stops. Discontinuities that differ by rounding become one, and a peak near another stop is dropped. */
static void MergeStops(double min_peak_distance, PetscInt n, Stops *stops)
{
  qsort(stops->stop, n, sizeof(Stop), CompareStops);
  for (PetscInt k = 0; k < n; k++) {
    const Stop   stop     = stops->stop[k];
    Stop        *last     = stops->stop + PetscMax(stops->count - 1, 0);
    const double distance = StopIsDiscontinuity(&stop) && StopIsDiscontinuity(last) ? 0 : min_peak_distance;

    if (!stops->count || StopsIsLater(stops, stop.time, last->after + distance)) stops->stop[stops->count++] = stop;
    else if (StopIsDiscontinuity(&stop)) *last = (Stop){StopIsDiscontinuity(last) ? last->time : stop.time, stop.after};
  }
}

/* Empties a list that has overflowed. The verb says what the equations do at its stops. */
static void DropIfFull(const Model *model, const char verb[], StopList *list)
{
  if (list->count < MAX_STOPS) return;
  Warn("%s: the equations %s over %d times in this run, so steps do not end at each; if that includes short pulses, "
       "split the run with -checkpoint, or lower -ts_exprk_resolution",
       model->name, verb, MAX_STOPS);
  list->count = 0;
}

/* Fills the list of stops. Fixed steps get none at peaks. Not collective: every rank finds the same. */
PetscErrorCode FindStops(const Model *model, PetscReal start, PetscReal end, Stops *stops)
{
  Search s = {.scope           = model->scope,
              .spacing         = (end - start) / TIME_SAMPLES,
              .fixed_step      = stops->fixed_step,
              .unresolved_peak = NAN};

  PetscFunctionBegin;
  PetscCall(ListSampledNodes(model, &s));
  PetscCall(PetscMalloc1(2 * MAX_STOPS, &stops->stop));
  s.discontinuities.stop = stops->stop;
  s.peaks.stop           = stops->stop + MAX_STOPS;
  if (s.nbranches + s.nsignals) PetscCall(SampleRun(&s, start));
  if (!isnan(s.unresolved_peak))
    Warn("%s: the equations have a peak at t = %.6g that is narrower than the fixed step; lower " EXPRK_OPTION_STEP
         ", or take adaptive steps",
         model->name, s.unresolved_peak);
  if (s.fixed_step > 0) s.peaks.count = 0;
  DropIfFull(model, "switch", &s.discontinuities);
  DropIfFull(model, "peak", &s.peaks);
  PetscCall(PetscArraymove(stops->stop + s.discontinuities.count, s.peaks.stop, s.peaks.count));
  MergeStops(s.spacing / 8, s.discontinuities.count + s.peaks.count, stops);
  PetscCall(PetscFree(s.node));
  PetscFunctionReturn(PETSC_SUCCESS);
}
