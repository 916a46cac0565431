/* Finds the model that -model names: built in, a file, or one of those that come with the command */
#include <glob.h>
#include <libgen.h>
#include <sys/stat.h>
#include "model.h"

#define FOLDER    "/../share/exprk/models/"
#define EXTENSION ".model"

/* The name of one that comes with the command, in the build or wherever that was installed */
static PetscErrorCode NameShipped(const char name[], Path path)
{
  char *self = realpath("/proc/self/exe", NULL), **argv;
  int   argc;

  PetscFunctionBegin;
  PetscCall(PetscGetArgs(&argc, &argv));
  if (!self && argc) self = realpath(argv[0], NULL);
  (void)snprintf(path, sizeof(Path), "%.2000s" FOLDER "%.1000s" EXTENSION, self ? dirname(self) : ".", name);
  free(self);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RefuseName(const char name[])
{
  char   list[1024] = "";
  Path   pattern;
  glob_t found = {0};

  PetscFunctionBegin;
  PetscCall(NameShipped("*", pattern));
  for (size_t k = 0, count = glob(pattern, 0, NULL, &found) ? 0 : found.gl_pathc; k < count; k++) {
    const char *file = strrchr(found.gl_pathv[k], '/') + 1;

    (void)snprintf(list + strlen(list), sizeof list - strlen(list), "%.*s, ", (int)(strlen(file) - strlen(EXTENSION)),
                   file);
  }
  globfree(&found);
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT,
          "-model %s: no such file; the named models are %sallen-cahn, gierer-meinhardt and heat", name, list);
}

static PetscBool IsFile(const char path[])
{
  struct stat status;

  return (PetscBool)(!stat(path, &status) && !S_ISDIR(status.st_mode));
}

static PetscErrorCode Load(const char name[], Path path, Text *text)
{
  PetscFunctionBegin;
  PetscCall(PetscStrncpy(path, name, sizeof(Path)));
  if (!IsFile(path)) {
    Path lower;

    PetscCall(PetscStrncpy(lower, name, sizeof lower));
    PetscCall(PetscStrtolower(lower));
    PetscCall(NameShipped(lower, path));
  }
  if (!IsFile(path)) PetscCall(RefuseName(name));
  PetscCall(TextLoad(path, text));
  InputCheck(text->size <= MODEL_MAX_BYTES, path, "a model file has at most %d bytes", MODEL_MAX_BYTES);
  PetscCall(TextDecode(text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only rank 0 reads, since the file may be a pipe or on its disk alone */
static PetscErrorCode ShareText(Model *model)
{
  Text                 text = {0};
  Path                 path;
  const PetscErrorCode code = ShareFailure(IsRoot() ? Load(model->name, path, &text) : PETSC_SUCCESS);
  int                  size = (int)text.size;

  PetscFunctionBegin;
  model->text = text.data;
  PetscCall(code);
  PetscCallMPI(MPI_Bcast(&size, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  if (!IsRoot()) PetscCall(PetscMalloc1(size + 1, &model->text));
  PetscCallMPI(MPI_Bcast(model->text, size + 1, MPI_CHAR, 0, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The changes are the value of -set, or NULL. */
PetscErrorCode ModelCreate(const char name[], const char changes[], DomainKind kind, Model *model)
{
  const char *data;
  PetscFunctionBegin;
  PetscCall(PetscStrncpy(model->name, name, sizeof(Path)));
  PetscCall(PetscNew(&model->scope));
  (void)GraphConstant(&model->scope->graph, 0);
  model->scope->path = model->name;
  model->end         = 1;
  model->box         = (Box){.upper = {1, 1, 1}};
  PetscCall(ModelUseBuiltIn(name, kind, model));
  if (!model->built_in) {
    PetscCall(ShareText(model));
    PetscCall(ModelReadLines(model));
  }
  PetscCall(ModelApplyChanges(model, changes));
  PetscCall(OptionsGetText("-data", "NAME=FILE", &data));
  PetscCall(ModelListData(model, data));
  PetscCall(ModelParse(model));
  if (!model->built_in) PetscCall(ModelUseFormulas(model));
  if (model->step == 0) model->step = 1e-3; /* only the first that is tried */
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ModelDestroy(Model *model)
{
  if (model->scope) ScopeDestroy(model->scope);
  (void)PetscFree(model->scope);
  (void)PetscFree(model->species);
  (void)PetscFree(model->observable);
  (void)PetscFree(model->line);
  (void)PetscFree(model->text);
  (void)PetscFree(model->changes);
  (void)PetscFree(model->data);
  (void)PetscFree(model->data_text);
  KernelDestroy(&model->reactions);
  KernelDestroy(&model->derivatives);
}
