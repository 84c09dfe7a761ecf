"""The folder that `network.keys` names: ZeroMQ CURVE certificates, and the page's tokens.

NAME.key is public and NAME.key_secret private, both in ZeroMQ's standard format. The names are
`cpu`, `node-ID`, `viewer` (may read fixes and status, and speaks for no node) and `calibrator`
(may also ask for channels, and set the calibration).
"""

import os
import secrets
from pathlib import Path
from urllib.parse import quote

import zmq
from zmq.auth import load_certificate

from rfloc.base.errors import RflocError
from rfloc.base.text import file_stem, read_text
from rfloc.site.hosts import Host
from rfloc.site.schema import Site

CPU = "cpu"
VIEWER = "viewer"
CALIBRATOR = "calibrator"
TOKEN_FILE = "page.token"
CALIBRATING_TOKEN_FILE = "calibrate.token"
TOKEN_BYTES = 24
MAX_TOKEN_FILE_BYTES = 4096
MAX_CERTIFICATE_BYTES = 1 << 20  # ours have 130, and other programs add comments and metadata
SHORTEST_TOKEN = 16  # characters, for one that a user wrote
_REMEDY = "run `rfloc keys SITE` on one host, and copy the file from there"


def key_name(node: str) -> str:
    return f"node-{file_stem(node)}"


def page_token(site: Site) -> str | None:
    """What the page asks for: nothing, unless the site has keys."""
    return Keys(site.network.keys).token() if site.network.keys else None


def calibrating_token(site: Site) -> str | None:
    """What it asks for before a walk or a survey. A folder of an earlier release has none."""
    keys = Keys(site.network.keys) if site.network.keys else None
    if keys is None or not (keys.folder / CALIBRATING_TOKEN_FILE).exists():
        return None
    if (token := keys.token(CALIBRATING_TOKEN_FILE)) == keys.token():
        raise RflocError(
            f"{keys.folder}: {CALIBRATING_TOKEN_FILE} and {TOKEN_FILE} hold the same token, so "
            "whoever may look could calibrate; delete one and run `rfloc keys SITE`"
        )
    return token


class Keys:
    """Reads and fills one folder of keys."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)

    def create(self, site: Site) -> list[Path]:
        """Write what is missing, and return those files. Nothing is replaced or let back in."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        written = []
        for name in (CPU, *_clients(site)):
            public_path, secret_path = self._public_path(name), self._secret_path(name)
            if public_path.exists():  # its secret half may have moved to its node's host
                continue
            if not secret_path.exists():
                written.append(_write(secret_path, _certificate(*zmq.curve_keypair()), 0o600))
            elif name != CPU:  # someone has shut it out
                continue
            written.append(_write(public_path, _certificate(self.pair(name)[0]), 0o644))
        for path in (self.folder / TOKEN_FILE, self.folder / CALIBRATING_TOKEN_FILE):
            if not path.exists():
                written.append(_write(path, secrets.token_urlsafe(TOKEN_BYTES) + "\n", 0o600))
        return written

    def public(self, name: str) -> bytes:
        return _load(self._public_path(name))[0]

    def pair(self, name: str) -> tuple[bytes, bytes]:
        """The public and the secret key."""
        path = self._secret_path(name)
        _check_private(path)
        public, secret = _load(path)
        if secret is None or zmq.curve_public(secret) != public:
            raise RflocError(f"{path}: holds no secret key that fits its public key; {_REMEDY}")
        return public, secret

    def listed(self, site: Site) -> dict[bytes, str]:
        """The names that may connect, by public key. Deleting NAME.key shuts that name out."""
        names: dict[bytes, str] = {}
        for name in _clients(site):
            if self._public_path(name).exists():
                other = names.setdefault(self.public(name), name)
                if other != name:
                    raise RflocError(
                        f"{self.folder}: {name}.key and {other}.key hold the same key; "
                        "delete both files of one of them and run `rfloc keys SITE`"
                    )
        return names

    def unlisted(self, site: Site) -> list[str]:
        """The names that are shut out. A folder of an earlier release has no calibrator at all."""
        names = [name for name in _clients(site) if not self._public_path(name).exists()]
        return [name for name in names if name != CALIBRATOR or self._secret_path(name).exists()]

    def needed_on(self, site: Site, host: Host) -> list[Path]:
        """The files that a host needs. It gets no other host's secret."""
        public, secret = [CPU], [key_name(node.id) for node in host.nodes]
        if host.has_cpu:
            listed = list(self.listed(site).values())
            public += listed
            secret += [CPU, *(name for name in (VIEWER, CALIBRATOR) if name in listed)]
        tokens = [self.folder / TOKEN_FILE, *self.folder.glob(CALIBRATING_TOKEN_FILE)]
        certificates = *map(self._public_path, public), *map(self._secret_path, secret)
        return [*certificates, *tokens * host.has_cpu]

    def token(self, name: str = TOKEN_FILE) -> str:
        path = self.folder / name
        _check_private(path)
        token = read_text(path, MAX_TOKEN_FILE_BYTES).strip()
        if len(token) < SHORTEST_TOKEN or quote(token, safe="") != token:
            raise RflocError(
                f"{path}: a token needs {SHORTEST_TOKEN} or more letters, digits, - or _; "
                "delete the file and run `rfloc keys SITE`"
            )
        return token

    def _public_path(self, name: str) -> Path:
        return self.folder / f"{name}.key"

    def _secret_path(self, name: str) -> Path:
        return self.folder / f"{name}.key_secret"


def _clients(site: Site) -> list[str]:
    return [VIEWER, CALIBRATOR, *(key_name(node.id) for node in site.nodes)]


def _certificate(public: bytes, secret: bytes | None = None) -> str:
    text = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
    return text + (f'    secret-key = "{secret.decode()}"\n' if secret else "")


def _write(path: Path, text: str, mode: int) -> Path:
    """Private from the first byte, which ZeroMQ's own writer is not."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(text)
    except OSError:
        path.unlink()  # or an empty file would pass for a key, and never be replaced
        raise
    return path


def _check_private(path: Path) -> None:
    _check_present(path)
    if path.stat().st_mode & 0o077:
        raise RflocError(f"{path}: other users can read or change it; run `chmod 600` on it")


def _check_present(path: Path) -> None:
    if not path.is_file():
        raise RflocError(f"{path}: no such file; {_REMEDY}")


def _load(path: Path) -> tuple[bytes, bytes | None]:
    _check_present(path)
    try:
        if path.stat().st_size > MAX_CERTIFICATE_BYTES:
            raise ValueError(path)
        public, secret = load_certificate(path)
        for key in (public, secret or public):
            if len(key) != 40:
                raise ValueError(key)
            zmq.curve_public(key)  # for its check of the encoding
    except (ValueError, IndexError, zmq.ZMQError):
        raise RflocError(f"{path}: not a ZeroMQ CURVE certificate; {_REMEDY}") from None
    return public, secret
