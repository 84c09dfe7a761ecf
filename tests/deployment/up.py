"""`rfloc up` as a real process."""

import re
import subprocess
import sys
from contextlib import contextmanager

from bench.cluster import PATIENCE_S, wait_until

RFLOC = [sys.executable, "-m", "rfloc"]


class Up:
    """Has the part of `Cluster` that a `Watcher` needs."""

    def __init__(self, process, log):
        self.process, self._log = process, log

    def log(self):
        return self._log.read_text("utf-8")

    def pids(self, name):
        """Of each process that has run as this node."""
        return [int(pid) for pid in re.findall(rf": {name} runs as process (\d+)\n", self.log())]

    def wait_until(self, condition, what):
        def met():
            assert self.process.poll() is None, self.log()
            return condition()

        return wait_until(met, what)

    def wait_for_line(self, text, count=1):
        self.wait_until(lambda: self.log().count(text) >= count, text)


@contextmanager
def up(site_file, *flags, program=RFLOC):
    log = site_file.with_name("up.log")
    with log.open("w") as file:
        command = [*program, "up", site_file, *flags]
        process = subprocess.Popen(command, stdout=file, stderr=file, process_group=0)
    try:
        yield (running := Up(process, log))
    finally:
        process.terminate()
        process.wait(PATIENCE_S)
    assert "Traceback" not in running.log()


def rfloc(*arguments, **how):
    command = [*RFLOC, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **how)
