import configparser
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT


def test_every_folder_of_code_is_installed():
    """An editable install works whatever the list says."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    folders = {
        ".".join(path.parent.relative_to(ROOT).parts) for path in ROOT.glob("mpiopf/**/*.py")
    }
    assert sorted(setup["options"]["packages"].split()) == sorted({*folders, "mpiopf.jobs"})


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_day_study_runs_from_a_new_environment(source):
    """Installs the last commit, without the `exact` extra."""
    url = f"git+{ROOT.as_uri()}"
    subprocess.run([sys.executable, "-m", "venv", "venv"], check=True)
    if source == "wheel":
        subprocess.run(["venv/bin/pip", "wheel", "-q", "--no-deps", url], check=True)
        url = next(Path().glob("*.whl")).resolve().as_uri()
    subprocess.run(["venv/bin/pip", "install", "-q", url, "mpich"], check=True)
    words = ["venv/bin/mpiexec", "-n", "2", "venv/bin/mpiopf", "run", "day-118", "--out", "r"]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "hybrid" in result.stdout and "pip install casadi" in result.stderr
    subprocess.run(["venv/bin/mpiopf", "report", "r"], check=True)
