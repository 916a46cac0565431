/* Observables over time, as the rows of one CSV file; and the test for a steady state */
#include <errno.h>
#include <unistd.h>
#include "output.h"

/* A steady state needs this many slow steps in a row, so that one step across a turning point does not count as one */
#define STEADY_STEPS 2

PetscErrorCode ObserverFromOptions(const Settings *s, Observer *o)
{
  PetscInt count;

  PetscFunctionBegin;
  o->settings = s;
  PetscCall(OptionsGetPath("-observe", o->path));
  PetscCall(OptionsGetText("-observe_nodes", "names with commas between them", &o->names));
  PetscCall(OptionsGetReals("-observe_interval", 1, &o->interval, &count));
  UserCheck(!count || o->interval > 0, "-observe_interval must be positive");
  UserCheck(*o->path || !(count || o->names), "-observe_interval and -observe_nodes need -observe FILE");
  for (const char *p = o->names; p; p = strchr(p + 1, ',')) o->nodes++;
  o->columns = (3 + o->nodes) * s->model.fields + s->model.observables;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindNodes(Observer *o)
{
  const char *p = o->names;
  Path        name;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < o->nodes; k++, p += strcspn(p, ",") + 1) {
    (void)snprintf(name, sizeof name, "%.*s", (int)strcspn(p, ","), p);
    o->node[k] = NodeFind(&o->domain->nodes, name);
    InputCheck(o->node[k] >= 0, "-observe_nodes", "\"%s\" is not among the %d nodes that are solved for", name,
               o->domain->nodes.count);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void WriteHeader(FILE *file, const void *ctx)
{
  const Observer *o     = (const Observer *)ctx;
  const Model    *model = &o->settings->model;
  char *const    *field = model->scope->field;
  char            buffer[16];
  Path            heading;

  (void)fputs("time", file);
  for (PetscInt f = 0; f < model->fields; f++)
    (void)fprintf(file, ",%s.mean,%s.min,%s.max", field[f], field[f], field[f]);
  for (int k = 0; k < model->lines; k++)
    if (!strncmp(model->line[k].key, "observe.", 8)) (void)fprintf(file, ",%s", model->line[k].key + 8);
  for (PetscInt k = 0; k < o->nodes * model->fields; k++) {
    (void)snprintf(heading, sizeof heading, "%s[%s]", field[k % model->fields],
                   NodeName(&o->domain->nodes, (int)o->node[k / model->fields], buffer));
    (void)fputc(',', file);
    PutCell(file, heading);
  }
  (void)fputc('\n', file);
}

/* Keeps the whole rows up to the checkpoint's time. A job that was killed may have written later ones. */
static PetscErrorCode Resume(Observer *o, PetscReal until, Text *text, char **header)
{
  const char *end;

  PetscFunctionBegin;
  PetscCall(WriteToText(WriteHeader, o, header));
  PetscCall(TextLoad(o->path, text));
  InputCheck(!strncmp(text->data, *header, strlen(*header)), o->path, "%s",
             "its columns are not those of this run; give -observe another name");
  for (end = text->data + strlen(*header); strchr(end, '\n') && strtod(end, NULL) <= until; end = strchr(end, '\n') + 1)
    o->last = strtod(end, NULL);
  InputCheck(!truncate(o->path, end - text->data), o->path, "cannot be written: %s", strerror(errno));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Open(Observer *o, PetscReal until)
{
  Text  text   = {0};
  char *header = NULL;

  PetscFunctionBegin;
  PetscCall(FindNodes(o));
  if (*o->settings->restart && !access(o->path, F_OK)) PetscCall(Resume(o, until, &text, &header));
  else PetscCall(FileReplace(o->path, WriteHeader, o));
  TextDestroy(&text);
  free(header);
  o->file = fopen(o->path, "a");
  InputCheck(o->file, o->path, "cannot be written: %s", strerror(errno));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a restart, rows up to this time are kept */
PetscErrorCode ObserverStart(Observer *o, const Domain *domain, PetscReal until)
{
  PetscFunctionBegin;
  if (!*o->path) PetscFunctionReturn(PETSC_SUCCESS);
  o->domain = domain;
  o->last   = -HUGE_VAL;
  PetscCall(PetscMalloc2(o->nodes + 1, &o->node, o->columns, &o->row));
  CallOnRoot(Open(o, until));
  PetscCallMPI(MPI_Bcast(&o->last, 1, MPI_DOUBLE, 0, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Bcast(o->node, (int)o->nodes, MPIU_INT, 0, PETSC_COMM_WORLD));
  for (PetscInt k = 0; k < o->nodes; k++) { /* from the natural index to the place on this rank, or -1 */
    PetscInt i = domain->owned - 1;

    while (i >= 0 && domain->natural[i] != o->node[k]) i--;
    o->node[k] = i;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of a formula over all nodes, or without one of a species. A value that is no number spoils the result. */
static PetscErrorCode Reduce(const Observer *o, PetscReal t, const PetscScalar u[], Formula *formula, PetscInt field,
                             Reduction reduction, double *result)
{
  const Model    *model    = &o->settings->model;
  const PetscBool extreme  = (PetscBool)(reduction >= REDUCE_MIN);
  const double    sign     = reduction == REDUCE_MIN ? -1 : 1;
  double          total[2] = {extreme ? -HUGE_VAL : 0, 0}; /* and whether there was a NaN */

  PetscFunctionBegin;
  for (PetscInt i = 0; i < o->domain->owned; i++, u += model->fields) {
    double x = PetscRealPart(u[field]);

    if (formula) {
      const Site site = DomainLocate(model, o->domain, i);

      ScopeMove(model->scope, t, &site, u);
      x = ScopeEvaluate(model->scope, formula);
    }
    if (isnan(x)) total[1] = 1;
    else total[0] = extreme ? PetscMax(total[0], sign * x) : total[0] + x;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, total, 2, MPI_DOUBLE, extreme ? MPI_MAX : MPI_SUM, PETSC_COMM_WORLD));
  *result = total[1] > 0 ? NAN : sign * total[0];
  if (reduction == REDUCE_MEAN) *result /= o->domain->size;
  for (int d = 0; d < model->box.dim && reduction == REDUCE_INTEGRAL; d++) *result *= BoxWidth(&model->box, d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(Observer *o, PetscReal t, const PetscScalar u[])
{
  static const Reduction usual[] = {REDUCE_MEAN, REDUCE_MIN, REDUCE_MAX};
  const Model           *model   = &o->settings->model;
  Formula *const        *formula = model->scope->formula;
  double                *row     = o->row;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 3 * model->fields; k++) PetscCall(Reduce(o, t, u, NULL, k / 3, usual[k % 3], row++));
  ScopeMove(model->scope, t, NULL, NULL);
  for (int k = 1; k < model->scope->count; k++) {
    if (formula[k]->reduction == REDUCE_MEAN && !(formula[k - 1]->uses & (USES_PLACE | USES_SPECIES)))
      formula[k]->value = ScopeEvaluate(model->scope, formula[k - 1]);
    else if (formula[k]->reduction != REDUCE_NONE)
      PetscCall(Reduce(o, t, u, formula[k - 1], 0, formula[k]->reduction, &formula[k]->value));
  }
  for (int k = 0; k < model->observables; k++) *row++ = model->observable[k]->value;
  for (PetscInt k = 0; k < o->nodes * model->fields; k++) {
    const PetscInt i = o->node[k / model->fields];

    row[k] = i < 0 ? 0 : PetscRealPart(u[i * model->fields + k % model->fields]);
  }
  PetscCallMPI(
      MPI_Allreduce(MPI_IN_PLACE, row, (int)(o->nodes * model->fields), MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AppendRow(const Observer *o)
{
  PetscFunctionBegin;
  (void)fprintf(o->file, "%.15g", o->last);
  for (PetscInt k = 0; k < o->columns; k++) (void)fprintf(o->file, ",%.17g", o->row[k]);
  (void)fputc('\n', o->file);
  InputCheck(!fflush(o->file) && !ferror(o->file), o->path, "cannot be written: %s", strerror(errno));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds a row, unless there is one for a time within the slack */
PetscErrorCode ObserverRecord(Observer *o, PetscReal t, PetscReal slack, Vec u)
{
  const PetscScalar *values;

  PetscFunctionBegin;
  if (!*o->path || t <= o->last + slack) PetscFunctionReturn(PETSC_SUCCESS);
  o->last = t;
  PetscCall(VecGetArrayRead(u, &values));
  PetscCall(Measure(o, t, values));
  PetscCall(VecRestoreArrayRead(u, &values));
  CallOnRoot(AppendRow(o));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ObserverDestroy(Observer *o)
{
  PetscFunctionBegin;
  if (o->file) (void)fclose(o->file);
  PetscCall(PetscFree2(o->node, o->row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u' is taken as the difference over the last step, since f itself would magnify the error in stiff modes */
PetscErrorCode SteadyStateTestUpdate(SteadyStateTest *steady, PetscReal limit, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  if (!steady->before) PetscCall(VecDuplicate(u, &steady->before));
  else if (t > steady->time) {
    PetscCall(VecAXPY(steady->before, -1, u));
    PetscCall(VecNorm(steady->before, NORM_INFINITY, &steady->rate));
    steady->rate /= t - steady->time;
    steady->slow_steps = steady->rate <= limit ? steady->slow_steps + 1 : 0;
    steady->reached    = (PetscBool)(steady->slow_steps >= STEADY_STEPS);
  }
  steady->time = t;
  PetscCall(VecCopy(u, steady->before));
  PetscFunctionReturn(PETSC_SUCCESS);
}
