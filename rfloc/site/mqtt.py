"""The site file's `[mqtt]` section. A site that loads is on loopback, uses TLS, or opted out.

No message here shows the broker's text, which may hold a password.
"""

import ipaddress
import re
from typing import Annotated, NamedTuple, TypeAlias

from msgspec import Meta

from rfloc.site.paths import FilePath
from rfloc.site.section import Section

PLAIN_PORT, TLS_PORT = 1883, 8883
_URL = re.compile(
    r"(mqtts?)://((?:[\w-]{1,63}\.)*[\w-]{1,63}|\[[0-9a-f:.]+\])(?::([0-9]{1,5}))?/?", re.ASCII
)

Text: TypeAlias = Annotated[str, Meta(min_length=1, max_length=256)]


class Broker(NamedTuple):
    """Where a broker listens. `host` is a name or an IP address."""

    host: str
    port: int
    tls: bool

    @property
    def is_loopback(self) -> bool:
        """Names are not looked up: DNS must not decide what is loopback."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


class Mqtt(Section, frozen=True):
    """The broker to which the CPU node publishes. docs/mqtt.md describes each key."""

    broker: Text
    prefix: Text = "rfloc"
    username: Text | None = None
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        self._check_encryption()
        levels = self.prefix.split("/")
        is_plain = self.prefix.isprintable() and not re.search(r"^\$|[+#]", self.prefix)
        if not is_plain or not all(level and level == level.strip() for level in levels):
            raise ValueError(
                f"prefix = {self.prefix!r} cannot start a topic; write it as in "
                '"factory/hall-2", with no +, # or leading $, and no / or space at either end'
            )
        if self.username and not self.username.isprintable():
            raise ValueError("username has an invisible character; remove it")
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username; add one")
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("cert_file and key_file go together; give both, or neither")

    @property
    def address(self) -> Broker:
        """The value of `broker`, taken apart."""
        match = _URL.fullmatch(self.broker.strip().lower())
        if match is None or not 0 < int(match[3] or 1) <= 65535:
            raise ValueError(
                'broker is not a scheme, a host and perhaps a port; write it as in "mqtts://'
                'broker.example.org:8883", or without TLS as in "mqtt://127.0.0.1:1883"'
            )
        host, tls = match[2].strip("[]"), match[1] == "mqtts"
        if host == "localhost" and not tls:  # with TLS, the certificate must bear the name
            host = "127.0.0.1"
        return Broker(host, int(match[3] or (TLS_PORT if tls else PLAIN_PORT)), tls)

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(
            filter(None, (self.password_file, self.ca_file, self.cert_file, self.key_file))
        )

    @property
    def exposed(self) -> str:
        """What others could read without TLS."""
        return "the positions" + " and the password" * bool(self.password_file)

    def _check_encryption(self) -> None:
        address = self.address
        if address.tls:
            if self.insecure:
                raise ValueError(
                    "mqtts:// always checks the broker's certificate; remove insecure = true, "
                    "and give ca_file if you made that certificate yourself"
                )
        elif self.ca_file or self.cert_file or self.key_file:
            raise ValueError("certificates need TLS; start broker with mqtts://, or remove them")
        elif not (address.is_loopback or self.insecure):
            raise ValueError(
                f"mqtt:// would send {self.exposed} to another host unencrypted; start broker "
                "with mqtts://, or set insecure = true to allow that"
            )
