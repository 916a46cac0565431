/* A model as text: for a reader, and for a restart to compare */
#include "model.h"

/* The fewest digits that read back as x */
static void PutNumber(FILE *file, const char before[], double x)
{
  char text[32];

  for (int digits = 15; digits <= 17; digits++) {
    (void)snprintf(text, sizeof text, "%.*g", digits, x);
    if (strtod(text, NULL) == x) break;
  }
  (void)fprintf(file, "%s%s", before, text);
}

void ModelWriteBox(FILE *file, const Box *box)
{
  if (!box->dim) return;
  (void)fprintf(file, "domain.dim = %d\ndomain.grid = ", (int)box->dim);
  for (int d = 0; d < box->dim; d++) (void)fprintf(file, "%s%d", d ? ", " : "", (int)box->cells[d]);
  for (int d = 0; d < box->dim; d++) {
    (void)fprintf(file, "\ndomain.%c = ", 'x' + d);
    PutNumber(file, "", box->lower[d]);
    PutNumber(file, ", ", box->upper[d]);
  }
  (void)fputc('\n', file);
}

static PetscBool IsOfSpecies(const char key[])
{
  return (PetscBool)(strpbrk(key, ".'") && strncmp(key, "observe.", 8) != 0 && strncmp(key, "domain.", 7) != 0 &&
                     strncmp(key, "time.", 5) != 0);
}

static void Reach(Formula *f)
{
  if (f->reached) return;
  f->reached = PETSC_TRUE;
  for (int k = 0; k < f->needs; k++) Reach(f->need[k]);
}

/*
  The lines that decide the solution, without what two spellings of one model may differ in; they may be in any order
*/
void ModelWriteIdentity(FILE *file, const Model *model)
{
  const Scope *scope = model->scope;

  if (model->built_in) return;
  (void)fputs("species =", file);
  for (int f = 0; f < scope->fields; f++) (void)fprintf(file, " %s", scope->field[f]);
  (void)fputc('\n', file);
  for (int k = 0; k < scope->count; k++)
    if (IsOfSpecies(scope->formula[k]->name)) Reach(scope->formula[k]);
  for (int k = 0; k < scope->count; k++) {
    const Formula  *f     = scope->formula[k];
    const PetscBool first = (PetscBool)(!k || strcmp(scope->formula[k - 1]->name, f->name) != 0);

    if (!f->reached) continue;
    (void)fprintf(file, first ? "%s = " : ", ", f->name);
    if (f->uses || f->needs) (void)fputs(f->text, file);
    else PutNumber(file, "", f->value);
    if (k + 1 == scope->count || strcmp(scope->formula[k + 1]->name, f->name) != 0) (void)fputc('\n', file);
  }
  for (int f = 0; f < scope->fields && model->box.dim; f++) {
    (void)fprintf(file, "%s.sides =", scope->field[f]);
    for (int side = 0; side < 2 * model->box.dim; side++)
      (void)fprintf(file, " %c", "0PDNR"[model->species[f].boundary[side].kind]);
    (void)fputc('\n', file);
  }
  if (ModelFindUse(model, PETSC_FALSE, USES_NOISE))
    (void)fprintf(file, "-seed %llu\n", (unsigned long long)scope->seed);
}

static void PutOption(FILE *file, const char name[], int count, const PetscReal values[])
{
  for (int k = 0; k < count; k++) PutNumber(file, k ? "," : name, values[k]);
}

/* A model file with the changes of -set, -grid and -domain; of a built-in model, its options */
void ModelWrite(FILE *file, const Model *model)
{
  const Parameters *p = &model->parameters;

  (void)fprintf(file, "# -model %s -seed %llu", model->name, (unsigned long long)model->scope->seed);
  if (model->built_in) {
    PutOption(file, " -diffusion ", (int)model->fields, p->diffusion);
    PutOption(file, " -epsilon ", p->epsilon > 0, &p->epsilon);
    PutOption(file, " -rates ", p->rate[0] + p->rate[1] + p->rate[2] + p->rate[3] > 0 ? MAX_RATES : 0, p->rate);
  }
  (void)fputc('\n', file);
  for (const Line *line = model->line; line < model->line + model->lines; line++)
    if (strncmp(line->key, "domain.", 7) != 0)
      (void)fprintf(file, "%s%s = %s\n", ModelHasData(model, line->key) ? "# replaced by -data: " : "", line->key,
                    line->value);
  ModelWriteBox(file, &model->box);
}
