/* The command line: strict getters, the help, and options that nothing took */
#include <ctype.h>
#include "driver.h"

const char help[] = "Usage: [mpiexec -n RANKS] exprk [OPTION...]    Solves u' = -Au + g(u) on [0, 1].\n"
                    "  -model allen-cahn|gierer-meinhardt|heat\n"
                    "  -grid N [-dim 1|2|3]        N cells a side (default: 200, in 2D), or\n"
                    "  -graph FILE [-graph_info]   Matrix Market, edge list or PETSc binary, or\n"
                    "  -scale_free N[,M[,SEED]]    a random graph with M edges for each node, or\n"
                    "  -matrix FILE [-mass FILE]   your own A and mass matrix\n"
                    "  -diffusion D[,Dh]  -epsilon E  -rates P,MU,P',NU   (default: the paper's)\n"
                    "  -initial FILE | -seed S     the initial state\n"
                    "  -output FILE[,FILE]         .pvd (VTK; see exprk-plot), .h5, .bin or .csv\n"
                    "  -output_times T1,T2 | -output_interval DT    snapshots before the final time\n"
                    "  -coordinates FILE           where the nodes are drawn\n"
                    "  -checkpoint FILE            save at intervals, and on SIGTERM or SIGUSR1\n"
                    "  -checkpoint_interval SECONDS  -wall_time H:M:S  -restart FILE\n"
                    "  -ts_max_time T  -ts_rtol R  -ts_atol A  -ts_dt H  -ts_type exprk|bdf|...\n"
                    "Examples:\n"
                    "  exprk -model allen-cahn -grid 500 -output u.pvd -output_interval 0.25\n"
                    "  exprk -model heat -graph roads.csv -initial start.csv -output end.csv\n"
                    "  exprk -model gierer-meinhardt -checkpoint gm.ckpt -wall_time 1:00:00\n"
                    "Exit status: 0 finished, 75 stopped with a checkpoint, 1 failed.\n"
                    "All of PETSc's options apply; \"exprk -help | less\" lists them.\n";

/* A slip in one of these changes the answer, so it stops the run */
static const char *const vital[] = {"-model",
                                    "-grid",
                                    "-dim",
                                    "-graph",
                                    "-graph_info",
                                    "-scale_free",
                                    "-matrix",
                                    "-mass",
                                    "-diffusion",
                                    "-epsilon",
                                    "-rates",
                                    "-initial",
                                    "-seed",
                                    "-output",
                                    "-output_times",
                                    "-output_interval",
                                    "-coordinates",
                                    "-checkpoint",
                                    "-checkpoint_interval",
                                    "-wall_time",
                                    "-restart",
                                    "-ts_max_time",
                                    "-ts_max_steps",
                                    "-ts_rtol",
                                    "-ts_atol",
                                    "-ts_dt",
                                    "-ts_type",
                                    "-ts_exprk_type",
                                    "-ts_adapt_type",
                                    "-ts_view_solution"};

PetscErrorCode OptionsGetPath(const char name[], Path path)
{
  PetscBool set;

  PetscFunctionBegin;
  *path = 0;
  PetscCall(PetscOptionsGetString(NULL, NULL, name, path, sizeof(Path), &set));
  UserCheck(!set || *path, "%s needs a file name", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Up to `most` numbers with commas between them. Unlike PETSc's getters, it refuses a missing value and extra ones. */
PetscErrorCode OptionsGetReals(const char name[], PetscInt most, PetscReal values[], PetscInt *count)
{
  const char *list;
  PetscBool   set;

  PetscFunctionBegin;
  *count = 0;
  PetscCall(PetscOptionsFindPair(NULL, NULL, name, &list, &set));
  if (!set) PetscFunctionReturn(PETSC_SUCCESS);
  UserCheck(list && *list, "%s needs a value", name);
  for (const char *word = list; word;) {
    char        *end;
    const double x = strtod(word, &end);

    UserCheck(end > word && (!*end || *end == ',') && isfinite(x), "%s %.80s: not a finite number%s", name, list,
              most > 1 ? ", or several with commas between them" : "");
    UserCheck(*count < most, "%s %.80s: too many values, the limit here is %d; the decimal mark is a point", name, list,
              (int)most);
    values[(*count)++] = x;
    word               = *end ? end + 1 : NULL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Edits that turn one word into the other, in any letter case; swapping two neighbours is one */
static int Distance(const char a[], const char b[])
{
  enum { LONGEST = 40 };
  const int m = (int)PetscMin(strlen(a), LONGEST), n = (int)PetscMin(strlen(b), LONGEST);
  int       d[LONGEST + 1][LONGEST + 1];

  for (int i = 0; i <= m; i++)
    for (int j = 0; j <= n; j++) {
      d[i][j] = i + j;
      if (!i || !j) continue;
      d[i][j] = PetscMin(d[i - 1][j], d[i][j - 1]) + 1;
      d[i][j] = PetscMin(d[i][j], d[i - 1][j - 1] + (tolower((unsigned char)a[i - 1]) != b[j - 1]));
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
        d[i][j] = PetscMin(d[i][j], d[i - 2][j - 2] + 1);
    }
  return d[m][n];
}

/* The vital option that an unused one was meant to be, or NULL. The name comes without its dash. */
static const char *Intended(const char name[])
{
  const char *nearest = NULL;
  int         least   = INT_MAX;

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vital); i++) {
    const char *known    = vital[i] + 1;
    const int   distance = Distance(name, known);

    if (!distance) return NULL;
    if ((distance <= (strlen(known) > 8 ? 2 : 1) || (*name == '-' && !strncmp(name + 1, known, strlen(known)))) &&
        distance < least) {
      nearest = vital[i];
      least   = distance;
    }
  }
  return nearest;
}

/* Once the driver and TS have read their options: refuses a stray word, and a near miss of a vital option */
PetscErrorCode OptionsCheckSpelling(void)
{
  PetscInt count;
  char   **names, **values, **argv;
  int      argc;

  PetscFunctionBegin;
  PetscCall(PetscGetArgs(&argc, &argv));
  for (int i = 1; i < argc; i++) {
    PetscBool key, after_key = PETSC_FALSE;

    PetscCall(PetscOptionsValidKey(argv[i], &key));
    if (i > 1) PetscCall(PetscOptionsValidKey(argv[i - 1], &after_key));
    UserCheck(key || after_key, "\"%s\" belongs to no option; lists take commas and no spaces; see exprk -help",
              argv[i]);
  }
  PetscCall(PetscOptionsLeftGet(NULL, &count, &names, &values));
  for (PetscInt i = 0; i < count; i++) {
    UserCheck(!strchr(names[i], '='), "-%s: put a space between an option and its value, not \"=\"", names[i]);
    UserCheck(!Intended(names[i]), "-%s is not an option; did you mean %s?", names[i], Intended(names[i]));
  }
  PetscCall(PetscOptionsLeftRestore(NULL, &count, &names, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After the run, since solvers read their options as late as their first use */
PetscErrorCode OptionsWarnUnused(void)
{
  /* PetscFinalize() has yet to read these */
  static const char *const late[] = {"log_",      "malloc",          "options_", "memory_view", "objects_dump",
                                     "citations", "get_total_flops", "mpidump",  "nox"};
  PetscInt                 count;
  char                   **names, **values;

  PetscFunctionBegin;
  PetscCall(PetscOptionsLeftGet(NULL, &count, &names, &values));
  for (PetscInt i = 0; i < count; i++) {
    PetscBool unused = PETSC_TRUE;

    for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(late); k++)
      if (!strncmp(names[i], late[k], strlen(late[k]))) unused = PETSC_FALSE;
    if (unused)
      PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR,
                             "exprk: warning: -%s was not used; it is misspelt, or does not apply to this run\n",
                             names[i]));
  }
  PetscCall(PetscOptionsLeftRestore(NULL, &count, &names, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
