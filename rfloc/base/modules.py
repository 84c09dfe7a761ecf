"""Run one of our modules as a process of its own."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def start_module(
    module: str, arguments: Sequence[str | Path], settings: Mapping[str, str], **how: Any
) -> "subprocess.Popen[bytes]":
    """It imports the same rfloc as we do, whatever its folder. `how` goes to `Popen`.

    `settings` are added to its environment.
    """
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = {**os.environ, "PYTHONPATH": path, **settings}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments], env=environment, **how
    )
