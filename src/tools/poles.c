/* The command exprk-poles: fits poles, and prints tables and files, in the form that -phi_poles reads */
#include "phi/poles/poles.h"
#include <errno.h>

static const char usage[] =
    "Usage: exprk-poles fit [-interval LAMBDA] [-times TMIN,TMAX] [-degree N] [-output FILE]\n"
    "       exprk-poles table rkfit|best [-degree N] [-output FILE]\n"
    "       exprk-poles show FILE [-output FILE]\n"
    "\n"
    "  fit    fits poles to exp(-t x) for x in [0, LAMBDA] and t in [TMIN, TMAX], and prints the misfit\n"
    "  table  prints built-in poles\n"
    "  show   prints a pole file as it is read\n"
    "\n"
    "Defaults: -interval 1e6 -times 0.01,1 -degree 30, and standard output.\n"
    "The pole xi leads to solves with xi M + h A; a fit takes h = TMAX.\n";

#define Require(condition, ...) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, __VA_ARGS__)

/* The defaults, which are the parameters of the built-in RKFIT table */
static const double DefaultInterval = 1e6;
static const double DefaultTimes[2] = {0.01, 1};

static const double MaxDegreeArgument = 1e6; /* keeps the conversion to an integer and the allocation safe */

typedef enum { INTERVAL, TIMES, DEGREE, OUTPUT, OPTIONS } Option;
static const char *const option_names[OPTIONS] = {"-interval", "-times", "-degree", "-output"};

typedef struct {
  const char *operand;         /* the word after the command, or NULL */
  const char *option[OPTIONS]; /* the value of each option, or NULL */
  PoleList    list;            /* the poles to print */
  char        title[256];      /* one line on where the poles come from */
} Job;

/* Reads an option's value: one number, or if most is 2, up to two with a comma between. Without the option, x stays. */
static PetscErrorCode GetNumbers(const Job *job, Option option, int most, double x[])
{
  const char *text = job->option[option];
  char       *end;

  PetscFunctionBegin;
  if (!text) PetscFunctionReturn(PETSC_SUCCESS);
  x[0] = x[most - 1] = strtod(text, &end);
  if (most == 2 && end != text && *end == ',' && end[1]) x[1] = strtod(end + 1, &end);
  Require(end != text && !*end, "%s takes %s, not \"%s\"", option_names[option],
          most == 2 ? "one time, or two as in 0.01,1" : "one number", text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetDegree(const Job *job, PetscInt *degree)
{
  double value = POLES_DEFAULT_DEGREE;

  PetscFunctionBegin;
  PetscCall(GetNumbers(job, DEGREE, 1, &value));
  Require(value >= 1 && value <= MaxDegreeArgument && value == floor(value),
          "-degree takes a number of poles such as 30, not %g", value);
  *degree = (PetscInt)value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fit(Job *job)
{
  double    lambda = DefaultInterval, t[2] = {DefaultTimes[0], DefaultTimes[1]};
  PoleList *list = &job->list;
  PetscReal misfit;

  PetscFunctionBegin;
  PetscCall(GetNumbers(job, INTERVAL, 1, &lambda));
  PetscCall(GetNumbers(job, TIMES, 2, t));
  PetscCall(GetDegree(job, &list->n));
  PetscCall(PetscMalloc1(list->n, &list->re));
  PetscCall(PetscMalloc1(list->n, &list->im));
  PetscCall(PhiFitPoles(lambda, t[0], t[1], list->n, list->re, list->im, &misfit));
  PetscCall(PetscSNPrintf(job->title, sizeof(job->title),
                          "%" PetscInt_FMT " poles for exp(-t x), x in [0, %g], t in [%g, %g]: misfit %.2e", list->n,
                          lambda, t[0], t[1], (double)misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Table(Job *job)
{
  const PhiPoleType type = strcmp(job->operand, "best") != 0 ? PHI_POLES_RKFIT : PHI_POLES_BEST;
  PetscInt          degree;

  PetscFunctionBegin;
  Require(type == PHI_POLES_BEST || !strcmp(job->operand, "rkfit"), "There is no table \"%s\"; use rkfit or best",
          job->operand);
  PetscCall(GetDegree(job, &degree));
  PetscCall(PoleListSetTable(PETSC_COMM_SELF, type, degree, &job->list));
  PetscCall(PetscSNPrintf(job->title, sizeof(job->title), "%s poles of degree %" PetscInt_FMT, job->operand, degree));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Show(Job *job)
{
  PetscFunctionBegin;
  PetscCall(PoleListRead(PETSC_COMM_SELF, job->operand, &job->list));
  PetscCall(PetscSNPrintf(job->title, sizeof(job->title), "poles read: %" PetscInt_FMT, job->list.n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  const char *name;
  const char *operand;        /* a description of its operand for messages, or NULL if it takes none */
  PetscBool   takes[OPTIONS]; /* the options that it accepts */
  PetscErrorCode (*run)(Job *);
} Command;

static const Command commands[] = {
    {"fit", NULL, {PETSC_TRUE, PETSC_TRUE, PETSC_TRUE, PETSC_TRUE}, Fit},
    {"table", "rkfit or best", {[DEGREE] = PETSC_TRUE, [OUTPUT] = PETSC_TRUE}, Table},
    {"show", "a pole file", {[OUTPUT] = PETSC_TRUE}, Show},
};

/* PETSc's options database is not used, since it would ignore a misspelt option and fit something else */
static PetscErrorCode ReadArguments(const Command *command, char *const words[], Job *job)
{
  PetscFunctionBegin;
  for (; *words; words++) {
    const char *word = *words + (strncmp(*words, "--", 2) == 0);
    int         o    = 0;

    if (*word != '-' && command->operand && !job->operand) {
      job->operand = word;
      continue;
    }
    while (o < OPTIONS && strcmp(word, option_names[o]) != 0) o++;
    Require(o < OPTIONS && command->takes[o], "%s does not take \"%s\"; see exprk-poles -help", command->name, *words);
    Require(words[1], "%s needs a value; see exprk-poles -help", word);
    job->option[o] = *++words;
  }
  Require(job->operand || !command->operand, "%s needs %s; see exprk-poles -help", command->name, command->operand);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Write(const Job *job)
{
  const char     *path = job->option[OUTPUT];
  const PoleList *list = &job->list;
  FILE           *file = path ? fopen(path, "w") : stdout;
  int             failed;

  PetscFunctionBegin;
  Require(file, "Cannot write %s: %s; check the path", path, strerror(errno));
  (void)fprintf(file, "# %s\n# real and imaginary part of xi, for solves with xi M + h A\n", job->title);
  for (PetscInt i = 0; i < list->n; i++) {
    if (list->re[i] == PETSC_INFINITY) (void)fprintf(file, "%23s %23s\n", "inf", "0");
    else (void)fprintf(file, "%23.17g %23.17g\n", (double)list->re[i], (double)list->im[i] + 0.0);
  }
  failed = ferror(file);
  failed |= path ? fclose(file) : fflush(file);
  Require(!failed, "Cannot write %s: %s; write elsewhere", path ? path : "the output", strerror(errno));
  if (path) PetscCall(PetscPrintf(PETSC_COMM_SELF, "%s: %s\n", path, job->title));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(char *const words[], Job *job)
{
  const Command *command = NULL;

  PetscFunctionBegin;
  Require(words[0], "Give a command: fit, table or show; see exprk-poles -help");
  for (char *const *w = words; *w; w++) {
    if (strcmp(*w, "-help") != 0 && strcmp(*w, "--help") != 0 && strcmp(*w, "-h") != 0) continue;
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "%s", usage));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(commands); i++)
    if (!strcmp(words[0], commands[i].name)) command = commands + i;
  Require(command, "There is no command \"%s\"; use fit, table or show, or see exprk-poles -help", words[0]);
  PetscCall(ReadArguments(command, words + 1, job));
  PetscCall(command->run(job));
  PetscCall(Write(job));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrintOneLine(PETSC_UNUSED MPI_Comm comm, PETSC_UNUSED int line, PETSC_UNUSED const char *function,
                                   PETSC_UNUSED const char *file, PetscErrorCode code, PetscErrorType type,
                                   const char *message, PETSC_UNUSED void *context)
{
  if (type == PETSC_ERROR_INITIAL) (void)fprintf(stderr, "exprk-poles: %s\n", message);
  return code;
}

int main(int argc, char **argv)
{
  Job         job = {0};
  PetscMPIInt rank;
  int         failed = 0;

  PetscCall(PetscInitializeNoArguments());
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCall(PetscPushErrorHandler(PrintOneLine, NULL));
  if (rank == 0) failed = Run(argv + (argc > 0), &job) != PETSC_SUCCESS;
  PetscCall(PetscPopErrorHandler());
  PetscCall(PoleListDestroy(&job.list));
  PetscCall(PetscFinalize());
  return failed;
}
