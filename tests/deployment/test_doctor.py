"""The checks of `rfloc doctor` that need no radio. hil/ has the others."""

import sys
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from bench.cluster import write_site
from rfloc.base.errors import RflocError
from rfloc.cli.main import build
from rfloc.deployment.doctor import host
from rfloc.deployment.doctor.cabling import check_delivery
from rfloc.deployment.doctor.examination import examine
from rfloc.nodes.keys import Keys
from rfloc.radio import wiring
from rfloc.site.network import Network
from tests.radio.common import all_on, refusal, with_radio
from tests.radio.host import Host
from tests.sites import corridor

SPREAD = corridor(network=Network(reports="tcp://192.0.2.1:5750", insecure=True))
linux = pytest.mark.skipif(sys.platform != "linux", reason="adjtimex is Linux's")


@linux
@pytest.mark.parametrize(
    ("error_s", "state", "words"),
    [(None, "FAIL", "no time server; run chrony"), (0.02, "FAIL", "20 ms"), (4e-4, "ok", "0.4 ms")],
)
def test_the_hosts_clock_matters_once_there_are_other_hosts(monkeypatch, error_s, state, words):
    monkeypatch.setattr(host, "clock_error_s", lambda: error_s)
    monkeypatch.setattr(host, "is_this_host", lambda _: False)
    finding = host.check_clock(SPREAD)
    assert finding.state == state
    assert words in finding.detail
    assert host.check_clock(corridor()).state == "ok"


@linux
def test_the_cpu_nodes_host_needs_no_time_server(monkeypatch):
    assert host.is_this_host(Network().address("reports"))
    monkeypatch.setattr(host, "clock_error_s", lambda: None)
    monkeypatch.setattr(host, "is_this_host", lambda _: True)
    assert host.check_clock(SPREAD).state == "ok"


@linux
def test_the_kernels_estimate_is_within_ntps_limit():
    assert 0 <= (host.clock_error_s() or 0) <= 16


def test_an_impossible_site_fails_with_its_remedy(tmp_path):
    site_file = write_site(all_on(corridor("usrp"), "pluto"), tmp_path / "site.toml")
    result = CliRunner().invoke(build(), ["doctor", str(site_file)])
    assert result.exit_code == 1
    assert "set antennas = 2\n1 to mend" in result.output


def test_a_missing_library_is_told_once(monkeypatch):
    def fail():
        raise RflocError("it is missing; install it")

    monkeypatch.setattr(host, "load_iio", fail)
    failed = [f for f in examine(all_on(corridor(), "pluto")) if f.state != "ok"]
    assert [(f.check, f.detail) for f in failed] == [("libraries", "it is missing; install it")]


def test_an_unknown_id_is_refused():
    assert 'did you mean "ap7"' in refusal(list, examine(corridor(), ["ap77"]))


def test_a_secret_that_the_node_would_refuse_is_found(tmp_path):
    Keys(tmp_path).create(corridor())
    assert [found.state for found in host.check_keys(tmp_path, ["ue0", "ap0"], True)] == ["ok"]
    (tmp_path / "node-ue0.key_secret").chmod(0o644)
    site = corridor(network=Network(keys=str(tmp_path)))
    (found,) = (each for each in examine(site, ["ue0"]) if each.state != "ok")
    assert (found.state, found.subject, "chmod 600" in found.detail) == ("FAIL", "ue0", True)


@pytest.mark.parametrize(("limit", "checks"), [(212_992, ["link", "sockets"]), (1 << 25, ["link"])])
def test_linuxs_default_socket_is_too_small_for_an_n310(tmp_path, monkeypatch, limit, checks):
    monkeypatch.setattr(wiring, "ROOT", tmp_path)
    (made := Host(tmp_path)).port("sfp1", "192.168.20.0", 10_000)
    made.write("proc/sys/net/core", rmem_max=limit)
    site = with_radio(corridor("usrp-one-link"), "ap0", driver="usrp", address="addr=192.168.20.2")
    aps = SimpleNamespace(radios={"ap0": None}, deliveries_s=[0.5, 0.004])
    found = list(check_delivery(site, aps))
    assert [each.check for each in found] == checks
    assert (found[0].state, found[0].detail.endswith("4 ms over sfp1")) == ("ok", True)
    assert all("/etc/sysctl.d/" in each.detail for each in found[1:]), "it must outlast a reboot"
