"""Run a site's nodes as real processes on loopback, for benchmarks and tests."""

import atexit
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import msgspec

from rfloc.demo.ports import reserved_ports
from rfloc.site.load import load_site
from rfloc.site.network import Network

PATIENCE_S = 240.0  # a first start compiles the kernels, perhaps on a busy machine


@cache
def own_ports():
    """This process's, until it ends."""
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(reserved_ports())


def free_network(**settings):
    """A `[network]` section on loopback ports that no other test will be given."""
    reports, fixes = (f"tcp://127.0.0.1:{own_ports().take()}" for _ in range(2))
    return Network(reports=reports, fixes=fixes, page="http://127.0.0.1:0", **settings)


def write_site(site, path):
    path.write_text("\n".join(_pairs(msgspec.to_builtins(site))) + "\n", "utf-8")
    return path


def _pairs(table):
    return [f"{key} = {_toml(value)}" for key, value in table.items() if value is not None]


def _toml(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def wait_until(condition, what):
    """Poll until `condition()` is true, and return its value."""
    deadline_s = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.01)
    return value


class Cluster:
    """Nodes go by their id, and the CPU by "cpu". Leaving the `with` block ends them all."""

    def __init__(self, site, folder):
        self.folder = Path(folder)
        self.site_file = write_site(site, self.folder / "site.toml")
        self.site = load_site(self.site_file)
        self.processes = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(*self.processes)

    def start(self, name, *flags, module="rfloc"):
        kind = "cpu" if name == "cpu" else self.site.node(name).role
        own = [] if name == "cpu" else ["--id", name]
        command = [sys.executable, "-m", module, kind, self.site_file, *own, *flags]
        with self._path(name, "out").open("w") as out, self._path(name, "err").open("w") as err:
            self.processes[name] = subprocess.Popen(
                command, stdout=out, stderr=err, cwd=Path(__file__).parent.parent
            )

    def stop(self, *names, how=signal.SIGTERM):
        """End nodes, and return their exit codes."""
        processes = [self.processes.pop(name) for name in names]
        for process in processes:
            process.send_signal(how)
            process.send_signal(signal.SIGCONT)
        try:
            return [process.wait(PATIENCE_S) for process in processes]
        finally:
            for process in processes:
                process.kill()

    def check(self):
        """Raise if a node has ended by itself."""
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise RuntimeError(f"{name} ended with {process.returncode}: {self.errors(name)}")

    def wait_until(self, condition, what):
        return wait_until(lambda: self.check() or condition(), what)

    def wait_for_line(self, name, text):
        """The rest of the first line on a node's standard error that holds `text`."""

        def lines():
            return [line for line in self.errors(name).split("\n")[:-1] if text in line]

        return self.wait_until(lines, f'{name} to say "{text}"')[0].partition(text)[2]

    def output(self, name):
        return self._path(name, "out").read_text("utf-8")

    def errors(self, name):
        return self._path(name, "err").read_text("utf-8")

    def memory_mb(self, name, field="VmRSS"):
        """Resident memory, or with "VmHWM" its peak. Linux only."""
        status = Path(f"/proc/{self.processes[name].pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6

    def busy_s(self, name):
        """Processor time so far, of all its threads. Linux only."""
        fields = Path(f"/proc/{self.processes[name].pid}/stat").read_text().rpartition(")")[2]
        return sum(map(int, fields.split()[11:13])) / os.sysconf("SC_CLK_TCK")

    def _path(self, name, suffix):
        return self.folder / f"{name}.{suffix}"
