/* The help, and options that nothing took */
#include <ctype.h>
#include <strings.h>
#include "command.h"

const char help[] = "Usage: [mpiexec -n RANKS] exprk [OPTION...]    Solves u' = -Au + g(t, u).\n"
                    "  -model FILE|NAME [-set A=1,B=2]   your equations, or gray-scott, sir, ...\n"
                    "  -model allen-cahn|gierer-meinhardt|heat  [-diffusion D] [-epsilon E] [-rates]\n"
                    "  -grid N[,NY[,NZ]] [-dim 1|2|3] [-domain X0,X1,...]   default: 200, in 2D; or\n"
                    "  -graph FILE [-graph_info]   edge list, matrix, .mat, .npy, .gz; or\n"
                    "  -scale_free N[,M[,SEED]]    a random graph with M edges for each node; or\n"
                    "  -matrix FILE [-mass FILE]   your own A and mass matrix\n"
                    "  -graph_directed  -graph_laplacian L  -graph_components all  -graph_weights W\n"
                    "  -initial FILE | -seed S     the initial state\n"
                    "  -data K=FILE[,L=FILE]       parameters that vary by node\n"
                    "  -output FILE[,FILE]         .pvd (VTK; see exprk-plot), .h5, .npy, .bin, .csv\n"
                    "  -output_times T1,T2 | -output_interval DT    snapshots before the final time\n"
                    "  -observe FILE.csv [-observe_interval DT] [-observe_nodes A,B]   time series\n"
                    "  -steady RATE                stop once nothing changes faster\n"
                    "  -coordinates FILE           where the nodes lie\n"
                    "  -checkpoint FILE            save at intervals, on Ctrl-C, SIGTERM and SIGUSR1\n"
                    "  -checkpoint_interval SECONDS  -wall_time H:M:S  -restart FILE\n"
                    "  -ts_max_time T  -ts_rtol R  -ts_atol A  " EXPRK_OPTION_STEP " H  -ts_type TYPE\n"
                    "Examples:\n"
                    "  exprk -model schnakenberg -output u.pvd -output_interval 5\n"
                    "  exprk -model heat -graph roads.csv -initial start.csv -output end.csv\n"
                    "Exit status: 0 finished, 75 stopped with a checkpoint, 1 failed.\n"
                    "All of PETSc's options apply; \"exprk -help | less\" lists them. See --version.\n";

/* Misspelling one of these options changes or loses the answer, so it is an error. Each is listed with its synonyms. */
static const struct {
  const char *name, *elsewhere;
} vital[] = {
    {"-model", "m|equation|equations|pde"},
    {"-set", "p|param|params|parameter|parameters"},
    {"-data", ""},
    {"-grid", "n|nx|ny|nz|size|cells|points|resolution|da_grid_x|da_grid_y|da_grid_z"},
    {"-dim", "dims|ndim|dimension|dimensions"},
    {"-domain", "l|extent|length|box|bounds"},
    {"-graph", "g|network|edges|edgelist"},
    {"-graph_info", ""},
    {"-graph_format", ""},
    {"-graph_columns", ""},
    {"-graph_skip", ""},
    {"-graph_weights", "weight|weighted|unweighted"},
    {"-graph_directed", ""},
    {"-graph_symmetrize", "symmetrise|symmetric|undirected"},
    {"-graph_repeats", ""},
    {"-graph_laplacian", "normalized|normalised"},
    {"-graph_components", ""},
    {"-scale_free", ""},
    {"-matrix", ""},
    {"-mass", ""},
    {"-diffusion", "d"},
    {"-epsilon", ""},
    {"-rates", ""},
    {"-initial", "i|ic|u0|input"},
    {"-seed", ""},
    {"-output", "o|outfile|output_file|save"},
    {"-output_times", ""},
    {"-output_interval", "every|output_every|output_dt"},
    {"-observe", "observables"},
    {"-observe_interval", ""},
    {"-observe_nodes", ""},
    {"-steady", "steady_state"},
    {"-coordinates", "coords"},
    {"-checkpoint", "ckpt"},
    {"-checkpoint_interval", ""},
    {"-wall_time", ""},
    {"-restart", "resume|continue"},
    {"-ts_max_time", "t|tf|time|tmax|t_max|tend|t_end|tfinal|t_final|end|end_time|final_time"},
    {"-ts_max_steps", "steps|nsteps"},
    {"-ts_rtol", "tol|tolerance"},
    {"-ts_atol", ""},
    {"-ts_dt", "step|timestep|time_step"},
    {"-ts_type", "method|integrator|solver"},
    {"-ts_exprk_type", "scheme"},
    {"-ts_adapt_type", ""},
    {"-ts_view_solution", ""},
};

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

/* The option as other programs call it, without its prefix, with two dashes, or cut short */
static PetscBool IsOtherName(const char name[], size_t i)
{
  const char *known = vital[i].name + 1, *tail = strchr(known, '_');

  name += *name == '-';
  if (FindChoice(name, vital[i].elsewhere) >= 0 || (tail && !strcasecmp(name, tail + 1))) return PETSC_TRUE;
  /* PETSc has options such as -ts_view, which begin like ours */
  return (PetscBool)(!strcasecmp(name, known) ||
                     (strlen(name) >= 3 && strncmp(known, "ts_", 3) != 0 && !strncasecmp(name, known, strlen(name))));
}

/* The vital option that an unused one was meant to be, or NULL. The name comes without its dash. */
static const char *Intended(const char name[])
{
  const char *nearest = NULL;
  int         least   = INT_MAX;

  if (!strcasecmp(name, "info")) return NULL; /* PETSc's own */
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vital); i++) {
    const char *known    = vital[i].name + 1;
    int         distance = Distance(name + (*name == '-'), known);

    if (!strcasecmp(name, known)) return NULL;
    if (IsOtherName(name, i)) distance = 0;
    if (distance <= (strlen(known) > 8 ? 2 : 1) && distance < least) {
      nearest = vital[i].name;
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
    for (int j = 1; j < i && FindChoice(argv[i], "-set|-data") >= 0; j++)
      UserCheck(strcmp(argv[j], argv[i]) != 0, "only the last %s would count; give one, as in %s a=...,b=...", argv[i],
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
    if (unused) Warn("-%s was not used; it is misspelt, or does not apply to this run", names[i]);
  }
  PetscCall(PetscOptionsLeftRestore(NULL, &count, &names, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
