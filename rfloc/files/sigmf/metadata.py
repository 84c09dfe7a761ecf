"""The part of SigMF's metadata that rfloc writes and reads."""

import logging
import re
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct, field
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import folded, quoted
from rfloc.files.sigmf.jsonstream import CutShortError, entries
from rfloc.files.sigmf.member import Member
from rfloc.records.report import Count
from rfloc.site.schema import Site
from rfloc.waveform import WAVEFORM_VERSION

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
REST = ".float"  # ends the name of a recording that goes on where integers no longer would do
RECORDING_VERSION = 1  # the major version of the `rfloc` extension
SIGMF_VERSION = "1.2.0"
SIMULATED = "simulated"  # as `core:hw`
MAX_REMARK_CHARS = 10_000  # of a field that nothing depends on: each file's header stays in memory

_REMARKS = "version", "recorder", "hardware", "extensions"
_NEVER_ZERO = ("core:sample_rate", "core:num_channels")

T = TypeVar("T")
log = logging.getLogger(__name__)


class Header(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """SigMF's `global` object."""

    datatype: str = field(name="core:datatype", default="")
    version: Any = field(name="core:version", default="")
    sample_rate_hz: Annotated[float, Meta(gt=0)] | None = field(
        name="core:sample_rate", default=None
    )
    channels: Annotated[int, Meta(ge=1)] | None = field(name="core:num_channels", default=None)
    recorder: Any = field(name="core:recorder", default=None)
    hardware: Any = field(name="core:hw", default=None)
    extensions: Any = field(name="core:extensions", default=None)
    dataset: str | None = field(name="core:dataset", default=None)
    offset: Count = field(name="core:offset", default=0)
    trailing_bytes: Count = field(name="core:trailing_bytes", default=0)
    format_version: int = field(name="rfloc:version", default=0)
    waveform_version: int = field(name="rfloc:waveform_version", default=0)
    transmitter: str | None = field(name="rfloc:transmitter", default=None)
    snapshot_samples: int | None = field(name="rfloc:snapshot_samples", default=None)
    step: Annotated[float, Meta(gt=0, le=1e30)] | None = field(name="rfloc:step", default=None)


class Capture(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One of SigMF's capture segments. `samples` marks it as exactly one snapshot."""

    start: Count = field(name="core:sample_start")
    carrier_hz: float | None = field(name="core:frequency", default=None)
    datetime: str | None = field(name="core:datetime", default=None)
    counter: Count | None = field(name="core:global_index", default=None)
    header_bytes: Count = field(name="core:header_bytes", default=0)
    samples: Count | None = field(name="rfloc:samples", default=None)
    opened_ns: Count = field(name="rfloc:opened_ns", default=0)


def header_for(site: Site, channels: int) -> Header:
    """What rfloc's own files start with."""
    return Header(
        datatype="cf32_le",
        version=SIGMF_VERSION,
        sample_rate_hz=site.signal.sample_rate_hz,
        channels=channels,
        recorder="rfloc",
        extensions=[{"name": "rfloc", "version": f"{RECORDING_VERSION}.0.0", "optional": True}],
        format_version=RECORDING_VERSION,
        waveform_version=WAVEFORM_VERSION,
    )


def read_header(meta: Member) -> Header:
    header = _convert(_first(meta, "global"), Header, f"{meta.label}: global")
    for what, found, known in (
        ("recording format", header.format_version, RECORDING_VERSION),
        ("waveform", header.waveform_version, WAVEFORM_VERSION),
    ):
        if found > known:
            raise RflocError(
                f"{meta.label} has {what} version {found}, but this rfloc knows {known} at most; "
                "upgrade rfloc"
            )
    if header.hardware and not isinstance(header.hardware, str):  # a calibration stores it as text
        header = replace(header, hardware=str(header.hardware))
    long = (name for name in _REMARKS if len(str(getattr(header, name))) > MAX_REMARK_CHARS)
    return replace(header, **dict.fromkeys(long))


def read_captures(meta: Member, quiet: bool = False) -> Iterator[Capture]:
    """The captures, one at a time. Metadata that was cut short gives those that are whole."""
    count = 0
    try:
        for key, value in entries(meta.text()):
            if key == "captures":
                count += 1
                if count == 1 and isinstance(value, dict):
                    value = {"core:sample_start": 0} | _tidied(value)
                yield _convert(value, Capture, f"{meta.label}: capture {count}")
    except CutShortError:
        if not quiet:
            log.warning(f"{meta.label} is cut short after {count} captures; the rest is left out")
    except ValueError as error:
        raise _not_sigmf(meta, error) from None


def read_collection(collection: Member) -> list[str]:
    """The names of a collection's recordings, in its order."""
    body = _first(collection, "collection")
    streams = body.get("core:streams") if isinstance(body, dict) else None
    names = []
    for stream in streams if isinstance(streams, list) else ():
        match stream:
            case {"name": str(name)} | [str(name), *_]:  # the latter is SigMF 1.0's form
                names.append(name.rpartition("/")[2].removesuffix(META))
            case _:
                raise _not_sigmf(collection, "a stream has no name")
    if not names:
        raise _not_sigmf(collection, "core:streams lists no recording")
    if len(set(map(folded, names))) < len(names):
        raise _not_sigmf(collection, "core:streams lists a recording twice")
    return names


def _first(member: Member, wanted: str) -> Any:
    try:
        for key, value in entries(member.text()):
            if key == wanted:
                return value
    except ValueError as error:
        raise _not_sigmf(member, error) from None
    raise _not_sigmf(member, f'it has no "{wanted}"')


def _tidied(fields: dict[str, Any]) -> dict[str, Any]:
    """Without the fields that a program left blank, and with the `core:` that it left out."""
    named = {f"core:{key}": value for key, value in fields.items() if ":" not in key} | fields
    return {
        key: value
        for key, value in named.items()
        if value not in (None, "") and not (value == 0 and key in _NEVER_ZERO)
    }


def _convert(value: Any, kind: type[T], where: str) -> T:
    value = _tidied(value) if isinstance(value, dict) else value
    try:
        return msgspec.convert(value, kind, strict=False)  # some tools put numbers in quotes
    except UnicodeError:
        raise RflocError(f"{where}: a \\u escape is half of a character; delete it") from None
    except msgspec.ValidationError as error:
        cause, _, at = str(error).partition(" - at `$.")
        if key := at.rstrip("`"):
            cause = f"{key} cannot be {quoted(str(value.get(key)))}"
        elif missing := re.search("required field `(.*)`", cause):
            cause = f"{missing[1]} is missing"
        else:
            cause = "it is not a JSON object"
        raise RflocError(f"{where}: {cause}; mend it as SigMF specifies") from None


def _not_sigmf(member: Member, cause: object) -> RflocError:
    return RflocError(f"{member.label} is not SigMF metadata: {cause}; mend it, or copy it again")
