"""Who may look: the holder of the token or, with none set, whoever addresses this very machine."""

import hashlib
import hmac
import ipaddress
import socket
from email.message import Message
from urllib.parse import urlsplit


class Access:
    """The checks on a request's headers, for a server that listens on `host` and `port`."""

    def __init__(self, host: str, port: int, token: str | None) -> None:
        self._token = token
        machine = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), machine, f"{machine}.local"}
        # A browser shows its cookies to every port of a host, so each server names its own.
        self._cookie = f"rfloc-{port}={_digest(f'cookie/{token}').hex()}"

    @property
    def set_cookie(self) -> str:
        """The header value that keeps a browser signed in, without the token itself in it."""
        return f"{self._cookie}; HttpOnly; SameSite=Lax; Path=/"

    def is_token(self, offered: str) -> bool:
        return self._token is not None and _same(offered, self._token)

    def is_signed_in(self, headers: Message) -> bool:
        if self._token is None:
            return True
        scheme, _, offered = headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and self.is_token(offered.strip()):
            return True
        return any(_same(c.strip(), self._cookie) for c in headers.get("Cookie", "").split(";"))

    def is_addressed_here(self, headers: Message) -> bool:
        """False under DNS rebinding, where a web site points its own name at this machine.

        Such a site has no token, so with one set any name will do, a reverse proxy's too.
        """
        if self._token is not None:
            return True
        try:
            name = urlsplit(f"//{headers.get('Host', '')}").hostname or ""
            if name not in self._names:
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _same(offered: str, secret: str) -> bool:
    """In constant time. Comparing digests hides the length too."""
    return hmac.compare_digest(_digest(offered), _digest(secret))


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()
