"""However a real `rfloc ue` process ends, its radio is left silent."""

import logging
import os
import re
import signal

import pytest

from bench.cluster import Cluster, wait_until, write_site
from hil.emulators.pluto import TX_LO
from hil.rig import rfloc, room
from rfloc.nodes.client import Client
from rfloc.simulation.hardware import tx_power_dbm
from tests.deployment.up import up
from tests.nodes.rig import Watcher
from tests.radio.common import with_signal
from tests.sites import with_hosts

MODELS = ["wide", "b210"]


@pytest.fixture
def ue(rig, tmp_path):
    """Starts a UE on a model, and returns its cluster and its emulator once it is on the air."""

    def start(model, **how):
        made = rig(room(), ue0=model)
        cluster = made.enter_context(Cluster(made.site, tmp_path))
        cluster.start("ue0", **how)
        cluster.wait_until(made["ue0"].emission, "the UE to transmit")
        assert not made["ue0"].mute
        return cluster, made["ue0"]

    return start


@pytest.mark.parametrize(
    ("model", "gain_db"), [("wide", None), ("wide", 0.0), ("b210", None), ("b210", 80.0)]
)
def test_it_radiates_what_the_simulator_and_the_planner_assume(rig, model, gain_db):
    rig = rig(room(), ue0=model)
    rig.set("ue0", tx_gain_db=gain_db)
    rig.transmit("ue0")
    assumed_dbm = tx_power_dbm(rig.site, rig.site.ue("ue0"))
    assert rig["ue0"].emission().burst_dbm == pytest.approx(assumed_dbm, abs=0.1)


def test_the_log_gives_the_power_of_the_model_that_answers_not_of_the_one_assumed(rig, caplog):
    rig = rig(room(), ue0="x410")  # which its address does not give away
    rig.set("ue0", tx_gain_db=50.0)
    with caplog.at_level(logging.INFO):
        rig.transmit("ue0")
    logged_dbm = float(re.search(r"bursts of about (\S+) dBm", caplog.text)[1])
    assert logged_dbm == pytest.approx(rig["ue0"].emission().burst_dbm, abs=0.5)
    advised = re.search(r"add (\S+) to radio.address", caplog.text)[1]
    rig.set("ue0", address=f"{rig['ue0'].address},{advised}")
    assert tx_power_dbm(rig.site, rig.site.ue("ue0")) == logged_dbm


@pytest.mark.parametrize("model", MODELS)
def test_each_signal_leaves_it_silent_and_it_starts_again(ue, model):
    cluster, emulator = ue(model)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if not cluster.processes:
            cluster.start("ue0")
            cluster.wait_until(emulator.emission, "the UE to transmit again")
        assert cluster.stop("ue0", how=number) == [0]
        assert emulator.mute
        wait_until(lambda: not emulator.connections, "the radio to be let go")


@pytest.mark.parametrize("model", MODELS)
def test_an_exception_leaves_it_silent(ue, model):
    cluster, emulator = ue(model, module="hil.crashing")
    assert cluster.stop("ue0", how=signal.SIGUSR1) == [1]
    assert "ZeroDivisionError" in cluster.errors("ue0")
    assert emulator.mute


@pytest.mark.parametrize("model", MODELS)
def test_radio_stop_mutes_one_that_was_killed(ue, model):
    cluster, emulator = ue(model)
    cluster.stop("ue0", how=signal.SIGKILL)
    wait_until(lambda: not emulator.connections, "the connections to end")
    if model == "wide":
        assert not emulator.number(TX_LO, "powerdown"), "its carrier still leaks"
    done = rfloc("radio", "stop", cluster.site_file)
    assert (done.returncode, done.stdout) == (0, "ue0: mute\n")
    assert emulator.mute


def test_up_restarts_a_killed_one_and_mutes_a_frozen_one_though_killed_itself(rig, tmp_path):
    rig = rig(room(), ue0="wide")
    site_file = write_site(with_hosts(rig.site, ue0="pi"), tmp_path / "site.toml")
    with up(site_file, "--host", "pi") as running:
        running.wait_until(rig["ue0"].emission, "the UE to transmit")
        os.kill(running.pids("ue0")[0], signal.SIGKILL)
        running.wait_for_line("radio open", 2)
        running.wait_until(rig["ue0"].emission, "the UE to transmit again")
        os.kill(running.pids("ue0")[1], signal.SIGSTOP)
        running.process.kill()
        wait_until(lambda: "muted the radio of ue0" in running.log(), "the muting")
    assert rig["ue0"].mute


def test_a_pluto_that_cannot_be_muted_is_in_the_status_until_it_is_reached(rig, tmp_path):
    rig = rig(room(ues=2), ue0="wide", ue1="wide")
    site = with_hosts(rig.site, ue0="pi", ue1="pi")
    with Cluster(site, tmp_path) as cluster, Client(cluster.site) as client:
        cluster.start("cpu")
        cpu = Watcher(cluster, client)

        def unmuted():
            return [ue for ue in ("ue0", "ue1") if "may still be sending" in cpu.troubles(ue)]

        with up(cluster.site_file, "--host", "pi") as running:
            cpu.until(lambda: rig["ue0"].emission() and rig["ue1"].emission(), "both to transmit")
            os.kill(running.pids("ue1")[0], signal.SIGSTOP)  # so `rfloc up` has to mute it
            for ue in ("ue0", "ue1"):
                rig[ue].unplug()
            cpu.until(lambda: unmuted() == ["ue0"], "the node's word")
        cpu.until(lambda: unmuted() == ["ue0", "ue1"], "the word of `rfloc up`")
        rig["ue0"].plug()
        cluster.start("ue0")
        cpu.until(lambda: unmuted() == ["ue1"], "one to be reached")


def test_radio_stop_is_not_undone_by_a_running_node_nor_ended_by_an_absent_radio(rig, tmp_path):
    rig = rig(room(ues=2), ue0="wide", ue1="wide")
    rig["ue0"].unplug()
    with Cluster(rig.site, tmp_path) as cluster:
        cluster.start("ue1")
        cluster.wait_until(rig["ue1"].emission, "the UE to transmit")
        done = rfloc("radio", "stop", cluster.site_file)
        assert (done.returncode, done.stdout) == (1, "ue1: mute\n")
        assert "1 of 2 radios were not muted" in done.stderr
        wait_until(cluster.processes["ue1"].poll, "the UE to end")
        assert "another program muted the Pluto" in cluster.errors("ue1")
    assert rig["ue1"].mute


@pytest.mark.parametrize("model", MODELS)
def test_an_unplugged_transmitter_is_reopened(ue, model):
    cluster, emulator = ue(model)
    emulator.unplug()
    cluster.wait_for_line("ue0", "trying again in 0.5 s")
    emulator.plug()
    cluster.wait_until(emulator.emission, "the UE to transmit again")


@pytest.mark.parametrize(
    ("signal_keys", "words"),
    [
        ({"sample_rate_hz": 122.88e6, "subcarriers": 600}, "61.44e6 and signal.subcarriers = 400"),
        ({}, "signal.carrier_hz = 3800e6"),
    ],
)
def test_an_impossible_site_ends_the_node_before_it_transmits(rig, tmp_path, signal_keys, words):
    rig = rig(with_signal(room(), **signal_keys), ue0="stock")
    done = rfloc("ue", Cluster(rig.site, tmp_path).site_file, "--id", "ue0")
    assert done.returncode == 1
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert not rig["ue0"].writes
