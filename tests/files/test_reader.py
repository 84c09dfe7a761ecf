"""Other people's recordings."""

import json
import tarfile

import numpy as np
import pytest
import sigmf

from rfloc.files.sigmf.reader import open_recording
from rfloc.site.schema import Clock
from tests.files.common import NOON_NS, RATE_HZ, interleave, noise, refusal, write_sigmf
from tests.sites import corridor

SITE = corridor()
IQ = noise(2, 2000)
TWO = (
    {"datetime": "2025-01-01T12:00:00.5Z", "frequency": 5.8e9},
    {"datetime": "2025-01-01T14:00:00.600000001+02:00", "sample_start": 1000},
)
TYPES = [
    (f"c{kind}{bits}{name}", f"{order}{kind}{bits // 8}")
    for kind, sizes in (("f", (32, 64)), ("i", (8, 16, 32)), ("u", (8, 16, 32)))
    for bits in sizes
    for name, order in ([("", "<")] if bits == 8 else [("_le", "<"), ("_be", ">")])
]


def read(path, ap="ap0", site=SITE, raw=None):
    return list(open_recording(path, site, raw).snapshots(ap))


def assert_two(snapshots):
    assert [s.time_ns - NOON_NS for s in snapshots] == [500_000_000, 600_000_001]
    assert np.array_equal(np.hstack([s.iq for s in snapshots]), IQ)


def collect(folder, name):
    """A file for each antenna, listed by the reference library against the alphabet."""
    for antenna, stem in enumerate(("right", "left")):
        write_sigmf(folder / stem, IQ[antenna : antenna + 1], TWO)
    files = ["right.sigmf-meta", "left.sigmf-meta"]
    sigmf.SigMFCollection(files, base_path=folder).tofile(folder / name)


@pytest.mark.parametrize(("datatype", "part"), TYPES)
def test_every_complex_type_in_either_byte_order(tmp_path, datatype, part):
    write_sigmf(tmp_path / "ap0", IQ, datatype=datatype, part=part)
    (snapshot,) = read(tmp_path)
    assert snapshot.iq.dtype == np.complex64
    assert snapshot.iq.flags.c_contiguous
    assert np.abs(snapshot.iq - IQ).max() < max(2.0 ** (1 - 8 * int(part[2])), 2e-7)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_the_reference_librarys_archives(tmp_path, suffix):
    (tmp_path / "run").mkdir()
    theirs = sigmf.fromfile(write_sigmf(tmp_path / "source", IQ, TWO))
    theirs.tofile(tmp_path / "run" / f"ap3{suffix}")
    assert_two(read(tmp_path / "run", "ap3"))
    assert_two(read(tmp_path / "run" / f"ap3{suffix}", "ap3"))


def test_an_archive_of_a_whole_run_and_a_damaged_one(tmp_path):
    collect(tmp_path / "run", "ap1")
    write_sigmf(tmp_path / "run" / "ap5", IQ, TWO)
    archive = tmp_path / "run.sigmf"
    with tarfile.open(archive, "w") as tar:
        tar.add(tmp_path / "run", "../run")
    assert open_recording(archive, SITE).aps == ("ap1", "ap5")
    assert_two(read(archive, "ap1"))
    archive.write_bytes(archive.read_bytes()[:6000])
    assert "cannot be read as a SigMF archive" in refusal(read, archive)


def test_a_collection_with_a_file_per_antenna(tmp_path):
    collect(tmp_path, "AP0")
    assert_two(read(tmp_path))
    assert_two(read(tmp_path / "AP0.sigmf-collection"))
    (tmp_path / "left.sigmf-data").unlink()
    assert "left.sigmf-data" in refusal(read, tmp_path)


def test_a_collection_with_a_file_per_ap(tmp_path):
    for ap in ("ap0", "ap1", "ap2"):
        write_sigmf(tmp_path / ap, IQ, TWO)
    files = ["ap0.sigmf-meta", "ap2.sigmf-meta"]
    sigmf.SigMFCollection(files, base_path=tmp_path).tofile(tmp_path / "run")
    assert open_recording(tmp_path / "run.sigmf-collection", SITE).aps == ("ap0", "ap2")


def test_raw_files_interleaved_or_one_per_antenna(tmp_path):
    (tmp_path / "ap0.cfile").write_bytes(interleave(IQ))
    for antenna in range(2):
        (tmp_path / f"ap1.0{antenna}.dat").write_bytes(interleave(IQ[antenna : antenna + 1]))
    for ap in ("ap0", "ap1"):
        assert np.array_equal(read(tmp_path, ap, raw="fc32")[0].iq, IQ)
    assert "--raw" in refusal(read, tmp_path)
    assert "no sample type" in refusal(read, tmp_path, raw="float")


def test_a_dataset_with_headers_a_trailer_and_an_offset(tmp_path):
    captures = [
        capture | {"sample_start": 5000 + 1000 * index, "header_bytes": 5}
        for index, capture in enumerate(TWO)
    ]
    write_sigmf(tmp_path / "ap0", IQ, captures, dataset="x.bin", trailing_bytes=99, offset=5000)
    halves = [b"head:" + interleave(half) for half in np.hsplit(IQ, 2)]
    (tmp_path / "x.bin").write_bytes(b"".join(halves) + b"t" * 99)
    assert_two(read(tmp_path))


@pytest.mark.parametrize("mode", ["free", "aps"])
def test_continuous_captures_are_cut_at_the_same_instants(tmp_path, mode):
    site, step = corridor(antennas=1, clock=Clock(mode, epoch_rate_hz=100)), 307_200
    air = noise(1, 3 * step)
    for ap, late in (("ap0", 0), ("ap1", 30_720)):
        capture = {"datetime": f"2025-01-01T12:00:0{late / RATE_HZ:.3f}Z"}
        if mode == "aps":  # the counter decides, and not a host's clock
            stamp = f"2025-01-01T12:00:0{2 * late / RATE_HZ:.3f}Z"
            capture = {"datetime": stamp, "global_index": 500 + late}
        write_sigmf(tmp_path / ap, air[:, late:], [capture])
    for ap in ("ap0", "ap1"):
        snapshots = read(tmp_path, ap, site)
        assert np.diff([s.time_ns for s in snapshots]).tolist() == [10_000_000] * 2
        for epoch, snapshot in enumerate(snapshots):
            start = 30_720 + epoch * step
            assert np.array_equal(snapshot.iq, air[:, start : start + 16384])
            assert snapshot.counter == (500 + start if mode == "aps" else None)


@pytest.mark.parametrize(
    ("fields", "captures", "words"),
    [
        ({"sample_rate": 640e3}, TWO, "sample rate is 640000 Hz (0.64 MS/s)"),
        ({}, [{"frequency": 2.4e9}], "carrier is 2400 MHz"),
        ({}, [TWO[0], TWO[1] | {"frequency": 5.9e9}], "carrier is 5900 MHz"),
        ({"num_channels": 4}, TWO, 'antennas number 4, but ap "ap0" has 2'),
        ({"datatype": "rf32_le"}, TWO, "samples are real"),
        ({"rfloc:waveform_version": 2}, TWO, "waveform version 2"),
        ({"rfloc:version": 2}, TWO, "upgrade rfloc"),
        ({"sample_rate": "fast"}, TWO, 'core:sample_rate cannot be "fast"'),
        ({}, [{"datetime": "1/2/2025"}], "is not a time"),
        ({}, [{"datetime": "1969-01-01T00:00:00Z"}], "before 1970"),
        ({}, TWO[::-1], "sort the captures"),
        ({"dataset": "../x.bin"}, TWO, "beside it"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, fields, captures, words):
    write_sigmf(tmp_path / "ap0", IQ, captures, **fields)
    assert words in refusal(read, tmp_path)


def test_a_strangers_file_is_first_told_its_rate(tmp_path):
    write_sigmf(tmp_path / "uplink", IQ[:1], sample_rate=640e3)
    assert "640000 Hz" in refusal(read, tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_metadata_as_an_editor_saves_it(tmp_path, encoding):
    meta = write_sigmf(tmp_path / "ap0", IQ, TWO, author="Søren")
    text = json.dumps(json.loads(meta.read_text()), indent="\t", ensure_ascii=False)
    meta.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert_two(read(tmp_path))


def test_metadata_broken_in_the_middle_is_not_taken_for_torn(tmp_path):
    record = {"global": {"core:datatype": "cf32_le", "core:num_channels": 2}}
    text = json.dumps(record | {"captures": [{"core:sample_start": 0}] * 2}, indent=1)
    write_sigmf(tmp_path / "ap0", IQ).write_text(text.replace('start": 0', 'start": ?', 1))
    assert "line 8 is not valid JSON" in refusal(read, tmp_path)
