"""`rfloc up`: whom it runs, how it restarts them, and that nothing outlives it."""

import os
import signal
import subprocess
import sys

import pytest
from msgspec.structs import replace

from bench.cluster import PATIENCE_S, free_network, wait_until, write_site
from rfloc.base.errors import RflocError
from rfloc.deployment.launcher.supervisor import SETTLED_S, BackOff
from rfloc.site.hosts import host_named, hosts_of, own_host
from rfloc.site.network import Network
from tests.deployment.up import rfloc, up
from tests.leftovers import processes_naming
from tests.sites import corridor, with_hosts

SPREAD = with_hosts(corridor(), ap0="Pi-1", ap1="pi-1", ap2="pi-2", ue0="none")

# Jobs that note what happens to them, and then do as their name says.
SUPERVISED = """
import os, sys, time
from functools import partial
from rfloc.base.errors import RflocError
from rfloc.cli.nodes import start_node
from rfloc.deployment.launcher.supervisor import Job, supervise

def run(name):
    os.write(1, f"{name} runs\\n".encode())
    if name.startswith("refuses"):
        raise RflocError("no")
    if name.startswith("crashes"):
        os.kill(os.getpid(), 9)
    time.sleep(600)

def mute(name):
    os.write(1, f"{name} muted\\n".encode())

jobs = [Job(n, n.split("-")[1], partial(run, n), partial(mute, n)) for n in sys.argv[1:]]
supervise(jobs, start_node("up"))
"""


def ids(host):
    return [node.id for node in host.nodes]


def test_a_site_that_names_no_host_runs_whole_on_any_computer():
    site = corridor()
    host = own_host(site, "laptop")
    assert (host.has_cpu, host.nodes, hosts_of(site)) == (True, site.nodes, [host])


def test_a_computer_runs_the_nodes_that_name_it_and_the_cpu_host_the_rest():
    pi = own_host(SPREAD, "PI-1.example.org")
    assert (ids(pi), pi.has_cpu, host_named(SPREAD, "Pi-1")) == (["ap0", "ap1"], False, pi)
    rest = own_host(SPREAD, "laptop")
    assert (ids(rest), rest.has_cpu) == (["ap3", "ap4", "ap5", "ap6", "ap7", "beacon0"], True)


def test_a_computer_that_is_none_of_the_named_hosts_is_refused():
    site = replace(SPREAD, network=Network(cpu_host="pi-2"))
    assert "ap2" in ids(own_host(site, "pi-2"))
    with pytest.raises(RflocError, match=r'"laptop".*pi-2, pi-1; say which it is with --host'):
        own_host(site, "laptop")
    with pytest.raises(RflocError, match='no host "pi1"; did you mean "pi-1"'):
        host_named(site, "pi1")


def test_the_pause_grows_with_each_death_and_a_good_run_resets_it():
    back_off = BackOff()
    assert [back_off.pause_s(1.0) for _ in range(10)] == [0, 0.5, 1, 2, 4, 8, 16, 30, 30, 30]
    assert back_off.pause_s(SETTLED_S) == 0


def supervised(*names):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", SUPERVISED, *names], **pipes, text=True)


def test_what_is_restarted_and_what_is_muted():
    with supervised("crashes-ue", "refuses-ue", "refuses-ap", "runs-cpu") as supervisor:
        lines = []
        while lines.count("crashes-ue runs\n") < 3 or lines.count("refuses-ap runs\n") < 2:
            lines.append(supervisor.stdout.readline())
            assert lines[-1]
        supervisor.terminate()
        lines += supervisor.stdout.readlines()
        log = supervisor.stderr.read()
    assert supervisor.returncode == 0
    crashes = [line.split()[1] for line in lines if line.startswith("crashes")]
    assert (crashes[:4], crashes[-1]) == (["runs", "runs", "muted", "runs"], "muted")
    assert [line for line in lines if line.startswith("refuses-ue")] == ["refuses-ue runs\n"]
    assert "crashes-ue was killed by SIGKILL; starting it again in 0.5 s" in log
    assert "refuses-ue stays off" in log


@pytest.mark.parametrize(
    ("names", "words"),
    [(("refuses-cpu", "runs-ap"), "the CPU node cannot run"), (("refuses-ue",), "none of")],
)
def test_it_gives_up_when_nothing_useful_can_run(names, words):
    with supervised(*names) as supervisor:
        assert words in supervisor.communicate(timeout=PATIENCE_S)[1]
    assert supervisor.returncode == 1


@pytest.fixture
def transmitters(tmp_path):
    """A site file whose host "pi" has the UE and the beacon, which need no kernels."""
    site = with_hosts(corridor(network=free_network()), ue0="pi", beacon0="pi")
    return write_site(site, tmp_path / "site.toml")


@pytest.mark.parametrize("victim", ["command", "supervisor"])
def test_no_process_outlives_kill_9_not_even_a_frozen_one(transmitters, tmp_path, victim):
    with up(transmitters, "--host", "pi") as running:
        running.wait_for_line("radio open", 2)
        os.kill(running.pids("ue0")[0], signal.SIGSTOP)
        found = {name: pid for pid, name in processes_naming(tmp_path).items()}
        assert {"rfloc ue0", "rfloc beacon0"} < set(found)
        if victim == "command":
            os.killpg(running.process.pid, signal.SIGKILL)
        else:
            os.kill(found["rfloc up"], signal.SIGKILL)
            assert running.process.wait(PATIENCE_S) == 1
            assert "the supervisor was killed by SIGKILL" in running.log()
        wait_until(lambda: not processes_naming(tmp_path), "every process to end")


def test_a_flag_for_a_node_of_another_host_is_refused(transmitters, tmp_path):
    done = rfloc("up", transmitters, "--host", "pi", "-o", tmp_path / "fixes.csv")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert 'the CPU node does not run on the host "pi"' in done.stderr
