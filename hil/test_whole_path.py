"""A new user's way on emulated Plutos, with two hosts that each have only their own bundle."""

import signal
import subprocess

from bench.cluster import write_site
from rfloc.deployment.firmware.bundle import write_firmware
from rfloc.nodes.client import Client
from rfloc.site.load import load_site
from tests.deployment.up import RFLOC, up
from tests.nodes.rig import Watcher
from tests.sites import with_hosts
from tests.test_whole_path import WALKED_EPOCHS, check_the_gain, init, median_error_m


def walk(site_file, cpu, air):
    """Calibrate, and return the median error of the fixes before that."""
    cpu.fix(lambda fix: "uncalibrated" in fix.notes)
    command = [*RFLOC, "calibrate", site_file, "--walk", "--seconds", "900"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **pipes, text=True) as walking:
        try:
            assert any("Carry the UE" in line for line in walking.stdout)
            before_m = median_error_m([cpu.fix() for _ in range(WALKED_EPOCHS)], air)
            walking.send_signal(signal.SIGINT)
            said = walking.stdout.read()
            assert (walking.wait(), "4 of 4 APs use it" in said) == (0, True), said
        finally:
            walking.kill()
    return before_m


def test_two_hosts_with_keys_are_calibrated_by_a_walk(rig, tmp_path):
    site = load_site(init(tmp_path / "site.toml", 'keys = "keys"'))
    rig = rig(site, **{ap.id: "two-channel" for ap in site.aps}, ue0="wide", beacon0="wide")
    rig.air.world.place("ue0", None)  # so that it walks
    for tx in site.transmitters:
        rig.set(tx.id, tx_gain_db=-10.0)
    site_file = write_site(
        with_hosts(rig.site, ap2="pi", ap3="pi", ue0="pi"), tmp_path / "site.toml"
    )
    write_firmware(site_file, tmp_path / "firmware")
    here, there = (tmp_path / "firmware/hosts" / name / "site.toml" for name in ("cpu", "pi"))
    with (
        up(there, "--host", "pi") as pi,
        up(here, "--host", "cpu") as running,
        Client(load_site(here)) as client,
    ):
        before_m = walk(here, cpu := Watcher(running, client), rig.air.world)
        check_the_gain(cpu, rig.air.world, before_m)
        assert (pi.pids("ap0"), len(pi.pids("ap2")), pi.pids("cpu")) == ([], 1, [])
    assert "serial-of-two-channel" in here.with_name("site.calibration.json").read_text()
    assert all(rig[tx.id].mute for tx in site.transmitters)
