/* Every option of the solvers within Phi reaches its object, under the prefix of its TS and under no other */
// TEST ranks=1,2: -case ordering,ksp,gamg,mass,limits
// TEST ranks=1,2 requires=HAVE_MUMPS: -case mumps,factor-type
// TEST ranks=1,2 requires=HAVE_HYPRE,!USE_COMPLEX,!USE_64BIT_INDICES: -case hypre,boomeramg
#include "ts/heat.h"

/* Each option under the prefix must be read, and none of the others */
static const struct {
  const char *own, *others;
} Sets[] = {
    {"-phi_solver mumps -phi_mat_mumps_icntl_14 63", "-mat_mumps_icntl_23 400"},
    {"-phi_solver mumps -phi_poles best -phi_poles_degree 12 -phi_poles_cyclic -phi_mat_mumps_icntl_14 63", ""},
    {"-phi_solver amg -phi_pc_type hypre -phi_pc_hypre_type euclid -phi_pc_hypre_euclid_level 2", ""},
    {"-phi_solver amg -phi_pc_hypre_boomeramg_strong_threshold 0.4", "-pc_hypre_boomeramg_max_levels 1"},
    {"-phi_solver direct -phi_pc_factor_mat_solver_type mumps -phi_mat_mumps_icntl_14 63", ""},
    {"-phi_solver direct -phi_pc_factor_mat_ordering_type rcm", ""},
    {"-phi_type rational -phi_ksp_type gmres -phi_ksp_gmres_restart 90 -phi_pc_type bjacobi -phi_sub_pc_type lu", ""},
    {"-phi_type recycled -phi_pc_type gamg -phi_pc_gamg_threshold 0.01 -phi_mg_levels_ksp_max_it 3", ""},
    {"-phi_type polynomial -phi_mass_ksp_type cg -phi_mass_pc_type sor -phi_mass_pc_sor_omega 1.1", ""},
    {"-phi_type rational -phi_tol 1e-9 -phi_atol 1e-12 -phi_max_it 900 -phi_min_dim 3 -phi_max_dim 50", "-mfn_tol 1"},
};

/* Sets the options, or counts those that were read and takes all away */
static PetscErrorCode Visit(const char *text, const char *prefix, char unread[], PetscInt *read)
{
  char **words, name[128];
  int    count;

  PetscFunctionBegin;
  PetscCall(PetscStrToArray(text, ' ', &count, &words));
  for (int i = 0; i < count; i++) {
    PetscBool used;

    if (words[i][0] != '-') continue;
    PetscCall(PetscSNPrintf(name, sizeof(name), "-%s%s", prefix, words[i] + 1));
    if (!read) {
      PetscCall(PetscOptionsSetValue(NULL, name, i + 1 < count && words[i + 1][0] != '-' ? words[i + 1] : NULL));
      continue;
    }
    PetscCall(PetscOptionsUsed(NULL, name + 1, &used));
    PetscCall(PetscOptionsClearValue(NULL, name));
    if (!used && unread) PetscCall(PetscStrncpy(unread, name, sizeof(name)));
    *read += used;
  }
  PetscCall(PetscStrToArrayDestroy(count, words));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(const char *prefix)
{
  Program p             = {.model = Elements(70, NO_END_NODES, 0, 0), .form = AS_IMPLICIT, .end = 0.05, .step = 0.01};
  double  u[MOST_NODES] = {0};

  PetscFunctionBegin;
  PetscCall(ProgramCreate(&p, WalledState(&p.model, 0, u)));
  if (*prefix) PetscCall(TSSetOptionsPrefix(p.ts, prefix));
  if (*prefix) PetscCall(TSSetFromOptions(p.ts));
  PetscCall(ProgramAdvance(&p, p.end));
  PetscCall(ProgramCheck(&p, WalledState(&p.model, p.end, u), 100));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reach(const double a[])
{
  const char *const prefixes[] = {"", "inner_"}, *own = Sets[(int)a[0]].own, *others = Sets[(int)a[0]].others;

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    char           unread[128] = "";
    PetscInt       read = 0, stray = 0;
    PetscErrorCode code;

    PetscCall(Visit(own, prefixes[i], NULL, NULL));
    PetscCall(Visit(others, "", NULL, NULL));
    code = Solve(prefixes[i]);
    PetscCall(Visit(own, prefixes[i], unread, &read));
    PetscCall(Visit(others, "", NULL, &stray));
    PetscCall(code);
    PetscCheck(!*unread, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "%s went unread", unread);
    PetscCheck(!stray, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "%s was read", others);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case Cases[] = {
    {"mumps-prefix", Reach, {0}}, {"mumps-pairs", Reach, {1}}, {"hypre-type", Reach, {2}}, {"boomeramg", Reach, {3}},
    {"factor-type", Reach, {4}},  {"ordering", Reach, {5}},    {"ksp", Reach, {6}},        {"gamg", Reach, {7}},
    {"mass", Reach, {8}},         {"limits", Reach, {9}},
};

int main(int argc, char **argv)
{
  return RUN_CASES(argc, argv, Cases);
}
