"""Find the processes that a test started."""

from contextlib import suppress
from pathlib import Path


def processes_naming(folder):
    """By id, the name of each living process with a path within `folder` on its command line."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if f"{folder}/".encode() in path.read_bytes():
                found[int(path.parent.name)] = path.with_name("comm").read_text().strip()
    return found
