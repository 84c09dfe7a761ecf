"""What `rfloc firmware` writes, run by busybox and the real iio tools against the emulator."""

import subprocess

import pytest
from msgspec.structs import replace

from bench.cluster import wait_until
from hil.conftest import require
from hil.emulators.pluto import DAC
from hil.rig import room
from rfloc.deployment.firmware.templates import FOLDER
from rfloc.radio.open import stop_hardware
from rfloc.radio.protocol import RadioBusyError
from rfloc.radio.tuning import tuning_of
from rfloc.site.schema import Beacon
from rfloc.waveform.burst import transmit_cycle
from tests.radio.common import all_on

ODD_ID = """b'; touch x; "$(touch y)" `touch z` @GAIN_DB@ \\ %s"""


def test_shellcheck_passes_templates_and_results(shell):
    require("shellcheck")
    site = all_on(replace(room(), beacons=(Beacon(id=ODD_ID, position_m=(1, 1, 1)),)), "pluto")
    scripts = [*FOLDER.rglob("*.sh"), *shell.firmware(site).rglob("*.sh")]
    assert len(scripts) == 4 + 4 + 2 * 3
    done = subprocess.run(["shellcheck", "--shell=sh", *scripts], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(("model", "channel"), [("wide", 0), ("two-channel", 1)])
def test_a_stand_alone_beacon_sends_its_cycle_from_power_up(rig, shell, model, channel):
    rig = rig(
        replace(room(), beacons=(Beacon(id=ODD_ID, position_m=(1, 1, 1)),)), **{ODD_ID: model}
    )
    rig.set(ODD_ID, channels=(channel,), tx_gain_db=-12.25)
    (jffs2,) = shell.firmware(rig.site).glob("*/jffs2")
    pluto = rig[ODD_ID]
    shell.boot(jffs2, pluto)
    wait_until(shell.log, "the script to report")
    assert shell.log() == f"{ODD_ID}: transmitting\n"
    assert not list(shell.folder.glob("[xyz]"))
    emission = wait_until(pluto.emission, "the cycle")
    assert emission.error(transmit_cycle(rig.site, ODD_ID)) < 1e-3
    assert emission.burst_dbm == pytest.approx(-12.25, abs=0.1)
    assert (emission.level_db, pluto.buffers[DAC].channel) == (-12.25, channel)
    assert emission.reaches(5.8e9, 30.72e6)
    with pytest.raises(RadioBusyError):
        rig.open(ODD_ID)
    if channel:
        stop_hardware(tuning_of(rig.site, ODD_ID))
        assert pluto.mute
    shell.kill()
    wait_until(lambda: pluto.mute and not pluto.connections, "the script to end")


@pytest.mark.parametrize(("model", "ignored"), [("stock", None), ("wide", "frequency")])
def test_a_unit_that_is_not_on_the_sites_carrier_stays_mute(rig, shell, model, ignored):
    rig = rig(room(), ue0=model)
    rig["ue0"].ignored.add(ignored)
    shell.boot(shell.firmware(rig.site) / "ue0" / "jffs2", rig["ue0"])
    wait_until(lambda: rig["ue0"].mute and shell.log(), "the script to give up")
    assert "refuses frequency = 5800000000; run boot-variables.sh" in shell.log()
    assert not rig["ue0"].ever_sent
