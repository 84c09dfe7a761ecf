"""Text as people and their programs save it: encodings, line ends, times, and ids as file names."""

import codecs
import io
import logging
import re
import unicodedata
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S

BLOCK_BYTES = 1 << 14
SHOWN_IDS = 8
WIDEST_CHAR_BYTES = 4

_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # what `surrogateescape` leaves for a stray byte
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_ISO_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d|\d{8}T\d{6})(?:[.,](\d+))? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
# Separators, what Windows and FAT refuse, a start that hides a file or reads as a flag, and the
# first letter of a DOS device.
_UNSAFE_IN_NAME = re.compile(
    r'[%/\\:*?"<>|]|^[.-]|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)).', re.IGNORECASE
)

log = logging.getLogger(__name__)


def decode(blocks: Iterable[bytes], name: object) -> Iterator[str]:
    """Turn a file's bytes into pieces of text with plain line ends.

    UTF-8, UTF-16 and UTF-32 are recognised. A legacy code page does not say which it is, so it is
    read as Windows-1252, with a warning. That shows none of the text, which may hold a password.
    """
    decoder, warned, line = None, False, 1
    for block in blocks:
        decoder = decoder or io.IncrementalNewlineDecoder(_decoder(block), translate=True)
        text = decoder.decode(block)
        if not text.isascii() and (stray := _NOT_UTF8.search(text)):
            text = text.translate(_WINDOWS_1252)
            if not warned:
                line += text.count("\n", 0, stray.start())
                log.warning(
                    f"{name}: line {line} is not UTF-8, so the file was read as Windows-1252. "
                    "If its letters come out wrong, save it as UTF-8"
                )
            warned = True
        line += text.count("\n")
        yield text.replace("\ufeff", "")
    if decoder:
        yield decoder.decode(b"", final=True).translate(_WINDOWS_1252)


def read_text(path: str | Path, limit: int) -> str:
    """A whole file of at most `limit` characters."""
    refusal = f"{path} is over the limit of {limit} characters; check that it is the right file"
    with suppress(OSError):  # which reading it will word
        if Path(path).stat().st_size > WIDEST_CHAR_BYTES * (limit + 1):
            raise RflocError(refusal)
    pieces, length = [], 0
    for piece in decode(_blocks(path), path):
        pieces.append(piece)
        if (length := length + len(piece)) > limit:
            raise RflocError(refusal)
    return "".join(pieces).rstrip("\x1a")  # DOS's end-of-file mark


def read_lines(path: str | Path, limit: int) -> Iterator[str]:
    """A file's lines, each of at most `limit` characters, with the line end where there is one."""
    rest = ""
    for piece in decode(_blocks(path), path):
        first, end, others = piece.partition("\n")
        rest += first
        if len(rest) > limit:
            raise RflocError(
                f"{path} has a line over the limit of {limit} characters; "
                "check that it is the right file"
            )
        if end:
            yield rest + end
            *lines, rest = others.split("\n")
            yield from (line + end for line in lines)
    if rest := rest.rstrip("\x1a"):
        yield rest


def parse_time_ns(text: str) -> int:
    """Unix time from ISO 8601, exact to the nanosecond. Without a zone, it is UTC."""
    if not (match := _ISO_TIME.fullmatch(text.strip())):
        raise ValueError(f"{quoted(text)} is not a time such as 2025-01-31T12:00:00.25Z")
    clock, fraction, zone = match.groups("")
    try:
        moment = datetime.fromisoformat(clock + (zone if zone[-1:].isdigit() else "Z"))
    except ValueError as error:
        raise ValueError(f"{quoted(text)} is not a time: {error}") from None
    since = moment - _UNIX_ZERO
    return (since.days * 86400 + since.seconds) * NS_PER_S + int(fraction[:9].ljust(9, "0"))


def format_time(time_ns: int) -> str:
    """The inverse of `parse_time_ns`, in UTC."""
    seconds, fraction = divmod(time_ns, NS_PER_S)
    return f"{_UNIX_ZERO + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{fraction:09d}Z"


def file_stem(node_id: str) -> str:
    """An id as a file name that stays in its folder on any system: `a/b` becomes `a%2Fb`."""
    return _UNSAFE_IN_NAME.sub(lambda unsafe: f"%{ord(unsafe[0]):02X}", node_id)


def folded(name: str) -> str:
    """What is equal for two names that differ only in letter case or in how accents are stored."""
    return unicodedata.normalize("NFC", name).casefold()


def quoted(value: str) -> str:
    """Someone's text, made short and printable for a message."""
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in value[:70])
    return f'"{shown}{"..." if len(value) > 70 else ""}"'


def encodable(text: object) -> str:
    """With ? for what UTF-8 cannot hold, such as a file name's stray bytes."""
    return str(text).encode(errors="replace").decode()


def counted(counts: Mapping[str, int]) -> str:
    """Such as "3 late, 1 lost"; empty if all are 0."""
    return ", ".join(f"{count} {name}" for name, count in counts.items() if count)


def some(ids: Sequence[str], most: int = SHOWN_IDS) -> str:
    """Ids for a message: the first few, and how many more there are."""
    more = len(ids) - most
    return ", ".join(ids[:most]) + (f" and {more} more" if more > 0 else "")


def _decoder(head: bytes) -> codecs.IncrementalDecoder:
    encoding = next((name for marks, name in _MARKS if head.startswith(marks)), None)
    if encoding is None and head[:4].count(0) == 2 and head[:2].count(0) == 1:
        encoding = "utf-16-le" if head[0] else "utf-16-be"  # unmarked, but it starts in ASCII
    if encoding is None:
        return codecs.getincrementaldecoder("utf-8")("surrogateescape")
    return codecs.getincrementaldecoder(encoding)("replace")


def _blocks(path: str | Path) -> Iterator[bytes]:
    try:
        with Path(path).open("rb") as file:
            yield from iter(partial(file.read, BLOCK_BYTES), b"")
    except OSError as error:
        raise RflocError(f"{path}: {error.strerror}; check the name of the file") from None


def aligned(rows: Sequence[Sequence[str]], words: Container[int] = ()) -> str:
    """As a table. The columns of `words` keep to the left, and the others to the right."""
    columns = []
    for number, cells in enumerate(zip(*rows, strict=True)):
        justify, width = str.ljust if number in words else str.rjust, max(map(len, cells))
        columns.append([justify(cell, width) for cell in cells])
    return "\n".join(map("  ".join, zip(*columns, strict=True)))
