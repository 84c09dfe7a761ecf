"""`rfloc doctor` on emulated radios: each fault gives its own cause and remedy."""

import pytest
from typer.testing import CliRunner

from bench.cluster import write_site
from hil.rig import room
from rfloc.cli.main import build
from rfloc.deployment.doctor.examination import examine
from rfloc.radio.usrp import timebase


def findings(rig):
    found = {(f.subject, f.check): f for f in examine(rig.site, list(rig.emulators))}
    assert all("; " in finding.detail for finding in found.values() if finding.state != "ok")
    return found


def troubles(found):
    return {key: finding.detail for key, finding in found.items() if finding.state != "ok"}


def test_a_sound_site_passes_and_its_transmitters_are_left_on(rig, tmp_path):
    rig = rig(room(), ap1="two-channel", ue0="wide", beacon0="wide")
    for tx_id in ("ue0", "beacon0"):
        rig.set(tx_id, tx_gain_db=0.0)
        rig.transmit(tx_id)
    site_file = str(write_site(rig.site, tmp_path / "site.toml"))
    result = CliRunner().invoke(
        build(), ["doctor", site_file, *(f"--id={id}" for id in rig.emulators)]
    )
    assert result.exit_code == 0, result.output
    for words in ("pyadi-iio 0.", "serial-of-two-channel", "hears ue0 at", "hears beacon0 at"):
        assert words in result.output
    assert rig["ue0"].emission()


def test_each_fault_of_a_pluto_is_told_apart(rig):
    models = dict.fromkeys(("ap1", "ap2", "ap5"), "two-channel") | {"ap6": "wide"}
    rig = rig(room(), **models, beacon0="stock")
    rig.pretend("ue0")
    rig.set("ap1", rx_gain_db=62.0)
    rig.air.world.place("ue0", (10.0, 1.0, 2.5))
    rig["ap2"].dead_channels.add(1)
    rig["ap5"].unplug()
    found = troubles(findings(rig))
    expected = {
        ("ap1", "level"): "clips; lower radio.rx_gain_db",
        ("ap1", "beacon"): "hears no beacon; run `rfloc beacon`",
        ("ap2", "channels"): "antenna 1 is",
        ("ap2", "beacon"): "hears no beacon",
        ("ap5", "radio"): "does not answer",
        ("ap6", "radio"): "has 1 channel",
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
    rig.pretend("ue0")
    found = findings(rig)
    assert "10 MHz and PPS locked" in found["ap1", "lock"].detail
    assert "not locked to 10 MHz" in found["ap5", "radio"].detail
    if pps_phase_ms:
        assert "ms from the other APs'; give all one PPS" in found["ap2", "time"].detail
    else:
        assert list(troubles(found)) == [("ap5", "radio")]
        assert found["site", "time"].state == "ok"
