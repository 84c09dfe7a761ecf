"""The `[mqtt]` section, and the files that it names."""

import sys

import pytest
from cryptography.hazmat.primitives import serialization
from msgspec.structs import replace

from bench.cluster import free_network, write_site
from rfloc.deployment.firmware.bundle import write_firmware
from rfloc.deployment.launcher.preparation import check_host
from rfloc.nodes.mqtt.bridge import check_mqtt
from rfloc.nodes.mqtt.credentials import password
from rfloc.site.digests import site_digests
from rfloc.site.hosts import hosts_of
from rfloc.site.load import load_site
from rfloc.site.mqtt import Mqtt
from tests.files.common import ROOT, refusal
from tests.nodes.mqtt.broker import PASSWORD, private
from tests.sites import corridor

SITE = '[area]\nx_m = [0, 9]\ny_m = [0, 9]\n[[ap]]\nid = "a"\nposition_m = [0, 0, 3]\n'
LOCAL, TLS = 'broker = "mqtt://localhost"\n', 'broker = "mqtts://hub.invalid"\n'
LOGIN = 'username = "cpu"\npassword_file = "secret"\n'


@pytest.fixture
def load(tmp_path):
    def load(keys, head="[mqtt]\n"):
        (tmp_path / "site.toml").write_text(f"{head}{keys}\n{SITE}")
        return load_site(tmp_path / "site.toml")

    return load


def with_password(path):
    return Mqtt("mqtt://localhost", username="cpu", password_file=str(path))


def test_the_section_is_optional_changes_no_digest_and_is_in_the_manual(load, tmp_path):
    plain, site = load("", head=""), load(TLS + LOGIN)
    assert plain.mqtt is None
    assert site_digests(site) == site_digests(plain)
    assert site.files == (str(tmp_path / "secret"),)  # which only the CPU node's host has
    manual = (ROOT / "docs/mqtt.md").read_text()
    assert [key for key in Mqtt.__struct_fields__ if f"`{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("keys", "address"),
    [
        (LOCAL + LOGIN, ("127.0.0.1", 1883, False)),
        ('broker = "mqtt://[::1]:1884/"', ("::1", 1884, False)),
        ('broker = " MQTTS://Hub.invalid"', ("hub.invalid", 8883, True)),
        ('broker = "mqtt://192.0.2.1"\ninsecure = true', ("192.0.2.1", 1883, False)),
    ],
)
def test_addresses(load, keys, address):
    assert load(keys).mqtt.address == address


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("", "broker is missing"),
        ('broker = "hub.invalid:1883"', 'write it as in "mqtts://'),
        ('broker = "mqtts://hub.invalid:65536"', 'write it as in "mqtts://'),
        ('broker = "mqtts://hub..invalid"', 'write it as in "mqtts://'),
        ('broker = "mqtt://192.0.2.1"', "send the positions to another host unencrypted"),
        ('broker = "mqtt://localhost.invalid"\n' + LOGIN, "and the password to another host"),
        (TLS + "insecure = true", "always checks the broker's certificate"),
        (LOCAL + 'ca_file = "ca.pem"', "certificates need TLS"),
        (TLS + 'cert_file = "client.pem"', "give both"),
        (TLS + 'password_file = "secret"', "needs a username"),
        *((TLS + f'prefix = "{it}"', "cannot start a topic") for it in ("a/#", "+", "$SYS", "a/")),
    ],
)
def test_mistakes(load, keys, said):
    assert said in refusal(load, keys)


@pytest.mark.parametrize(
    ("head", "keys", "said"),
    [
        ("[mqtt]\n", TLS + 'Password = "hunter2"', "name that in password_file"),
        ("[mqtt]\n", 'broker = "mqtts://cpu:hunter2@hub.invalid"', "name that in password_file"),
        ("[mqtt]\n", 'broker = ["mqtts://cpu:hunter2@hub.invalid"]', "name that in password_file"),
        ("", 'mqtt = "mqtts://cpu:hunter2@hub.invalid"', "name that in password_file"),
        ("[mqtt]\n", 'broker = "cpu:hunter2@hub.invalid"', "write it as in"),
        ("[mqtt]\n", 'broker = "mqtts://hub.invalid?password=hunter2"', "write it as in"),
        ("[mqtt]\n", TLS + "password = hunter2", 'line 3, "password ...", is not valid'),
        ("[mqtt]\n", TLS + "password: hunter2", 'line 3, "password ...", is not valid'),
        ("[mqtt]\n", "broker=mqtts://cpu:hunter2@hub.invalid", "put text in quotation marks"),
        ("[mqtt]\n", TLS + LOGIN.replace("secret", "hunter2"), "password_file: it is no file"),
    ],
)
def test_a_password_in_the_site_file_is_refused_and_not_shown(load, head, keys, said):
    message = refusal(lambda: check_mqtt(load(keys, head).mqtt))
    assert said in message
    assert "hunter2" not in message.rpartition("site.toml")[2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_password_file_as_editors_save_it(tmp_path, encoding):
    for end in ("", "\n", "\r\n", " \r\n\r\n"):
        text = PASSWORD if encoding != "utf-16-le" else "plain"
        path = private(tmp_path / "secret", (text + end).encode(encoding))
        assert password(with_password(path)) == text


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"\n", "must have one line"),
        (b"cpu\nhunter2\n", "must have one line"),
        (b"hunter2\xe9", "is not UTF-8"),
        (b"hunter2" * 9999, "too long"),
    ],
    ids=["empty", "two lines", "latin-1", "long"],
)
def test_a_password_file_that_is_unclear(tmp_path, caplog, data, said):
    message = refusal(check_mqtt, with_password(private(tmp_path / "secret", data)))
    assert said in message
    assert "hunter2" not in message + caplog.text


def test_certificates_that_cannot_work(certificates, tmp_path, monkeypatch):
    def said(**files):
        return refusal(check_mqtt, Mqtt("mqtts://hub.invalid", **files))

    monkeypatch.chdir(certificates)
    assert "mqtt.ca_file: none.pem is no file" in said(ca_file="none.pem")
    assert "holds no certificate" in said(ca_file="ca.key")
    assert "not a certificate and its key" in said(cert_file="client.pem", key_file="broker.key")
    key = serialization.load_pem_private_key((certificates / "client.key").read_bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    locked = key.private_bytes(*form, serialization.BestAvailableEncryption(b"phrase"))
    files = {"cert_file": "client.pem", "key_file": private(tmp_path / "key", locked)}
    assert "without a passphrase" in said(**files)
    (tmp_path / "key").chmod(0o640)
    assert "chmod 600" in said(**files)


def test_without_paho_only_the_cpu_nodes_host_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.enums", None)
    site = corridor(network=free_network(), mqtt=Mqtt("mqtt://localhost"))
    site = replace(site, ues=(replace(site.ues[0], host="cart"),))
    cpu, cart = sorted(hosts_of(site), key=lambda host: not host.has_cpu)
    check_host(site, cart, "default")
    check_host(replace(site, mqtt=None), cpu, "default")
    assert 'pip install "rfloc[mqtt]"' in refusal(check_host, site, cpu, "default")


def test_only_the_cpu_nodes_bundle_has_the_password_and_certificates(certificates, tmp_path):
    files = [str(certificates / name) for name in ("ca.pem", "client.pem", "client.key")]
    secret = private(tmp_path / "secret", PASSWORD)
    site = corridor(mqtt=Mqtt("mqtts://hub.invalid", "rfloc", "cpu", secret, *files))
    site = replace(site, ues=(replace(site.ues[0], host="cart"),))
    path = write_site(replace(site, mqtt=None), tmp_path / "site.toml")
    keys = {key: getattr(site.mqtt, key) for key in Mqtt.__struct_fields__[:-1]}
    lines = (f'{key} = "{value}"\n' for key, value in keys.items())
    path.write_text(path.read_text() + "[mqtt]\n" + "".join(lines))
    assert "with [mqtt]" in str(write_firmware(path, tmp_path / "out"))
    cpu, cart = (load_site(tmp_path / f"out/hosts/{it}/site.toml").mqtt for it in ("cpu", "cart"))
    check_mqtt(cpu)
    assert password(cpu) == PASSWORD
    assert all(file.startswith(str(tmp_path / "out/hosts/cpu")) for file in cpu.files)
    assert [file for file in cart.files if (tmp_path / file).exists()] == []
