#!/bin/bash
# One study as a job array, each task a shard, followed by merge.sbatch:
#   id=$(sbatch --parsable array.sbatch JOB OUT)
#   sbatch --dependency="afterany:$id" merge.sbatch JOB OUT
#SBATCH --job-name=mpiopf
#SBATCH --array=0-3
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@120

# Load your modules and activate the environment here.

# --mpi=pmi2 suits MPICH and its wheel; Open MPI needs --mpi=pmix.
srun --kill-on-bad-exit --mpi=pmi2 mpiopf run "$1" --out "$2" \
    --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
