"""`rfloc doctor` on emulated radios: each fault gives its own cause and remedy."""

import json
import re
import zipfile

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from bench.cluster import write_site
from hil.emulators.iiod import Bus
from hil.emulators.pluto import TX_LO
from hil.rig import room
from rfloc.cli.main import build
from rfloc.deployment.doctor.examination import examine
from rfloc.radio.usrp import timebase
from tests.deployment.test_report import replayed
from tests.radio.common import follow


def findings(rig, *more):
    found = {(f.subject, f.check): f for f in examine(rig.site, list(rig.emulators), *more)}
    assert all("; " in finding.detail for finding in found.values() if finding.state != "ok")
    return found


def troubles(found):
    return {key: finding.detail for key, finding in found.items() if finding.state != "ok"}


def test_a_sound_site_passes_and_its_transmitters_are_left_on(rig, tmp_path):
    rig = rig(room(), ap1="two-channel", ue0="wide", beacon0="wide")
    for tx_id in ("ue0", "beacon0"):
        rig.set(tx_id, tx_gain_db=0.0)
        rig.transmit(tx_id)
    site_file, report = str(write_site(rig.site, tmp_path / "site.toml")), tmp_path / "report.zip"
    flags = [f"--report={report}", *(f"--id={id}" for id in rig.emulators)]
    result = CliRunner().invoke(build(), ["doctor", site_file, *flags])
    assert result.exit_code == 0, result.output
    for words in ("pyadi-iio 0.", "serial-of-two-channel", "hears ue0 at", "hears beacon0 at"):
        assert words in result.output
    assert rig["ue0"].emission()

    ap1 = json.loads(zipfile.ZipFile(report).read("report.json"))["radios"]["ap1"]
    assert ap1["hardware"]["serial"] == "serial-of-two-channel"
    assert ap1["settings"]["ad9361-phy out altvoltage0 frequency"] == 5.8e9 - 2
    _, links = replayed(report, tmp_path)
    assert {(link["ue"], link["ap"]) for link in links} == {("ue0", "ap1")}


def test_each_fault_of_a_pluto_is_told_apart(rig):
    models = dict.fromkeys(("ap1", "ap2", "ap5"), "two-channel") | {"ap6": "undone"}
    rig = rig(room(), **models, beacon0="stock")
    rig.pretend("ue0")
    rig.set("ap1", rx_gain_db=62.0)
    rig.air.world.place("ue0", (10.0, 1.0, 2.5))
    rig["ap2"].dead_channels.add(1)
    rig["ap5"].unplug()
    found = troubles(findings(rig))
    expected = {
        ("ap1", "level"): 'clips; for ap "ap1", set radio.rx_gain_db = ',
        ("ap1", "beacon"): "hears no beacon; run `rfloc beacon`",
        ("ap2", "channels"): "antenna 1 is",
        ("ap2", "beacon"): "hears no beacon",
        ("ap5", "radio"): "does not answer",
        ("ap6", "radio"): "boot loader switched the second one off",
        ("beacon0", "radio"): "not to 5800",
    }
    assert {
        key: words for key, words in expected.items() if words in found.get(key, "")
    } == expected
    assert not rig["beacon0"].ever_sent


def test_a_quiet_ap_and_a_busy_transmitter_are_warnings(rig):
    rig = rig(room(beacons=0), ap1="two-channel", ue0="wide")
    rig.set("ap1", rx_gain_db=-10.0)
    rig.transmit("ue0")
    found = findings(rig)
    assert (found["ap1", "level"].state, found["ue0", "radio"].state) == ("warn", "warn")
    assert "hears no UE" in found["ap1", "pilot"].detail
    assert rig["ue0"].emission()


@pytest.mark.parametrize("pps_phase_ms", [0, 200])
def test_usrps_are_checked_for_lock_and_one_time(rig, monkeypatch, pps_phase_ms):
    monkeypatch.setattr(timebase, "LOCK_WAIT_S", 0.0)
    other = ("b210", -pps_phase_ms * 1_000_000)
    rig = rig(room("b210", beacons=0), ap1=other, ap2="b210", ap5="b210")
    rig["ap5"].clock.reference_connected = False
    for ap_id in ("ap1", "ap2"):
        rig.set(ap_id, rx_gain_db=40.0)
    rig.pretend("ue0")
    found = findings(rig)
    assert "10 MHz and PPS locked" in found["ap1", "lock"].detail
    assert "not locked to 10 MHz" in found["ap5", "radio"].detail
    if pps_phase_ms:
        assert "ms from the other APs'; give all one PPS" in found["ap2", "time"].detail
    else:
        assert [key for key in troubles(found) if key[1] != "link"] == [
            ("ap5", "radio"),
            ("site", "phases"),
        ]
        assert found["site", "time"].state == "ok"


@pytest.mark.parametrize(
    ("profile", "ap_model", "tx_model"),
    [("pluto", "two-channel", "wide"), ("b210", "b210", "b210")],
)
def test_the_gains_that_it_works_out_from_the_defaults_are_enough_and_do_not_clip(
    rig, profile, ap_model, tx_model
):
    rig = rig(
        room(profile, mode="free"), ap1=ap_model, ap6=ap_model, ue0=tx_model, beacon0=tx_model
    )
    rig.air.world.place("ue0", (15.0, 5.0, 1.5))
    rig.set("ap6", rx_gain_db=62.0)

    def advice():
        radios = [rig.transmit(id) for id in ("ue0", "beacon0")]
        found = findings(rig)
        for radio in radios:
            radio.close()
        return {key: found[key] for key in found if key[1] in ("gain", "level")}

    first = troubles(advice())
    assert {("ue0", "gain"), ("beacon0", "gain"), ("ap6", "level")} <= set(first)
    for (id, _), detail in first.items():
        role, setting = re.search(rf'for (\w+) "{id}", (set \S+ = [-\d.]+)', detail).groups()
        rig.site = follow(rig.site, f'{role} "{id}": cause; {setting}')
    rig.air.world.place("ue0", (15.0, 5.0, 1.5))
    second = advice()
    assert not troubles(second)
    for id in ("ue0", "beacon0"):
        assert 12 <= float(re.search(r"hears it at (\S+) dB", second[id, "gain"].detail)[1]) <= 19
    rig.air.world.place("ue0", (20.0, 9.0, 1.5))  # all but under ap6
    assert "the converter clips" not in advice()["ap6", "level"].detail


def test_swapped_i_and_q_are_named_and_not_blamed_on_the_transmitters(rig):
    rig = rig(room(), ap1="two-channel", ap2="two-channel")
    rig.pretend("ue0")
    rig.pretend("beacon0")
    rig["ap2"].swapped = True
    found = {key: detail for key, detail in troubles(findings(rig)).items() if key[1] != "link"}
    assert list(found) == [("ap2", "signal")]
    assert "spectrum is mirrored" in found["ap2", "signal"]


def test_plutos_that_share_a_slow_bus_are_told_a_rate_that_it_carries(rig):
    """Each alone would keep up."""
    site = room()
    site = replace(site, clock=replace(site.clock, epoch_rate_hz=40.0))
    rig = rig(site, ap1="two-channel", ap2="two-channel")
    rig["ap1"].bus = rig["ap2"].bus = Bus(bytes_per_s=8e6)
    link = findings(rig)["host", "link"]
    assert link.state == "warn"
    assert float(link.detail.rpartition("clock.epoch_rate_hz = ")[2]) * 2 * 131_072 < 8e6


@pytest.mark.parametrize("model", ["two-channel", "b210"])
def test_it_finds_the_carrier_beside_the_wifi_and_only_receives(rig, model):
    wifi = {"wifi_share": 0.8, "wifi_hz": (5785e6, 5805e6)}
    rig = rig(room("b210", wifi, mode="free"), ap1=model)
    rig.set("ap1", rx_gain_db=30.0 if model == "b210" else 35.0)
    found = list(examine(rig.site, ["ap1"], [5790e6, 5850e6, 7e9]))
    (band,) = (each for each in found if each.check == "band")
    assert band.state == "warn"
    assert "Wi-Fi channels 157, 161" in band.detail
    beyond, *lines, choice = (each.detail for each in found if each.check == "carriers")
    assert "not to 7000; give a range within that" in beyond
    assert lines[-1].startswith("5850 MHz: busy 0% of the time")
    assert "signal.carrier_hz = 5850e6" in choice
    assert not rig["ap1"].ever_sent
    if model == "two-channel":
        assert rig["ap1"].mute
        assert rig["ap1"].number(TX_LO, "frequency") == 2.4e9  # as it booted
