"""What Linux tells of this host's other processes. Elsewhere, and of another user's, nothing."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

SUPERVISOR = "rfloc up"  # its name in `ps`
_LISTENING = "0A"


class Process(NamedTuple):
    """One look at a process.

    Attributes:
        states: A letter for each thread: R runs or wants to, D waits for a disk, T is stopped.
        busy_s: The processor time of all its threads so far.
    """

    pid: int
    name: str
    parent: int
    states: str
    busy_s: float


def process(pid: int) -> Process | None:
    try:
        name, fields = _stat(Path(f"/proc/{pid}"))
        states = "".join(_stat(thread)[1][0] for thread in Path(f"/proc/{pid}/task").iterdir())
    except OSError:
        return None
    busy_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return Process(pid, name, int(fields[1]), states, busy_s)


def holder_of_name(name: str) -> Process | None:
    """Who has bound this abstract socket."""
    return _holder({row[6] for row in _table("unix") if row[7:] == [f"@{name}"]})


def holder_of_port(port: int) -> Process | None:
    """Who listens on it, if that is one of ours. We advise no one to kill another program."""
    rows = (row for row in _table("tcp") + _table("tcp6") if row[3] == _LISTENING)
    holder = _holder({row[9] for row in rows if row[1].endswith(f":{port:04X}")})
    with suppress(OSError):
        words = Path(f"/proc/{holder.pid}/cmdline").read_bytes().split(b"\0") if holder else []
        if b"rfloc" in map(os.path.basename, words):
            return holder
    return None


def how_to_end(holder: Process | None) -> str:
    """Words to follow "end it" with: a command that works, frozen or supervised as it may be."""
    if holder is None:
        return ""
    if (parent := process(holder.parent)) and parent.name == SUPERVISOR:
        return f" (by ending its `rfloc up`, which replaces a node that hangs: `kill {parent.pid}`)"
    if "T" in holder.states:
        return f" (it is frozen: `kill -9 {holder.pid}`)"
    return f" (`kill {holder.pid}`, or `kill -9 {holder.pid}` if it hangs)"


def _stat(folder: Path) -> tuple[str, list[str]]:
    head, _, tail = (folder / "stat").read_text(errors="replace").rpartition(")")
    return head.partition("(")[2], tail.split()


def _table(name: str) -> list[list[str]]:
    try:
        lines = Path("/proc/net", name).read_text(errors="replace").split("\n")[1:-1]
    except OSError:
        return []
    return [line.split() for line in lines]


def _holder(inodes: set[str]) -> Process | None:
    """None if there are several, as on one port of several addresses: a guess could be killed."""
    sockets, pids = {f"socket:[{inode}]" for inode in inodes}, set()
    for folder in Path("/proc").glob("[0-9]*") if len(sockets) == 1 else ():
        with suppress(OSError):
            for file in (folder / "fd").iterdir():
                with suppress(OSError):  # it may have been closed since
                    if str(file.readlink()) in sockets:
                        pids.add(int(folder.name))
    return process(pids.pop()) if len(pids) == 1 else None
