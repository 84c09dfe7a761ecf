"""What `rfloc firmware` writes, run by busybox and the real iio tools against the emulator."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from msgspec.structs import replace

from bench.cluster import wait_until, write_site
from hil.conftest import require
from hil.emulators.pluto import DAC, model_after_boot
from hil.rig import room
from rfloc.deployment.firmware.bundle import write_firmware
from rfloc.deployment.firmware.templates import FOLDER
from rfloc.radio.open import stop_hardware
from rfloc.radio.protocol import RadioBusyError
from rfloc.radio.tuning import tuning_of
from rfloc.site.schema import Beacon
from rfloc.waveform.burst import transmit_cycle
from tests.radio.common import all_on, with_signal

ODD_ID = """b'; touch x; "$(touch y)" `touch z` @GAIN_DB@ \\ %s"""


class Shell:
    """A Pluto's own: busybox and the iio tools, and nothing else on the path."""

    def __init__(self, folder):
        require("busybox", "iio_attr", "iio_writedev")
        self.folder, self.bin = folder, folder / "bin"
        self.bin.mkdir()
        for applet in ("sh", "awk", "dirname", "gunzip", "sleep", "touch"):
            (self.bin / applet).symlink_to(shutil.which("busybox"))
        for tool in ("iio_attr", "iio_writedev"):
            (self.bin / tool).symlink_to(shutil.which(tool))

    def firmware(self, site):
        write_firmware(write_site(site, self.folder / "site.toml"), self.folder / "out")
        return self.folder / "out" / "pluto"

    def run(self, *arguments, script=None, **variables):
        environment = {"PATH": self.bin, "TMPDIR": self.folder, **variables}
        command = [self.bin / "sh", *arguments]
        return subprocess.run(
            command, input=script, env=environment, cwd=self.folder, capture_output=True
        )

    def boot(self, jffs2, emulator):
        """Source autorun.sh as the init script does, which must then go on."""
        init = '. "$RFLOC_FOLDER/autorun.sh"; echo booted'
        done = self.run("-c", init, RFLOC_FOLDER=jffs2, RFLOC_URI=emulator.address)
        assert done.stdout == b"booted\n"

    def log(self):
        path = self.folder / "rfloc.log"
        return path.read_text() if path.exists() else ""

    def kill(self):
        with suppress(FileNotFoundError, ProcessLookupError):
            os.kill(int((self.folder / "rfloc.pid").read_text()), signal.SIGTERM)
            (self.folder / "rfloc.pid").unlink()


@pytest.fixture
def shell(tmp_path):
    made = Shell(tmp_path)
    yield made
    made.kill()


def test_shellcheck_passes_templates_and_results(shell):
    require("shellcheck")
    site = all_on(replace(room(), beacons=(Beacon(id=ODD_ID, position_m=(1, 1, 1)),)), "pluto")
    scripts = [*FOLDER.rglob("*.sh"), *shell.firmware(site).rglob("*.sh")]
    assert len(scripts) == 3 + 4 + 2 * 3
    done = subprocess.run(["shellcheck", "--shell=sh", *scripts], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("name", "keys", "model"),
    [
        ("ap1", {}, "two-channel"),
        ("ue0", {}, "wide"),
        ("ue0", {"carrier_hz": 2.45e9}, "wide"),
        ("ue0", {"carrier_hz": 2.45e9, "subcarriers": 166}, "stock"),
    ],
)
def test_boot_variables_give_what_the_site_needs_and_can_be_undone(shell, name, keys, model):
    folder = shell.firmware(all_on(with_signal(room(), **keys), "pluto"))
    script = (folder / name / "boot-variables.sh").read_bytes()
    (shell.bin / "fw_setenv").write_text(f'#!{shell.bin}/sh\necho "$1=${{2:-}}" >>variables\n')
    (shell.bin / "fw_setenv").chmod(0o755)

    def after(*mode):
        assert shell.run("-s", *mode, script=script).returncode == 0
        lines = Path(shell.folder, "variables").read_text().split()
        return {
            key: value for key, value in dict(line.split("=") for line in lines).items() if value
        }

    for earlier in ("wide", "two-channel"):
        assert model_after_boot(after(earlier)) == earlier
        assert model_after_boot(after()) == model
    assert after("stock") == {"mode": "1r1t"}
    assert shell.run("-s", "widest", script=script).returncode == 2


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
