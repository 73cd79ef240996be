#!/bin/bash
# After array.sbatch: do whatever the shards left, merge them, and write the report.
#SBATCH --job-name=mpiopf-merge
#SBATCH --ntasks=1
#SBATCH --time=0:30:00

# Load your modules and activate the environment here.

srun --mpi=pmi2 mpiopf run "$1" --out "$2" && mpiopf report "$2"
