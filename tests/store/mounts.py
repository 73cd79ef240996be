import os
import shutil
import subprocess

import pytest

from tests.support import BIN


def in_private_mounts(script):
    """Run a shell script where it may mount things of its own."""
    unshare = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*unshare, "mount -t tmpfs none ."]).returncode
    ):
        pytest.skip("mount namespaces are not available")
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    return subprocess.run([*unshare, script], capture_output=True, text=True, env=environment)
