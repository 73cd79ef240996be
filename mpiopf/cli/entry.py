"""The `mpiopf` program: set the process up before anything slow is imported, then run a command."""

import io
import os
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from mpiopf.errors import InputError, StorageError
from mpiopf.runner.launcher import launched_as, leave
from mpiopf.runner.stop import StopRequest

BAD_INPUT = 2


def _run_command(stop: StopRequest) -> int:
    from mpiopf.cli.app import app

    try:
        app(prog_name="mpiopf", obj=stop)
    except (InputError, StorageError) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return BAD_INPUT if isinstance(error, InputError) else 1
    except SystemExit as end:
        return int(end.code or 0)
    return 0


def main() -> None:
    stop = StopRequest()
    is_run = sys.argv[1:2] == ["run"]
    if is_run and "--dry-run" not in sys.argv:
        stop.listen()  # an early SIGUSR1 would kill the process
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):  # a batch job's locale may lack users' letters
        sys.stdout.reconfigure(errors="backslashreplace")
    status = 0
    if launched_as()[0] == 0:
        status = _run_command(stop)
    elif is_run:  # rank 0 speaks for all
        with (
            Path(os.devnull).open("w") as nowhere,
            redirect_stdout(nowhere),
            redirect_stderr(nowhere),
        ):
            _run_command(stop)
    stop.ignore()
    leave(status)
