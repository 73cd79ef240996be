"""`mpiopf submit`: write the batch script, and hand it to sbatch."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import jinja2

from mpiopf.errors import InputError, located
from mpiopf.inputs.files import find
from mpiopf.inputs.schema import validate
from mpiopf.job.schema import Slurm
from mpiopf.runner.folder import compatible_study
from mpiopf.runner.launch import DONE, FAILED, runnable_job
from mpiopf.runner.plan import make_options
from mpiopf.runner.progress import say, warn
from mpiopf.runner.world import mpi_vendor
from mpiopf.store.files import atomic

_MPI_TYPES = {"MPICH": "pmi2", "Open MPI": "pmix"}


def _minutes(time: str) -> float:
    """SLURM's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", time)
    if not match:
        raise InputError(f"time is {time!r}; write minutes, H:MM:SS or D-HH:MM:SS")
    parts = [int(part) for part in match[2].split(":")]
    scales = (60, 1, 1 / 60) if match[1] or len(parts) == 3 else (1, 1 / 60)
    return 1440 * int(match[1] or 0) + sum(
        part * scale for part, scale in zip(parts, scales, strict=False)
    )


def _directive(flag: str, value: Any) -> str:
    """sbatch reads double quotes and backslashes in these lines, and expands nothing."""
    text = str(value)
    if not text.isprintable():
        raise InputError(f"{flag} {text!r} holds a line break or a control character; remove it")
    if not re.fullmatch(r"[\w@%+=:,./-]+", text):
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"{flag}={text}"


def _extra_directive(text: str) -> str:
    match = re.fullmatch(r"(--[a-z][a-z-]*)(?:[= ](.*))?", text.strip(), re.S)
    if not match:
        raise InputError(f"the directive {text!r} is not one long flag; write it like --mem=4G")
    return _directive(match[1], match[2]) if match[2] else match[1]


def _launch(settings: Slurm) -> str:
    if settings.launcher == "srun":
        # Modules may change the library, so it is only looked at when there are none.
        kind = settings.mpi or (None if settings.modules else _MPI_TYPES.get(mpi_vendor() or ""))
        return shlex.join(["srun", "--kill-on-bad-exit", *([f"--mpi={kind}"] if kind else [])])
    if settings.mpi:
        raise InputError("mpi is a flag of srun; remove it, or use that launcher")
    wheels = Path(sys.executable).with_name(settings.launcher)
    launcher = str(wheels) if wheels.exists() and not settings.modules else settings.launcher
    return f'{shlex.quote(launcher)} -n "$SLURM_NTASKS"'


def script(name: str, arguments: list[str], out: Path, settings: Slurm) -> str:
    # The controller looks at time limits every 30 s, so the signal may come that much earlier.
    warning_seconds = int(min(max(_minutes(settings.time) * 60 / 10, 15), 120))
    flags = {
        "--job-name": name,
        "--nodes": settings.nodes,
        "--ntasks": settings.tasks or settings.nodes,
        "--time": settings.time,
        "--partition": settings.partition,
        "--account": settings.account,
        "--array": settings.array and f"0-{settings.array - 1}",
        "--chdir": out,
        "--output": "slurm-%A_%a.out" if settings.array else "slurm-%j.out",
        "--open-mode": "append",
        "--signal": f"B:USR1@{warning_seconds}",
    }
    if (settings.tasks or settings.nodes) < settings.nodes:
        raise InputError("there are fewer tasks than nodes; give at least one task per node")
    directives = [_directive(flag, value) for flag, value in flags.items() if value]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mpiopf.cli", "."), trim_blocks=True, keep_trailing_newline=True
    )
    return environment.get_template("job.sbatch.j2").render(
        directives=[*directives, "--requeue", *map(_extra_directive, settings.directives)],
        modules=map(shlex.quote, settings.modules),
        directory=shlex.quote(str(Path.cwd())),
        program=shlex.join([sys.executable, "-m", "mpiopf"]),
        out=shlex.quote(str(out)),
        array=settings.array,
        launch=_launch(settings),
        arguments=shlex.join(arguments),
    )


def _sbatch(path: Path, text: str, *flags: str) -> str | None:
    with atomic(path) as file:
        file.write(text.encode())
    result = subprocess.run(
        ["sbatch", "--parsable", *flags, path], capture_output=True, text=True, check=False
    )
    if result.returncode:
        say(f"error: sbatch refused {path}:\n{result.stderr.strip()}")
        return None
    return result.stdout.strip().split(";")[0]


def submit(
    source: str, out: Path, flags: dict[str, Any], ranks_per_run: int | None, dry_run: bool
) -> int:
    job, out = runnable_job(source, warn), out.resolve()
    compatible_study(job, make_options(out, ranks_per_run, None, None, None, False))
    arguments = [str(find(source, Path(), "jobs").resolve())]
    arguments += ["--ranks-per-run", str(ranks_per_run)] if ranks_per_run else []
    with located(f"{job.source.place}: [slurm] or its flags"):
        settings = validate(Slurm, job.file.slurm.model_dump() | flags)
        if (ranks_per_run or 1) > (settings.tasks or settings.nodes):
            raise InputError("--ranks-per-run is above the number of tasks; lower it")
        text = script(job.name, arguments, out, settings)
    if dry_run:
        print(text, end="")
        if settings.array:
            say("A second job, the same but for the array, would follow it and merge the shards.")
        return DONE
    if not shutil.which("sbatch"):
        raise InputError(
            "there is no sbatch here; run this on a cluster's login node, or add --dry-run"
        )
    if not (first := _sbatch(out / "job.sbatch", text)):
        return FAILED
    print(f"Submitted job {first}")
    numbers = [first]
    if settings.array:  # afterany: afterok would wait for ever if one shard failed
        closing = script(
            f"{job.name}-merge", arguments, out, settings.model_copy(update={"array": None})
        )
        if not (second := _sbatch(out / "merge.sbatch", closing, f"--dependency=afterany:{first}")):
            return FAILED
        print(f"Submitted job {second}, which finishes and merges after the array")
        numbers.append(second)
    folder = shlex.quote(str(out))
    print(
        f"Follow it: squeue -j {','.join(numbers)}; mpiopf status {folder}; "
        f"tail -f {folder}/slurm-*.out"
    )
    print(f"Cancel it: scancel {' '.join(numbers)}")
    return DONE
