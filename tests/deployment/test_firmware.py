"""What `rfloc firmware` writes. hil/ runs the scripts."""

import configparser
import gzip
import re
from ipaddress import ip_interface

import numpy as np
import pytest
from msgspec.structs import replace

from bench.cluster import write_site
from rfloc.deployment.firmware.bundle import write_firmware
from rfloc.site.network import Network
from rfloc.site.schema import Ue
from rfloc.waveform.burst import transmit_cycle
from tests.radio.common import all_on, refusal, with_radio, with_signal
from tests.sites import corridor

PLUTOS = all_on(corridor("pluto"), "pluto")


@pytest.fixture
def write(tmp_path):
    def run(site, force=False):
        return write_firmware(write_site(site, tmp_path / "site.toml"), tmp_path / "out", force)

    return run


def configs(tmp_path):
    found = {}
    for path in tmp_path.glob("out/pluto/*/config.txt"):
        assert path.read_bytes().count(b"\n") == path.read_bytes().count(b"\r\n")
        (parser := configparser.ConfigParser()).read(path)
        found[path.parent.name] = parser["NETWORK"]
    return found


def test_each_unit_gets_a_subnet_of_its_own_and_keeps_the_sites_where_it_can(write, tmp_path):
    site = replace(PLUTOS, network=Network(reports="tcp://192.168.3.5:5750", insecure=True))
    for id, address in {"ap2": "192.168.2.1", "ap3": "192.168.2.1", "ue0": "10.0.7.10"}.items():
        site = with_radio(site, id, address=f"ip:{address}")
    notes, units = write(site), configs(tmp_path)
    subnets = {
        ip_interface(f"{unit['ipaddr']}/{unit['netmask']}").network for unit in units.values()
    }
    assert len(subnets) == len(site.nodes)
    assert ip_interface("192.168.3.5/24").network not in subnets
    assert (units["ap2"]["ipaddr"], units["ap2"]["ipaddr_host"]) == ("192.168.2.1", "192.168.2.10")
    assert (units["ue0"]["ipaddr"], units["ue0"]["ipaddr_host"]) == ("10.0.7.10", "10.0.7.11")
    told = {note.partition(":")[0]: note for note in notes[:-1]}
    assert set(told) == set(units) - {"ue0"}
    assert "set it up last" in told["ap2"]
    assert f'"ip:{units["ap3"]["ipaddr"]}"' in told["ap3"]
    assert "server 192.168.3.5 " in (tmp_path / "out/host/chrony-client.conf").read_text()
    assert "bindaddress 192.168.3.5\n" in (tmp_path / "out/host/chrony-server.conf").read_text()


@pytest.mark.parametrize("keys", [{}, {"sample_rate_hz": 61.44e6, "subcarriers": 400}])
def test_a_stand_alone_transmitter_fits_the_flash(write, tmp_path, keys):
    site = with_signal(all_on(corridor("pluto", antennas=1), "pluto"), **keys)
    write(site)
    assert not (tmp_path / "out/pluto/ap0/jffs2").exists()
    files = {path.name: path.read_bytes() for path in tmp_path.glob("out/pluto/ue0/jffs2/*")}
    assert sum(map(len, files.values())) < 896 * 1024 / 2
    counts = np.frombuffer(gzip.decompress(files["cycle.iq.gz"]), "<i2")
    rms = 2**15 * 10 ** (-6 / 20)
    assert abs(counts - rms / 0.35 * transmit_cycle(site, "ue0").view(np.float32)).max() <= 8.01


def test_what_cannot_work_is_refused_and_nothing_is_written(write, tmp_path):
    long_symbols = with_signal(PLUTOS, subcarrier_spacing_hz=15e3, subcarriers=1600, capacity=1)
    assert "flash has room for 512" in refusal(write, long_symbols)
    fast = with_signal(PLUTOS, sample_rate_hz=61.44e6)
    assert "30.72 MS/s at most" in refusal(write, fast)
    assert not (tmp_path / "out").exists()


def test_it_replaces_nothing_unasked(write, tmp_path):
    site = replace(PLUTOS, aps=PLUTOS.aps[:1], ues=(), beacons=())
    write(site)
    (unit := tmp_path / "out/host/rfloc-ap-ap0.service").write_text("edited")
    assert "--force" in refusal(write, site)
    assert unit.read_text() == "edited"
    write(site, force=True)
    assert 'rfloc ap site.toml "--id=ap0"\n' in unit.read_text()


def test_ids_stay_text(write, tmp_path):
    ids = ['../a "$HOME" %h \\', "A HOME;h`", "日本"]
    site = with_signal(replace(PLUTOS, aps=PLUTOS.aps[:1], beacons=()), capacity=1)
    write(all_on(replace(site, ues=tuple(Ue(id=id) for id in ids)), "pluto"))
    units = configs(tmp_path)
    assert set(units) == {"ap0", "a-home-h", "a-home-h-2", "node"}
    assert all(
        re.fullmatch("[a-z0-9.-]+", value) for unit in units.values() for value in unit.values()
    )
    unit = (tmp_path / "out/host/rfloc-ue-a-home-h.service").read_text()
    word = r'"--id=../a \"$$HOME\" %%h \\"'
    assert f"ExecStart=/opt/rfloc/bin/rfloc ue site.toml {word}\n" in unit
    assert f"ExecStopPost=-/opt/rfloc/bin/rfloc radio stop site.toml {word}\n" in unit


def test_what_an_earlier_site_left_is_named_and_so_is_a_site_without_plutos(write):
    assert not any("left as they were" in note for note in write(PLUTOS))
    nothing, stale, _ = write(corridor(), force=True)
    assert "nothing for Plutos" in nothing
    assert stale.startswith("not of this site, and left as they were: pluto/ap0/")
