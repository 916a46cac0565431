#!/bin/bash
# Runs a program on this machine, as any user and on any number of cores. Usage: mpirun.sh RANKS PROGRAM [ARGUMENT...]
# MPIEXEC replaces the launcher. MPI libraries other than Open MPI ignore the OMPI_ settings.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1
export OMPI_MCA_pml=${OMPI_MCA_pml:-ob1} # probing for a fast network takes longer than a small run
export OMPI_MCA_btl=${OMPI_MCA_btl:-self,vader}
export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}
read -ra launcher <<<"${MPIEXEC:-mpiexec}"
exec "${launcher[@]}" -n "$@"
