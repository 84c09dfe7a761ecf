"""Find the processes that a test's demo started."""

from contextlib import suppress
from pathlib import Path

import pytest


def processes_naming(folder):
    """The ids of the living processes that have a path within `folder` on their command line."""
    if not Path("/proc/self").exists():
        pytest.skip("needs /proc")
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if f"{folder}/".encode() in path.read_bytes():
                found.append(int(path.parent.name))
    return found
