"""Read the password and the certificates that `[mqtt]` names. No message shows their content."""

import codecs
import ssl
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.base.text import decode
from rfloc.site.mqtt import Mqtt

MAX_PASSWORD_BYTES = 16_384  # room for a long token, and within MQTT's limit in any encoding


def password(mqtt: Mqtt) -> str | None:
    """The file's one line, without the spaces around it."""
    if mqtt.password_file is None:
        return None
    data = _read("password_file", mqtt.password_file, MAX_PASSWORD_BYTES + 1, private=True)
    where = f"mqtt.password_file: {mqtt.password_file}"
    if len(data) > MAX_PASSWORD_BYTES:
        raise RflocError(f"{where} is too long for a password; check that it is the right file")
    if not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            data.decode()
        except UnicodeDecodeError:  # `decode` would guess
            raise RflocError(f"{where} is not UTF-8; save it as that") from None
    text = "".join(decode([data], where)).rstrip("\x1a").strip()
    if not text or "\n" in text:
        raise RflocError(f"{where} must have one line; write the password there, and nothing else")
    return text


def tls_context(mqtt: Mqtt) -> ssl.SSLContext | None:
    """It checks the broker's certificate and name, against `ca_file` or else the system's list."""
    if not mqtt.address.tls:
        return None
    if mqtt.ca_file:
        _read("ca_file", mqtt.ca_file)
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except OSError:
        raise RflocError(
            f"mqtt.ca_file: {mqtt.ca_file} holds no certificate; give one in PEM format"
        ) from None
    if mqtt.cert_file and mqtt.key_file:
        _read("cert_file", mqtt.cert_file)
        _read("key_file", mqtt.key_file, private=True)
        try:
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")  # or it would ask
        except OSError:
            raise RflocError(
                f"mqtt: {mqtt.cert_file} and {mqtt.key_file} are not a certificate and its key; "
                "give both in PEM format, and the key without a passphrase"
            ) from None
    return context


def _read(key: str, name: str, count: int = 0, *, private: bool = False) -> bytes:
    """The first bytes of a file. With none, it only checks that it could be read."""
    path = Path(name)
    shown = "it" if key == "password_file" else name  # the password may stand in place of a name
    try:
        if not path.is_file():
            raise RflocError(
                f"mqtt.{key}: {shown} is no file; give a file's path, from the site file's folder"
            )
        if private and path.stat().st_mode & 0o077:
            raise RflocError(
                f"mqtt.{key}: other users can read or change {name}; run `chmod 600` on it"
            )
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise RflocError(
            f"mqtt.{key}: {shown} cannot be read ({error.strerror}); "
            "give it to the user who runs the CPU node"
        ) from None
