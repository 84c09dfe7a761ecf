"""A real mosquitto on loopback, its certificates, and a subscriber."""

import json
import os
import pwd
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt.client import CallbackAPIVersion, Client

from bench.cluster import own_ports, wait_until
from rfloc.records.fix import Fix

PASSWORD = "sésame: ouvre-toi"


def program(name):
    if not (path := shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")):
        missing = pytest.fail if os.environ.get("RFLOC_NO_SKIPS") else pytest.skip
        missing(f"needs {name}: apt install mosquitto")
    return path


def fix(ue="ue0", time_s=1.0):
    return Fix(time_s, ue, 12.5, 4.25, 1.5, ((0.04, 0.01), (0.01, 0.09)), ("ap0", "ap1"))


def private(path, data):
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    path.chmod(0o600)
    return str(path)


def certify(folder, name, issuer=None, days=1):
    """Write NAME.pem and NAME.key for `localhost`. Without an issuer, it is an authority."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    signer, signers_key = issuer or (subject, key)
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        signer, subject, key.public_key(), x509.random_serial_number()
    )
    builder = builder.not_valid_before(now - timedelta(9)).not_valid_after(now + timedelta(days))
    for extension, critical in (
        (x509.BasicConstraints(not issuer, None), True),
        (x509.KeyUsage(True, *[False] * 4, not issuer, *[False] * 3), True),
        (x509.SubjectAlternativeName([x509.DNSName("localhost")]), False),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(signers_key.public_key()), False),
    ):
        builder = builder.add_extension(extension, critical)
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    certificate = builder.sign(signers_key, hashes.SHA256())
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    private(folder / f"{name}.key", key.private_bytes(pem, form, serialization.NoEncryption()))
    return subject, key


class Mosquitto:
    """It has a listener with no login, `open`, and one for each named piece of settings."""

    def __init__(self, folder, **listeners):
        self.folder, self._process = folder, None
        listeners = {"open": "allow_anonymous true", **listeners}
        self.ports = {name: own_ports().take() for name in listeners}
        user = pwd.getpwuid(os.getuid()).pw_name  # as root, it would change to another
        lines = [f"user {user}", "per_listener_settings true"]
        for name, settings in listeners.items():
            lines += [f"listener {self.ports[name]} 127.0.0.1", settings]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.url = f"mqtt://127.0.0.1:{self.ports['open']}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        log = self.folder / "mosquitto.log"
        with log.open("w") as file:
            command = [program("mosquitto"), "-c", "mosquitto.conf"]
            self._process = subprocess.Popen(command, cwd=self.folder, stderr=file)
        wait_until(lambda: " running" in log.read_text() or self._process.poll(), "mosquitto")
        assert self._process.poll() is None, log.read_text()

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @contextmanager
    def stalled(self):
        """The system still accepts connections and data for it, but it reads nothing."""
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    @contextmanager
    def subscriber(self, prefix):
        subscriber = Subscriber(prefix)
        client, subscribed = Client(CallbackAPIVersion.VERSION2), []
        client.on_message = lambda _client, _data, message: subscriber.messages.append(message)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.ports["open"])
        client.subscribe([(f"{prefix}/{end}", 1) for end in ("fix/+", "troubles", "state")])
        subscriber.client = client
        subscriber.until(lambda: subscribed)
        try:
            yield subscriber
        finally:
            client.disconnect()


class Subscriber:
    def __init__(self, prefix):
        self.client, self.messages, self._prefix = None, [], prefix

    def until(self, condition, meanwhile=lambda: None):
        def met():
            meanwhile()
            for _ in range(100):  # paho reads one message at a time
                self.client.loop(0)
            return condition()

        return wait_until(met, "a message")

    def got(self, topic):
        """The payloads so far, of the topics that start so."""
        start = f"{self._prefix}/{topic}"
        return [json.loads(each.payload) for each in self.messages if each.topic.startswith(start)]

    def states(self):
        return [payload["state"] for payload in self.got("state")]


@contextmanager
def answering(*replies):
    """A server that gives each connection's first bytes a reply. Yields its port and those."""
    heard = []

    def serve():
        with suppress(OSError):
            for reply in replies:
                with server.accept()[0] as line:
                    heard.append(line.recv(4096))
                    line.sendall(reply)

    with socket.create_server(("127.0.0.1", own_ports().take())) as server:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield server.getsockname()[1], heard
        finally:
            server.shutdown(socket.SHUT_RDWR)
            thread.join()
