#!/bin/bash
# Measures strong and weak scaling of Allen-Cahn with multigrid, for comparison with the model in docs/performance.md.
#   for n in 64 256 1024 4096 10000; do sbatch --ntasks=$n scaling.slurm; done
#SBATCH --job-name=exprk-scaling
#SBATCH --time=00:30:00
#SBATCH --exclusive
set -euo pipefail

exprk=${EXPRK:-exprk}
strong=${STRONG_GRID:-10000}
weak=$(awk -v ranks="$SLURM_NTASKS" -v side="${WEAK_SIDE:-500}" 'BEGIN { print int(side * sqrt(ranks)) }')

# A grid of more than 20,000 squared needs a PETSc with 64-bit indices.
for run in "strong $strong" "weak $weak"; do
  read -r kind grid <<<"$run"
  srun "$exprk" -model allen-cahn -grid "$grid" -phi_solver amg -ts_rtol 1e-6 -ts_atol 1e-6 -log_view \
    >"$kind-$SLURM_NTASKS.log"
done
