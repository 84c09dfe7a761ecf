"""The demo's children end with it, however it ends; and its folders."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from bench.cluster import own_ports, wait_until
from rfloc.base.errors import RflocError
from rfloc.demo.processes import Processes
from rfloc.demo.setting import new_run_folder, write_site
from tests.demo.leftovers import processes_naming

PARENT = """
import sys
from pathlib import Path
from rfloc.demo.processes import Processes
with Processes() as processes:
    processes.start(Path("beacon.log"), "beacon", Path("site.toml").resolve(), "--id", "beacon0")
    sys.stdin.read()
"""


@pytest.mark.parametrize("frozen", [False, True])
def test_a_node_does_not_outlive_kill_9_of_the_parent(tmp_path, frozen):
    write_site(tmp_path / "site.toml", own_ports())
    log = tmp_path / "beacon.log"
    parent = subprocess.Popen([sys.executable, "-c", PARENT], cwd=tmp_path, stdin=subprocess.PIPE)
    with closing(parent.stdin):
        wait_until(lambda: log.exists() and "radio open" in log.read_text(), "the beacon")
        (child,) = processes_naming(tmp_path)
        if frozen:
            os.kill(child, signal.SIGSTOP)
        parent.kill()
        parent.wait()
    wait_until(lambda: not processes_naming(tmp_path), "the beacon to end")


def test_a_node_that_dies_is_reported_with_its_last_words(tmp_path):
    with Processes() as processes:
        processes.start(tmp_path / "cpu.log", "status", tmp_path / "missing.toml")
        with pytest.raises(RflocError, match=r"(?s)cpu ended early with status 1.*missing\.toml"):
            wait_until(processes.check, "the node to end")


def test_each_run_gets_a_new_folder_and_touches_nothing_else(tmp_path):
    (tmp_path / "run-2").write_text("mine")
    assert [new_run_folder(tmp_path).name for _ in range(2)] == ["run-1", "run-3"]
    assert (tmp_path / "run-2").read_text() == "mine"
    with pytest.raises(RflocError, match="choose another with -o"):
        new_run_folder(tmp_path / "run-2")
