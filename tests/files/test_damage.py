"""Whatever is done to a file, reading it gives a result or a short RflocError."""

import json
import shutil
import tarfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfloc.base.errors import RflocError
from rfloc.base.text import format_time, parse_time_ns
from rfloc.files.log import read_log
from rfloc.files.sigmf.jsonstream import entries
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.positions import read_fixes, read_truth
from rfloc.pipeline.channel_file import read_channels
from rfloc.pipeline.checked_table import read_ranges
from rfloc.site.load import load_site
from tests.files.channels import ROOM, arrays, saved
from tests.files.common import VERSION_1, noise, refusal, write_sigmf

SITE = load_site(VERSION_1 / "site.toml")
READERS = {
    "site.toml": load_site,
    "truth.csv": read_truth,
    "fixes.csv": lambda path: list(read_fixes(path)),
    "ranges.csv": lambda path: list(read_ranges(path, SITE)),
    "reports.jsonl": lambda path: list(read_log(path)),
    "recording/ap0.sigmf-meta": lambda path: list(open_recording(path, SITE).snapshots("ap0")),
}
WORDS = [
    b"",
    b'"',
    b",",
    b";",
    b"\n",
    b"\0",
    b"\xff",
    b"nan",
    b"-",
    b"e999",
    b"9" * 30,
    b"[" * 2000,
]
TEXT = st.sampled_from(["", "a", '"]}', "\\", "é\n"])
quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    return shutil.copytree(VERSION_1, tmp_path_factory.mktemp("damage") / "copies")


@pytest.mark.parametrize("name", READERS)
@quick
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(WORDS)), max_size=3))
def test_damage_never_gives_another_error(copies, name, edits):
    content = bytearray((VERSION_1 / name).read_bytes())
    for share, length, word in edits:
        start = int(share * len(content))
        content[start : start + length] = word
    (copies / name).write_bytes(content)
    with suppress(RflocError):
        assert READERS[name](copies / name) is not None


@quick
@given(
    st.dictionaries(TEXT, st.lists(st.floats(-1e30, 1e30) | TEXT) | st.floats(0, 1)),
    st.integers(1, 9),
)
def test_json_in_pieces_reads_as_json_whole(document, size):
    text = json.dumps(document, indent=1)
    pieces = (text[start : start + size] for start in range(0, len(text), size))
    wanted = [(k, x) for k, v in document.items() for x in (v if isinstance(v, list) else [v])]
    assert list(entries(pieces)) == wanted


@quick
@given(st.integers(0, 2**63 - 1))
def test_times_agree_with_numpy_to_the_nanosecond(time_ns):
    assert format_time(time_ns) == f"{np.datetime64(time_ns, 'ns')}Z"
    assert parse_time_ns(format_time(time_ns)) == time_ns


# What fuzzing found.


def test_half_a_character_in_metadata(tmp_path):
    write_sigmf(tmp_path / "ap1", noise(1, 9), sample_rate="\ud800")
    assert "half of a character" in refusal(open_recording, tmp_path, SITE)


def test_a_tar_header_with_an_absurd_size(tmp_path):
    header = tarfile.TarInfo("x")
    header.type, header.size = tarfile.XHDTYPE, 2**80
    (tmp_path / "run.sigmf").write_bytes(header.tobuf(tarfile.GNU_FORMAT))
    assert "as a SigMF archive" in refusal(open_recording, tmp_path / "run.sigmf", SITE)


def test_a_long_name_makes_no_long_message(tmp_path):
    streams = {"collection": {"core:streams": [{"name": "x" * 9000}]}}
    (tmp_path / "ap0.sigmf-collection").write_text(json.dumps(streams))
    assert len(refusal(open_recording, tmp_path, SITE)) < 500


@pytest.mark.parametrize("code", [0x110000, 0xD800])
@pytest.mark.parametrize(("name", "shape"), [("timing", ()), ("ap", 12), ("notes", 12)])
def test_an_array_of_text_with_what_is_no_character(tmp_path, name, shape, code):
    path = saved(tmp_path, arrays() | {name: np.full(shape, code, "<u4").view("<U1")})
    assert f"{name} holds bytes that are no text" in refusal(list, read_channels(path, ROOM))


def test_hardware_that_is_no_text_cannot_spoil_a_calibration(tmp_path):
    write_sigmf(tmp_path / "ap1", noise(1, 9), sample_rate=SITE.signal.sample_rate_hz, hw=210)
    assert open_recording(tmp_path, SITE).hardware("ap1") == "210"
