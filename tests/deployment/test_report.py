"""The file that `rfloc doctor` writes for a bug report."""

import csv
import json
import math
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from bench.cluster import write_site
from rfloc import __version__
from rfloc.cli.main import build
from rfloc.deployment.doctor import examination
from rfloc.deployment.doctor.finding import Finding
from rfloc.deployment.doctor.report import gathering
from rfloc.nodes.keys import Keys
from rfloc.records.snapshot import Snapshot
from rfloc.simulation.live import LiveAir
from rfloc.site.load import load_site
from rfloc.site.network import Network
from rfloc.site.simulation import Simulation
from rfloc.waveform.burst import transmit_cycle
from tests.radio.common import all_on, with_signal
from tests.sites import corridor

SAMPLE = Path(__file__).parents[1] / "samples" / "doctor-1.zip"
UE_M = (13.0, 4.0, 1.5)


def small_site(**sections):
    """Four APs with one antenna, on a shared clock, so that the snapshots are short."""
    simulation = Simulation(channel="free-space", adc_bits=12, full_scale_dbm=-30.0)
    site = corridor("b210", mode="shared", antennas=1, simulation=simulation, **sections)
    return with_signal(replace(site, aps=tuple(site.aps[n] for n in (1, 2, 5, 6))), capacity=2)


def doctor(site_file, report, *flags):
    with ExitStack() as stack:
        air = stack.enter_context(LiveAir(site := load_site(site_file)))
        air.place("ue0", UE_M)
        air.transmit("ue0", transmit_cycle(site, "ue0"))
        return CliRunner().invoke(build(), ["doctor", str(site_file), f"--report={report}", *flags])


def replayed(report, folder):
    """Its fixes and its links, by the two commands that the manual gives."""
    zipfile.ZipFile(report).extractall(folder := folder / "unzipped")
    tables = folder / "fixes.csv", folder / "links.csv"
    arguments = ["replay", folder / "site.toml", folder / "recording", "-o", tables[0]]
    result = CliRunner().invoke(build(), [*map(str, arguments), f"--links={tables[1]}"])
    assert result.exit_code == 0, result.output
    return [list(csv.DictReader(table.read_text().splitlines())) for table in tables]


def errors_m(fixes):
    return [math.dist((float(fix["x_m"]), float(fix["y_m"])), UE_M[:2]) for fix in fixes]


def test_it_replays_to_where_the_ue_stood_and_holds_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    site = small_site(network=Network(keys=str(keys := tmp_path / "keys")))
    Keys(keys).create(site)
    (keys / "node-ap1.key_secret").chmod(0o644)  # so that a finding names a path
    site_file = write_site(site, tmp_path / "site.toml")
    site_file.write_text(site_file.read_text() + "# the Wi-Fi's password is hunter2\n")
    result = doctor(site_file, report := tmp_path / "report.zip")
    assert result.exit_code == 0, result.output

    archive = zipfile.ZipFile(report)
    summary = json.loads(archive.read("report.json"))
    assert (summary["format"], summary["version"]) == ("rfloc-doctor", 1)
    assert summary["versions"]["rfloc"] == __version__
    told = [str(Finding(**found)).replace("~/", f"{tmp_path}/") for found in summary["findings"]]
    assert told == result.output.splitlines()[:-2]
    assert any("~/keys" in found["detail"] for found in summary["findings"])
    everything = b"".join(map(archive.read, archive.namelist()))
    words = {
        word for path in keys.iterdir() for word in path.read_bytes().split() if len(word) > 20
    }
    assert len(words) > len(site.nodes)
    for secret in (*words, b"hunter2", bytes(tmp_path)):
        assert secret.strip(b'"') not in everything

    fixes, _ = replayed(report, tmp_path)
    assert len(fixes) == 3
    assert max(errors_m(fixes)) < 0.5


def test_the_sample_of_version_1_replays(tmp_path):
    assert json.loads(zipfile.ZipFile(SAMPLE).read("report.json"))["version"] == 1
    fixes, links = replayed(SAMPLE, tmp_path)
    assert (len(fixes), len(links)) == (3, 12)
    assert max(errors_m(fixes)) < 0.5


def test_a_large_site_gives_a_small_file_that_keeps_the_faulty_ap(tmp_path):
    site = corridor("usrp", antennas=8)
    snapshot = Snapshot(np.zeros((8, 65536), np.complex64), 10**18, 0)
    with gathering(report := tmp_path / "report.zip", site, tmp_path / "site.toml") as gathered:
        gathered.epochs = [dict.fromkeys((ap.id for ap in site.aps), snapshot)] * 3
        gathered.findings.append(Finding("FAIL", "ap7", "pilot", "hears no UE; start one"))
    archive = zipfile.ZipFile(report)
    assert sum(entry.file_size for entry in archive.infolist()) < 8.5e6
    assert "recording/ap7.sigmf-data" in archive.namelist()


def test_it_is_written_when_the_site_is_refused_and_when_the_doctor_crashes(tmp_path, monkeypatch):
    def run(site):
        site_file, report = write_site(site, tmp_path / "site.toml"), tmp_path / "report.zip"
        result = CliRunner().invoke(build(), ["doctor", str(site_file), f"--report={report}"])
        assert result.exit_code == 1
        return json.loads(zipfile.ZipFile(report).read("report.json"))

    assert "15.7 Gbit/s" in run(all_on(corridor("usrp"), "usrp"))["findings"][0]["detail"]
    monkeypatch.setattr(examination, "check_clock", lambda _: 1 / 0)
    assert "ZeroDivisionError" in run(corridor())["crash"]


@pytest.mark.parametrize(("name", "words"), [("site.toml", ".zip"), ("site.toml/a.zip", "")])
def test_a_bad_name_is_refused_before_any_check(tmp_path, name, words):
    site_file = write_site(corridor(), tmp_path / "site.toml")
    before = site_file.read_bytes()
    result = CliRunner().invoke(build(), ["doctor", str(site_file), f"--report={tmp_path / name}"])
    assert (result.exit_code, result.output, site_file.read_bytes()) == (1, "", before)
    assert words in str(result.exception)
