/* The initialization of the package: SLEPc, the class and the events of the log, and the threads of BLAS */
#include "sys/sys.h"
#include <dlfcn.h>
#include <slepcsys.h>

PetscClassId  PHI_CLASSID;
PetscLogEvent PHI_Solve, PHI_Analyze, PHI_Dense, PHI_Product, PHI_BasisDot, PHI_BasisMult, PHI_ShiftSetUp,
    PHI_ShiftSolve;

static PetscBool initialized, began_slepc;

static PetscErrorCode Finalize(void)
{
  PetscBool running;

  PetscFunctionBegin;
  PetscCall(SlepcInitialized(&running));
  if (began_slepc && running) PetscCall(SlepcFinalize());
  initialized = began_slepc = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ranks fill the cores already, and OpenBLAS would start a thread for each core in every rank */
static void UseOneBLASThread(void)
{
  void *program;
  void (*set_threads)(int) = NULL;

  if (getenv("OPENBLAS_NUM_THREADS") || getenv("GOTO_NUM_THREADS") || getenv("OMP_NUM_THREADS")) return;
  program = dlopen(NULL, RTLD_LAZY);
  if (!program) return;
  *(void **)&set_threads = dlsym(program, "openblas_set_num_threads");
  if (set_threads) set_threads(1);
  (void)dlclose(program);
}

/* This cannot be done when the library is loaded: PETSc is not yet initialized then, and SLEPc would recurse */
PetscErrorCode ExprkInitializePackage(void)
{
  const struct {
    const char    *name;
    PetscLogEvent *event;
  } events[] = {{"PhiSolve", &PHI_Solve},           {"PhiAnalyze", &PHI_Analyze},      {"PhiDense", &PHI_Dense},
                {"PhiProduct", &PHI_Product},       {"PhiBasisDot", &PHI_BasisDot},    {"PhiBasisMult", &PHI_BasisMult},
                {"PhiShiftSetUp", &PHI_ShiftSetUp}, {"PhiShiftSolve", &PHI_ShiftSolve}};
  PetscBool running, threads_given;

  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ExprkCheckBuild());
  initialized = PETSC_TRUE;
  PetscCall(SlepcInitialized(&running));
  began_slepc = (PetscBool)!running;
  if (began_slepc) PetscCall(SlepcInitializeNoArguments());
  PetscCall(PetscClassIdRegister("Phi", &PHI_CLASSID));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(events); i++)
    PetscCall(PetscLogEventRegister(events[i].name, PHI_CLASSID, events[i].event));
  PetscCall(PetscRegisterFinalize(Finalize));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-blas_num_threads", &threads_given));
  if (!threads_given) UseOneBLASThread();
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Checks that the running PETSc is the kind that the library was built for, or results would be wrong */
PetscErrorCode ExprkCheckBuild(void)
{
  PetscDataType scalar;
  PetscBool     found;
  size_t        index;
  PetscInt      major, minor;

  PetscFunctionBegin;
  PetscCall(PetscDataTypeFromString("scalar", &scalar, &found));
  PetscCheck(scalar == PETSC_SCALAR, PETSC_COMM_SELF, PETSC_ERR_ARG_INCOMP,
             "This exprk was built for a %s PETSc, and the program's has other scalars: build exprk against the "
             "program's PETSc",
             PetscDefined(USE_COMPLEX) ? "complex" : "real");
  PetscCall(PetscDataTypeGetSize(PETSC_INT, &index));
  PetscCheck(index == sizeof(PetscInt), PETSC_COMM_SELF, PETSC_ERR_ARG_INCOMP,
             "This exprk was built for a PETSc with %d-bit indices, and the program's has %d: build exprk against the "
             "program's PETSc",
             (int)(8 * sizeof(PetscInt)), (int)(8 * index));
  PetscCall(PetscGetVersionNumber(&major, &minor, NULL, NULL));
  PetscCheck(major == PETSC_VERSION_MAJOR && minor == PETSC_VERSION_MINOR, PETSC_COMM_SELF, PETSC_ERR_ARG_INCOMP,
             "This exprk was built for PETSc %d.%d, and the program has %d.%d: build exprk against the program's PETSc",
             PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, (int)major, (int)minor);
  PetscFunctionReturn(PETSC_SUCCESS);
}
