"""The site file's `[network]` section. A site that loads is on loopback, keyed, or opted out."""

import ipaddress
import re
from typing import Annotated, NamedTuple

from msgspec import Meta

from rfloc.records.report import Name
from rfloc.site.paths import FilePath
from rfloc.site.section import Section, check_names

NO_HOST = "none"  # the host of a node that runs by itself, such as a Pluto on a power bank
_SCHEMES = {"reports": "tcp", "fixes": "tcp", "page": "http"}
_ADDRESS = re.compile(r"([a-z]+)://(localhost|[0-9.]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})/?")


class Address(NamedTuple):
    """An IP address and a port. Names are not looked up: DNS must not decide what is loopback."""

    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def endpoint(self) -> str:
        """As ZeroMQ spells it."""
        host = f"[{self.host}]" if self.is_ipv6 else self.host
        return f"tcp://{host}:{self.port}"


class Network(Section, frozen=True):
    """Where the CPU node listens, and who may talk to it. docs/network.md describes each key."""

    reports: str = "tcp://127.0.0.1:5750"
    fixes: str = "tcp://127.0.0.1:5751"
    page: str = "http://127.0.0.1:5780"
    deadline_s: Annotated[float, Meta(ge=0.01, le=10)] = 0.25
    keys: FilePath | None = None
    insecure: bool = False
    cpu_host: Name | None = None

    def __post_init__(self) -> None:
        check_names(cpu_host=self.cpu_host)
        addresses = {key: self.address(key) for key in _SCHEMES}
        if len(set(addresses.values())) < len(addresses):
            raise ValueError("two of reports, fixes and page share a port; give each its own")
        if self.cpu_host is not None and self.cpu_host.casefold() == NO_HOST:
            raise ValueError(f'cpu_host = "{NO_HOST}" runs no CPU node; name a host, or remove it')
        if self.keys is not None and self.insecure:
            raise ValueError("keys and insecure = true contradict each other; keep one")
        for key, address in addresses.items():
            if not (address.is_loopback or self.keys or self.insecure):
                raise ValueError(
                    f'{key} = "{getattr(self, key)}" can be reached from other hosts; set '
                    'keys = "keys" and run `rfloc keys`, or set insecure = true to let anyone in'
                )

    def address(self, key: str) -> Address:
        """The value of `reports`, `fixes` or `page`, taken apart."""
        text = getattr(self, key)
        mistake = ValueError(
            f"{key} = {text!r} is not an IP address and port; "
            f'write it as in "{_SCHEMES[key]}://127.0.0.1:5750"'
        )
        match = _ADDRESS.fullmatch(text)
        if match is None or match[1] != _SCHEMES[key]:
            raise mistake
        try:
            host = ipaddress.ip_address(match[2].replace("localhost", "127.0.0.1").strip("[]"))
        except ValueError:
            raise mistake from None
        lowest_port = 0 if key == "page" else 1  # 0 is any free port, which no node could find
        if not lowest_port <= int(match[3]) <= 65535:
            raise mistake
        return Address(str(host), int(match[3]))
