#!/bin/bash
# A study longer than the time limit:  sbatch requeue.sbatch JOB OUT
# SLURM signals the ranks before the limit. They checkpoint and exit 75, and the job requeues
# itself, unless it failed or stored nothing new.
#SBATCH --job-name=mpiopf
#SBATCH --ntasks=4
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your modules and activate the environment here.

before=$(mpiopf status "$2" --work 2>/dev/null || echo 0)
# --mpi=pmi2 suits MPICH and its wheel; Open MPI needs --mpi=pmix.
srun --kill-on-bad-exit --mpi=pmi2 mpiopf run "$1" --out "$2"
status=$?
if [ "$status" -eq 75 ] && [ "$(mpiopf status "$2" --work)" -gt "$before" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
