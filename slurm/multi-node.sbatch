#!/bin/bash
# One study on several nodes:  sbatch multi-node.sbatch JOB OUT
# If the time runs out, submit it again: it resumes.
#SBATCH --job-name=mpiopf
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@120

# Load your modules and activate the environment here.

# --mpi=pmi2 suits MPICH and its wheel; Open MPI needs --mpi=pmix.
srun --kill-on-bad-exit --mpi=pmi2 mpiopf run "$1" --out "$2"
