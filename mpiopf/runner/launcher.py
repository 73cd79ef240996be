"""What the launcher's environment says about this process, and how to leave it."""

import os
import sys
import time
from typing import NoReturn

_HEAD_START = 0.5  # seconds

# In this order: mpirun inside a SLURM job also inherits SLURM's variables. SLURM_NTASKS is no
# sign of a launcher, as a batch script's plain commands have it too.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launched_as() -> tuple[int, int]:
    """The rank and the number of processes that the launcher meant."""
    for size, rank in _VARIABLES:
        if os.environ.get(size, "").isdigit():
            return int(os.environ.get(rank) or 0), int(os.environ[size])
    return 0, 1


def is_under_launcher() -> bool:
    return launched_as()[1] > 1 or any(
        name in os.environ for name in ("PMIX_RANK", "PMI_RANK", "PALS_RANKID")
    )


def leave(status: int) -> NoReturn:
    """Exit so that the launcher reports rank 0's status.

    Launchers kill the other ranks as soon as one exits non-zero, and srun then reports theirs. So
    they exit 0, and rank 0 lets them go first.
    """
    rank, size = launched_as()
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized():
        mpi.Finalize()
    if status and not rank and size > 1:
        time.sleep(_HEAD_START)
    sys.exit(0 if rank else status)
