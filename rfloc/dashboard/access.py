"""Who may look, and who may calibrate.

With tokens, their holders may. With none, whoever addresses this very machine may look, and
whoever is on it may calibrate. No page of another site can make a browser do either.
"""

import hashlib
import hmac
import ipaddress
import socket
from email.message import Message
from typing import NamedTuple
from urllib.parse import urlsplit

_PROXIES = "Forwarded", "X-Forwarded-For", "X-Real-IP", "Via"


class Asker(NamedTuple):
    """A request's headers, and the addresses at the two ends of its connection."""

    headers: Message
    address: str
    own_address: str


class Access:
    """The checks on a request, for a server that listens on `host` and `port`."""

    def __init__(
        self, host: str, port: int, token: str | None, calibrating_token: str | None = None
    ) -> None:
        self._token, self._calibrating_token = token, calibrating_token
        self._port = port
        machine = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), machine, f"{machine}.local"}

    @property
    def has_tokens(self) -> bool:
        return self._token is not None

    def cookie_for(self, typed: str) -> str | None:
        """If that is a token, the header value that keeps a browser signed in with it."""
        tokens = filter(None, (self._token, self._calibrating_token))
        found = [token for token in tokens if _same(typed.strip(), token)]
        return f"{self._cookie(found[0])}; HttpOnly; SameSite=Lax; Path=/" if found else None

    def may_look(self, asker: Asker) -> bool:
        if self._token is None:
            return True
        return self._holds(self._token, asker) or self._holds(self._calibrating_token, asker)

    def why_not_calibrate(self, asker: Asker) -> str | None:
        """The cause and the remedy, unless the asker may."""
        if self._token is None:
            if _is_on_this_machine(asker):
                return None
            return (
                "without keys, only a browser on the CPU node's own host may calibrate; open the "
                "page there by 127.0.0.1 or that host's IP address, or give the site keys"
            )
        if self._calibrating_token is None:
            return (
                "the site's keys lack calibrate.token; run `rfloc keys SITE` on the CPU node's "
                "host, and restart that node"
            )
        if self._holds(self._calibrating_token, asker):
            return None
        return "calibrating needs a token of its own; sign in with the one in calibrate.token"

    def is_addressed_here(self, asker: Asker) -> bool:
        """False under DNS rebinding, where a web site points its own name at this machine.

        Such a site has no token, so with one set any name will do, a reverse proxy's too.
        """
        name = _host_name(asker)
        return self._token is not None or name in self._names or _ip_address(name) is not None

    def _holds(self, token: str | None, asker: Asker) -> bool:
        if token is None:
            return False
        scheme, _, offered = asker.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _same(offered.strip(), token):
            return True
        cookies = asker.headers.get("Cookie", "").split(";")
        return any(_same(cookie.strip(), self._cookie(token)) for cookie in cookies)

    def _cookie(self, token: str) -> str:
        """A browser shows its cookies to every port of a host, so each server names its own."""
        return f"rfloc-{self._port}={_digest(f'cookie/{token}').hex()}"


def is_from_another_site(asker: Asker) -> bool:
    """As a browser tells it, which no script can change. Another port is another site here."""
    if site := asker.headers.get("Sec-Fetch-Site"):  # only sent over HTTPS or loopback
        return site not in ("same-origin", "none")
    origin = asker.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != asker.headers.get("Host")


def _is_on_this_machine(asker: Asker) -> bool:
    """Not through a proxy there, and not by a name that a neighbour could answer for."""
    address, name = _ip_address(asker.address), _host_name(asker)
    is_near = address is not None and (address.is_loopback or asker.address == asker.own_address)
    is_plain = name == "localhost" or _ip_address(name) is not None
    return is_near and is_plain and not any(header in asker.headers for header in _PROXIES)


def _host_name(asker: Asker) -> str:
    try:
        return urlsplit(f"//{asker.headers.get('Host', '')}").hostname or ""
    except ValueError:
        return ""


def _ip_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _same(offered: str, secret: str) -> bool:
    """In constant time. Comparing digests hides the length too."""
    return hmac.compare_digest(_digest(offered), _digest(secret))


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()
