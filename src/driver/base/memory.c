/* Warns before a run that will not fit in the memory */
#include <sys/resource.h>
#include <unistd.h>
#include "base.h"

#define GIB 1073741824.

/* The number in a file, or infinity */
static double ReadLimit(const char path[])
{
  FILE *file     = fopen(path, "r");
  char  line[64] = "";

  if (file && !fgets(line, sizeof line, file)) *line = 0;
  if (file) (void)fclose(file);
  return strtod(line, NULL) > 0 ? strtod(line, NULL) : HUGE_VAL;
}

/* Of the machine, or of the container or batch job if that has less */
static double MachineBytes(void)
{
  double bytes       = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
  FILE  *file        = fopen("/proc/self/cgroup", "r");
  char   group[1024] = "", path[1100];

  if (file && fscanf(file, "0::%1023s", group) != 1) *group = 0;
  if (file) (void)fclose(file);
  for (char *end = group + strlen(group); end; end = strrchr(group, '/')) {
    *end = 0;
    (void)snprintf(path, sizeof path, "/sys/fs/cgroup%s/memory.max", group);
    bytes = fmin(bytes, ReadLimit(path));
  }
  return fmin(bytes, ReadLimit("/sys/fs/cgroup/memory/memory.limit_in_bytes"));
}

/* Collective. `needed` is an estimate for all ranks together. */
PetscErrorCode WarnOfMemory(double needed, const char what[])
{
  MPI_Comm      machine;
  PetscMPIInt   neighbours;
  struct rlimit limit;
  double        bytes;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_split_type(PETSC_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine));
  PetscCallMPI(MPI_Comm_size(machine, &neighbours));
  PetscCallMPI(MPI_Comm_free(&machine));
  bytes = MachineBytes() / neighbours;
  if (!getrlimit(RLIMIT_AS, &limit)) bytes = fmin(bytes, (double)limit.rlim_cur);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &bytes, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  if (bytes > 0 && needed > bytes / 2)
    Warn("%s may need about %.3g GiB of memory, and there are %.3g; the run may be slow, or run out of memory", what,
         needed / GIB, bytes / GIB);
  PetscFunctionReturn(PETSC_SUCCESS);
}
