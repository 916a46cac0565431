#!/bin/bash
# A run that is longer than one job: each job goes on from the checkpoint, and submits the next.
#
#     sbatch restart.slurm -model gierer-meinhardt -grid 2000 -output gm.pvd -output_interval 0.1
#
# Edit the lines below rather than give sbatch options, which the next job would not inherit. Use a new folder for each
# run. EXPRK, LAUNCHER (such as "srun --mpi=pmix") and CHECKPOINT may be set in the environment.
#
#SBATCH --job-name=exprk
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@300
#SBATCH --output=exprk-%j.log
set -u

checkpoint=${CHECKPOINT:-exprk.ckpt}
read -ra launcher <<<"${LAUNCHER:-srun}"
export OPENBLAS_NUM_THREADS=1

options=(-checkpoint "$checkpoint")
if [ -e "$checkpoint" ]; then options+=(-restart "$checkpoint"); fi

# The signal leaves a fixed time, and -wall_time also allows for steps that take longer than that.
left=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L)
if [[ $left == *:* ]]; then options+=(-wall_time "$left"); fi

# scancel sends SIGTERM. exprk saves then too, but the chain should end.
cancelled=false
trap 'cancelled=true' TERM

"${launcher[@]}" "${EXPRK:-exprk}" "$@" "${options[@]}"
status=$?

if [ "$status" -eq 75 ] && ! $cancelled; then exec sbatch "$0" "$@"; fi
exit "$status"
