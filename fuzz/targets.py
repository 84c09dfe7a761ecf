"""Each parser, as a function of bytes, and inputs to start from. It may raise only RflocError.

The functions write their files into the working folder.
"""

import gzip
import io
import lzma
import struct
import tarfile
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from email import message_from_string
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import msgspec
import numpy as np
from scipy.io import loadmat, savemat

from rfloc.base import text
from rfloc.base.errors import RflocError
from rfloc.dashboard.access import Access, Asker
from rfloc.dashboard.guard import Guard
from rfloc.dashboard.routes import RefusedError, Routes
from rfloc.files.calibration import load_calibration
from rfloc.files.channels.recording import RecordedChannels
from rfloc.files.log import read_log
from rfloc.files.recorder import RecordingPlan
from rfloc.files.sigmf.member import Member, archive_members
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.links import read_link_table
from rfloc.files.tables.positions import read_fixes, read_truth
from rfloc.files.tables.ranges import RangeTable
from rfloc.nodes import wire
from rfloc.pipeline.channel_file import read_channels
from rfloc.simulation.channels.path_files import read_paths
from rfloc.site.load import load_site, typed_area
from rfloc.study.journal import Journal
from rfloc.study.sweep import parse_axis, sweep_cases

SAMPLES = Path(__file__).parents[1] / "tests" / "samples"
SITE = load_site(SAMPLES / "files-v1/site.toml")
CALIBRATED = [load_site(SAMPLES / f"calibration-{version}/site.toml") for version in (1, 3)]
ROUTES = Routes(SITE, "", None, None, None, SimpleNamespace(follow=lambda wish: None, state=dict))
GUARDS = [Guard(Access("127.0.0.1", 1, *tokens), ROUTES) for tokens in ((None, None), ("a", "b"))]
NEXT = b"\n--next--\n"  # between the arrays of an .npz, whose checksums no mutation would pass
WORDS = [
    *(b"nan", b"NaN", b"inf", b"Infinity", b"e308", b"e-320", b"e999", b"9" * 20, b"9" * 60),
    *(b"null", b"true", b"[]", b"{}", b'""', b"-1", b"\\ud800", b"\\u0000", b"\xef\xbb\xbf"),
    *(b"[" * 60, "\u00b2".encode(), "\u0663".encode(), b"9999-12-31T23:59:59Z", b"1979-05-27"),
    *(b"0", b"1e308", b"-1e308", b"1e-320", b"9" * 18, b"9" * 400, b"[1]", b"[[]]", b'"nan"'),
]


class Target(NamedTuple):
    read: Callable[[bytes], object]
    seeds: Sequence[bytes]


def samples(*patterns: str) -> list[bytes]:
    return [path.read_bytes() for pattern in patterns for path in sorted(SAMPLES.glob(pattern))]


def saved(name: str, data: bytes) -> Path:
    Path(name).write_bytes(data)
    return Path(name)


def any_text(data: bytes) -> None:
    whole = "".join(text.decode([data[:7], data[7:]], "text"))
    text.quoted(whole).encode()
    assert "/" not in text.file_stem(whole)
    list(text.read_lines(saved("text", data), 100))
    with suppress(ValueError):
        text.parse_time_ns(whole)


def positions(data: bytes) -> None:
    with suppress(RflocError):
        read_truth(saved("positions.csv", data), SITE)
    list(read_fixes("positions.csv"))


def ranges(data: bytes) -> None:
    with suppress(RflocError), RangeTable(saved("ranges.csv", data), SITE) as table:
        list(table.epochs(lambda each: each))
    list(read_link_table("ranges.csv", SITE))


def replayed(path: Path) -> None:
    recording = open_recording(path, SITE)
    list(islice(recording.snapshots(recording.aps[0]), 5))
    msgspec.convert(recording.hardware(recording.aps[0]), str)  # as a calibration stores it


def sigmf(data: bytes) -> None:
    if not Path("ap0.sigmf-data").exists():
        saved("ap0.sigmf-data", *samples("files-v1/recording/ap0.sigmf-data"))
    replayed(saved("ap0.sigmf-meta", data))


def wav(data: bytes) -> None:
    replayed(saved("ap0.wav", data + bytes(20_000)))


def wav_header(coding: int, bits: int) -> bytes:
    form = struct.pack("<HHIIHH", coding, 4, round(SITE.signal.sample_rate_hz), 0, 0, bits)
    return b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0" + form + b"data\0\0\0\0"


def archive(data: bytes) -> None:
    name = "run.sigmf.zip" if data.startswith(b"PK") else "run.sigmf.gz"
    archive_members(Member.of_file(saved(name, data)))


def archives() -> list[bytes]:
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w") as packed:
        (info := tarfile.TarInfo("\u00e4/ap0.sigmf-meta")).size = 2
        packed.addfile(info, io.BytesIO(b"{}"))
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as many:
        for method in (0, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            many.writestr(f"{method}.wav", b"ab" * 50, method)
    plain = tar.getvalue()[:3072]
    return [plain, gzip.compress(plain), lzma.compress(plain), zipped.getvalue()]


def npz(data: bytes) -> None:
    with zipfile.ZipFile("channels.npz", "w") as packed:
        for member in data.split(NEXT):
            name, _, content = member.partition(b"=")
            packed.writestr(f"{name[:50].decode('latin-1').strip(chr(0))}.npy", content)
    list(islice(read_channels("channels.npz", SITE), 5))


def arrays(order: str, **extras: object) -> bytes:
    given = {"time_s": [0.0, 0.0], "ue": "ue0", "ap": ["ap0", "ap0"], "timing": "common"}
    given |= {"frequency_hz": [5.8e9, 5.81e9], "response": np.ones((2, 2, 2), "c8", order)}
    members = []
    for name, value in (given | extras).items():
        np.save(file := io.BytesIO(), value)
        members.append(f"{name}=".encode() + file.getvalue())
    return NEXT.join(members)


def uncompressed_mat() -> bytes:
    loaded = loadmat(SAMPLES / "paths-quadriga.mat")
    savemat(file := io.BytesIO(), {k: v for k, v in loaded.items() if not k.startswith("__")})
    return file.getvalue()


def calibration(data: bytes) -> None:
    for site in CALIBRATED:
        with suppress(RflocError):
            load_calibration(saved("calibration.json", data), site).part_for(site, site.aps[0].id)


def recorded(data: bytes) -> None:
    list(RecordedChannels(saved("ap0.channels.jsonl", data), SITE, "ap0"))


def messages(data: bytes) -> None:
    wire.Peer.of(data)
    for reader in (wire.TO_CPU, wire.FROM_CPU):
        with suppress(wire.RefusedError):
            wire.encode(reader.read(data))


def post(data: bytes) -> None:
    """A line with the path, the headers and the body. Nothing listens, and no wish is followed."""
    head, _, body = data.partition(b"\n\n")
    path, _, headers = head.partition(b"\n")
    asker = Asker(message_from_string(headers.decode("latin-1")), "127.0.0.1", "127.0.0.1")
    for guard in GUARDS:
        with suppress(RefusedError):
            guard.post(path.decode("latin-1"), asker, body)


def flags(data: bytes) -> None:
    typed = data.decode(errors="surrogateescape")
    for duration, size in ((typed, None), (None, typed)):
        with suppress(RflocError):
            RecordingPlan.from_flags(Path(), False, duration, size)
    with suppress(RflocError):
        typed_area(typed)
    sweep_cases(SITE, dict([parse_axis(typed)]))


TARGETS = {
    "site": Target(
        lambda data: load_site(saved("site.toml", data)),
        [*samples("*/site.toml"), Path(__file__).with_name("site.toml").read_bytes()],
    ),
    "sigmf": Target(sigmf, samples("*/ap0.sigmf-meta", "files-v1/recording/ap0.sigmf-meta")),
    "npz": Target(
        npz, [arrays("C"), arrays("F", noise=[1.0, 2.0], frame=3, notes="a", version=1, late_m=0.1)]
    ),
    "ranges": Target(
        ranges,
        [
            *samples("files-v1/ranges.csv"),
            b"Time (ms);tag;ap0 (mm);ap1 (mm);ap2\n1;ue0;1,5;2.000,5;3\n2;ue0;;4;5\n",
            b"time_s,ue,ap,range_m,range_sigma_m,cosine,cosine_sigma,angle_deg,level_db,snr_db\n"
            b"1,ue0,ap0,3,0.1,0.5,0.01,30,-20,10\n",
            b"t,idA,ap,range_m\n,,ap1,\n"
            + b"".join(b"%d.%d,ap1,ap%d,%d\n" % (n // 2 % 4, n % 2, n % 2, n) for n in range(16)),
        ],
    ),
    "positions": Target(
        positions,
        [
            *samples("files-v1/truth.csv", "files-v1/fixes.csv", "truth/*"),
            b'# walk\ntimestamp\tx\ty\ns\tcm\tcm\n2025-01-31T12:00:00Z\t"1,5"\t2 cm\n',
        ],
    ),
    "flags": Target(
        flags,
        [b"90min", b"1,5 GiB", b"0,0 20,0 20,7.5", b"ap.antennas=1,2", b"area.x_m=[0,9],[0,40]"],
    ),
    "calibration": Target(calibration, samples("calibration-*/calibration.json")),
    "mat": Target(
        lambda data: read_paths(saved("paths.mat", data), np.zeros((2, 3))),
        [*samples("*.mat"), uncompressed_mat()],
    ),
    "archive": Target(archive, archives()),
    "wav": Target(wav, [wav_header(1, 16), wav_header(1, 24), wav_header(3, 32)]),
    "recorded": Target(recorded, samples("ap-channels-1/ap0.*")),
    "log": Target(
        lambda data: list(read_log(saved("reports.jsonl", data), SITE)), samples("*/reports.jsonl")
    ),
    "wire": Target(messages, b"".join(samples("wire-*.jsonl")).splitlines()),
    "text": Target(any_text, [b"2025-01-31T12:00:00.25+01:00", "\u00e4\r\nb".encode("utf-16")]),
    "post": Target(
        post,
        [
            b"/v1/calibration\nHost: [::1]:1\nOrigin: http://[::1]:1\nAuthorization: Bearer b\n"
            b'Content-Type: application/json\n\n{"action":"walk","turn":1,"place":"1 2"}',
            b"/sign-in\nHost: localhost\nCookie: a=b\n\ntoken=a",
        ],
    ),
    "journal": Target(
        lambda data: Journal(saved("trials.jsonl", data).parent, {}).close(),
        samples("*/trials.jsonl"),
    ),
}
