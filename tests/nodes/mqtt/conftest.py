import subprocess

import pytest

from tests.nodes.mqtt.broker import PASSWORD, Mosquitto, certify, private, program


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mosquitto")
    authority = certify(folder, "ca")
    certify(folder, "other-ca")
    certify(folder, "broker", authority)
    certify(folder, "client", authority)
    certify(folder, "expired", authority, days=-1)
    return folder


@pytest.fixture(scope="session")
def broker(certificates):
    """Each test publishes under a prefix of its own. The user `cpu` may write to `granted/#`."""
    command = [program("mosquitto_passwd"), "-c", "-b", "passwords", "cpu", PASSWORD]
    subprocess.run(command, cwd=certificates, check=True)
    private(certificates / "password", PASSWORD + "\n")
    private(certificates / "acl", "user cpu\ntopic write granted/#\n")
    tls = "certfile {0}.pem\nkeyfile {0}.key\ncafile ca.pem\n"
    with Mosquitto(
        certificates,
        tls=tls.format("broker") + "allow_anonymous true",
        expired=tls.format("expired") + "allow_anonymous true",
        mutual=tls.format("broker") + "allow_anonymous true\nrequire_certificate true",
        login=tls.format("broker") + "password_file passwords\nacl_file acl",
    ) as broker:
        broker.start()
        yield broker


@pytest.fixture
def own_broker(tmp_path):
    """One that the test starts, and may stop."""
    program("mosquitto")
    with Mosquitto(tmp_path) as broker:
        yield broker
