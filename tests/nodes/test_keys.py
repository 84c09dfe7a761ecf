"""The address guard and the key folder. No test here opens a socket."""

import shutil
import subprocess
import sys

import pytest
import zmq
from msgspec.structs import replace
from zmq.auth import create_certificates, load_certificate

from bench.cluster import write_site
from rfloc.base.errors import RflocError
from rfloc.nodes.keys import Keys, key_name
from rfloc.site.load import load_site
from rfloc.site.network import Network
from rfloc.site.schema import Ue
from tests.sites import corridor

SCHEMES = {"reports": "tcp", "fixes": "tcp", "page": "http"}


def test_the_defaults_are_loopback():
    assert {Network().address(key).host for key in SCHEMES} == {"127.0.0.1"}


@pytest.mark.parametrize("key", SCHEMES)
@pytest.mark.parametrize("host", ["0.0.0.0", "192.0.2.7", "[::]", "[2001:db8::7]"])
def test_any_other_address_needs_keys_or_the_opt_out(key, host):
    address = {key: f"{SCHEMES[key]}://{host}:6000"}
    with pytest.raises(ValueError, match=f"{key} = .*rfloc keys.*insecure = true"):
        Network(**address)
    for way in ({"keys": "keys"}, {"insecure": True}):
        assert Network(**address, **way).address(key) == (host.strip("[]"), 6000)


@pytest.mark.parametrize("host", ["localhost", "127.8.0.1", "[::1]"])
def test_loopback_needs_neither(host):
    assert Network(reports=f"tcp://{host}:6000").address("reports").is_loopback


@pytest.mark.parametrize(
    "address",
    [
        "tcp://*:6000",
        "tcp://eth0:6000",
        "tcp://127.0.0.1.example.org:6000",
        "tcp://127.0.0.1:1;192.0.2.7:6000",
        "tcp://127.1:6000",
        "tcp://127.0.0.1:0",
        "tcp://127.0.0.1:65536",
        "udp://127.0.0.1:6000",
        "127.0.0.1:6000",
    ],
)
def test_an_address_that_zeromq_might_read_otherwise_is_refused(address):
    with pytest.raises(ValueError, match="is not an IP address and port"):
        Network(reports=address, insecure=True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('reports = "tcp://192.0.2.7:6000"', "reached from other hosts"),
        ('fixes = "tcp://localhost:5750"', "share a port"),
        ('keys = "keys"\ninsecure = true', "contradict"),
    ],
)
def test_such_a_site_file_does_not_load(tmp_path, table, message):
    path = tmp_path / "site.toml"
    path.write_text(
        '[area]\nx_m = [0, 9]\ny_m = [0, 9]\n[[ap]]\nid = "a"\nposition_m = [0, 0, 3]\n'
        f"[network]\n{table}\n"
    )
    with pytest.raises(RflocError, match=message):
        load_site(path)


@pytest.fixture
def keys(tmp_path):
    keys = Keys(tmp_path / "keys")
    keys.create(corridor())
    return keys


def contents(keys):
    return {path.name: path.read_bytes() for path in keys.folder.iterdir()}


def test_the_command_writes_private_standard_certificates_beside_the_site_file(tmp_path):
    ues = (Ue(id="../up"), Ue(id="cpu"))
    site = replace(corridor(network=Network(keys="keys")), ues=ues)
    command = [sys.executable, "-m", "rfloc", "keys", write_site(site, tmp_path / "site.toml")]
    (elsewhere := tmp_path / "elsewhere").mkdir()
    listed = subprocess.check_output(command, text=True, umask=0, cwd=elsewhere)
    files = sorted((tmp_path / "keys").iterdir())
    assert sorted(listed.splitlines()) == sorted(map(str, files))
    assert len(files) == 2 * (len(site.nodes) + 3) + 2
    for path in files:
        assert path.stat().st_mode & 0o777 == (0o644 if path.suffix == ".key" else 0o600)
        if path.suffix == ".key":
            secret = load_certificate(f"{path}_secret")[1]
            assert load_certificate(path) == (zmq.curve_public(secret), None)


def test_a_second_run_only_adds(keys):
    (keys.folder / "node-ap0.key_secret").unlink()  # moved to its host
    before = contents(keys)
    (keys.folder / "cpu.key").unlink()
    written = {path.name for path in keys.create(corridor(ues=2))}
    assert written == {"cpu.key", "node-ue1.key", "node-ue1.key_secret"}
    assert before.items() <= contents(keys).items()


def test_certificates_that_zeromq_made_are_read(tmp_path):
    public, secret = create_certificates(tmp_path, "cpu")
    (tmp_path / "cpu.key_secret").chmod(0o600)
    assert Keys(tmp_path).pair("cpu") == (load_certificate(public)[0], load_certificate(secret)[1])


@pytest.mark.parametrize("name", ["cpu.key_secret", "page.token"])
def test_a_secret_must_be_private_sound_and_there(keys, name):
    path = keys.folder / name
    read = keys.token if name == "page.token" else lambda: keys.pair("cpu")
    path.chmod(0o640)
    with pytest.raises(RflocError, match="chmod 600"):
        read()
    path.chmod(0o600)
    for junk in (b"", b"\xff\xfe", b"public-key", b'public-key = "abc"', keys.public("cpu")[:9]):
        path.write_bytes(junk)
        with pytest.raises(RflocError, match=f"{name}: .*rfloc keys"):
            read()
    path.unlink()
    with pytest.raises(RflocError, match="no such file"):
        read()


def test_one_key_cannot_stand_for_two_nodes(keys):
    assert keys.listed(corridor())[keys.public(key_name("ap0"))] == "node-ap0"
    shutil.copy(keys.folder / "node-ap0.key", keys.folder / "node-ap1.key")
    with pytest.raises(RflocError, match="hold the same key"):
        keys.listed(corridor())


def test_a_key_that_was_shut_out_is_never_let_back_in(tmp_path):
    site, keys = corridor(), Keys(tmp_path)
    keys.create(site)
    old = keys.public("node-ap4")
    (tmp_path / "node-ap4.key").unlink()
    assert (keys.create(site), keys.unlisted(site)) == ([], ["node-ap4"])
    (tmp_path / "node-ap4.key_secret").unlink()
    keys.create(site)
    assert keys.unlisted(site) == []
    assert old not in keys.listed(site)
