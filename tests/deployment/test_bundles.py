"""What `rfloc firmware` writes for each host, and what its install.sh then does."""

import re
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from msgspec.structs import replace
from typer.main import get_command

from bench.cluster import write_site
from rfloc.cli.main import build
from rfloc.deployment.firmware.bundle import write_firmware
from rfloc.nodes.keys import Keys
from rfloc.site.digests import site_digests
from rfloc.site.load import load_site
from rfloc.site.mqtt import Mqtt
from rfloc.site.network import Network
from tests.deployment.installing import add_chrony, install
from tests.files.common import refusal
from tests.radio.common import all_on
from tests.sites import corridor, with_hosts


@pytest.fixture
def site_file(tmp_path):
    """Its keys are elsewhere, and not made yet."""
    network = Network(reports="tcp://192.0.2.10:5750", keys=str(tmp_path / "elsewhere" / "k"))
    site = with_hosts(all_on(corridor(), "pluto"), ap0="Pi 1", beacon0="Pi 1", ue0="none")
    (tmp_path / "plan.png").write_bytes(b"a picture")
    site = replace(site, network=network, area=replace(site.area, image="plan.png"))
    (tmp_path / "site.marks.csv").write_text("x_m,y_m\n1,2\n")
    (tmp_path / "secret").write_text("a password")
    mqtt = Mqtt(broker="mqtts://192.0.2.20", username="rfloc", password_file="secret")
    return write_site(replace(site, mqtt=mqtt), tmp_path / "site.toml")


def files(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def test_a_host_gets_its_own_secrets_and_no_others(site_file, tmp_path):
    assert any("made the site's keys" in n for n in write_firmware(site_file, tmp_path / "out"))
    hosts = tmp_path / "out" / "hosts"
    assert sorted(path.name for path in hosts.iterdir()) == ["cpu", "pi-1"]
    own = {"keys/cpu.key", "keys/node-ap0.key_secret", "keys/node-beacon0.key_secret"}
    common = {"site.toml", "rfloc.service", "chrony.conf", "install.sh"}
    assert files(hosts / "pi-1") == own | common
    assert files(hosts / "cpu") & own == {"keys/cpu.key"}
    assert {"keys/node-ap0.key", "keys/calibrator.key_secret", "image.png"} < files(hosts / "cpu")
    assert {"keys/calibrate.token", "site.marks.csv"} < files(hosts / "cpu")
    password = Path(load_site(hosts / "cpu/site.toml").mqtt.password_file)
    assert (password.read_text(), password.stat().st_mode & 0o077) == ("a password", 0)
    for name, key in (("cpu", "cpu"), ("pi-1", "node-ap0")):
        site = load_site(hosts / name / "site.toml")
        assert site_digests(site) == site_digests(load_site(site_file))
        assert Keys(site.network.keys).pair(key)[0] == Keys(tmp_path / "elsewhere/k").public(key)
    assert "server 192.0.2.10 " in (hosts / "pi-1/chrony.conf").read_text()
    assert "bindaddress 192.0.2.10\nallow 0/0\n" in (hosts / "cpu/chrony.conf").read_text()


def test_the_units_commands_are_real_ones(site_file, tmp_path):
    write_firmware(site_file, tmp_path / "out")

    def parsed(host, key):
        unit = (tmp_path / "out/hosts" / host / "rfloc.service").read_text()
        words = shlex.split(re.search(rf"^{key}=\S+ (.*)", unit, re.MULTILINE)[1])
        command = get_command(build())
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        return command.make_context("rfloc", words).params

    assert parsed("pi-1", "ExecStart")["host_name"] == "pi 1"
    assert list(parsed("pi-1", "ExecStopPost")["ids"]) == ["beacon0"]
    assert str(parsed("cpu", "ExecStart")["held_file"]).startswith("/var/lib/rfloc/")


def test_odd_names_stay_one_word_in_a_unit_and_in_the_script(tmp_path):
    name = "-a b;%h $x 'c' \"d\" `e` \\"
    (image := tmp_path / f"plan.{name}").write_bytes(b"a picture")
    site = replace(corridor(), network=Network(cpu_host=name))
    site = replace(site, area=replace(site.area, image=str(image)))
    write_firmware(write_site(site, tmp_path / "site.toml"), tmp_path / "out")
    (bundle,) = (tmp_path / "out/hosts").iterdir()
    words = shlex.split(re.search("^ExecStart=.*", (bundle / "rfloc.service").read_text(), re.M)[0])
    assert "--host=" + name.replace("%", "%%").replace("$", "$$") in words
    assert install(bundle, tmp_path / "root").returncode == 0
    installed = load_site(tmp_path / "root/etc/rfloc/site.toml")
    assert Path(installed.area.image).read_bytes() == b"a picture"


def test_nothing_is_written_unless_the_copies_fit(site_file, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10))
    assert "make room" in refusal(write_firmware, site_file, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_installing_again_takes_away_a_key_that_was_shut_out(site_file, tmp_path):
    write_firmware(site_file, tmp_path / "out")
    bundle, root = tmp_path / "out/hosts/cpu", tmp_path / "root"
    assert b"apt install chrony" in install(bundle, root).stderr
    add_chrony(root)
    assert b"systemctl restart rfloc" in install(bundle, root).stdout
    assert (root / "etc/systemd/system/rfloc.service").is_file()
    site = load_site(root / "etc/rfloc/site.toml")
    keys = Keys(site.network.keys)
    assert (keys.unlisted(site), len(keys.token())) == ([], 32)
    (tmp_path / "elsewhere/k/node-ap0.key").unlink()
    write_firmware(site_file, tmp_path / "out", force=True)
    assert install(bundle, root).returncode == 0
    assert keys.unlisted(site) == ["node-ap0"]
