"""What we record is SigMF, is lossless, and survives its writer."""

import json
import resource
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
import sigmf
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.files.sigmf.export import export_waveform
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.sigmf.writer import SnapshotWriter
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Signal
from rfloc.waveform.burst import transmit_cycle
from tests.files.common import NOON_NS, ROOT, noise, refusal
from tests.sites import corridor

SITE = corridor()
TINY = corridor(antennas=1, signal=Signal(sample_rate_hz=9.6e6, subcarriers=64))


def snapshot(index, antennas=2, samples=1000):
    counter = 2**60 + index if index % 2 else None
    return Snapshot(
        noise(antennas, samples, index), NOON_NS + index * 99_999_989, counter, 7 + index
    )


def record(folder, indices, site=SITE, ap="ap0", **options):
    with SnapshotWriter(folder, site, ap, **options) as writer:
        for index in indices:
            writer.write(snapshot(index))


def assert_holds(folder, indices, site=SITE, ap="ap0"):
    found = open_recording(folder, site).snapshots(ap)
    for got, wanted in zip(found, map(snapshot, indices), strict=True):
        assert vars(got) | {"iq": got.iq.tobytes()} == vars(wanted) | {"iq": wanted.iq.tobytes()}


@contextmanager
def disk_of(size):
    """Writes beyond this size fail part-way, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_recording_comes_back_bit_for_bit(tmp_path):
    record(tmp_path, range(4))
    assert_holds(tmp_path, range(4))
    assert open_recording(tmp_path, SITE).simulated


@pytest.mark.filterwarnings("error")
def test_the_reference_library_validates_and_reads_it_while_it_grows(tmp_path):
    with SnapshotWriter(tmp_path, SITE, "ap0", hardware="model=B210") as writer:
        for index in range(2):
            writer.write(snapshot(index))
            theirs = sigmf.fromfile(tmp_path / "ap0.sigmf-meta")
            theirs.validate()
            assert np.array_equal(theirs.read_samples_in_capture(index).T, snapshot(index).iq)
    assert theirs.get_captures()[1]["core:datetime"] == "2025-01-01T12:00:00.099999989Z"
    assert theirs.get_global_field("core:hw") == "model=B210"
    assert not open_recording(tmp_path, SITE).simulated


def test_kill_9_keeps_every_written_snapshot(tmp_path):
    program = f"""
import itertools
from tests.files.test_writer import SITE, SnapshotWriter, snapshot
writer = SnapshotWriter({str(tmp_path)!r}, SITE, "ap0")
for index in itertools.count():
    writer.write(snapshot(index))
    if index == 20:
        print(flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, cwd=ROOT
    ) as child:
        child.stdout.readline()
        child.kill()
    whole = (tmp_path / "ap0.sigmf-data").stat().st_size // snapshot(0).iq.nbytes
    assert whole > 20
    assert_holds(tmp_path, range(whole))


def test_files_torn_at_any_byte_replay_and_can_be_continued(tmp_path):
    record(tmp_path, range(3))
    meta, data = tmp_path / "ap0.sigmf-meta", tmp_path / "ap0.sigmf-data"
    text, samples = meta.read_bytes(), data.read_bytes()
    for end in range(text.rindex(b"},\n") + 1, len(text), 7):
        meta.write_bytes(text[:end] + b"\0" * (end % 2))
        data.write_bytes(samples[:-end])
        assert_holds(tmp_path, range(2))
        record(tmp_path, [2], append=True)
        assert (meta.read_bytes(), data.read_bytes()) == (text, samples)


def test_a_full_disk_leaves_valid_files_and_the_writer_usable(tmp_path):
    with SnapshotWriter(tmp_path, SITE, "ap0") as writer:
        writer.write(snapshot(0))
        meta_size = (tmp_path / "ap0.sigmf-meta").stat().st_size
        for room in (meta_size + 20, 20_000):  # the metadata fails; the samples fail
            with disk_of(room), pytest.raises(RflocError, match="cannot be written"):
                writer.write(snapshot(1))
            assert len(json.loads((tmp_path / "ap0.sigmf-meta").read_text())["captures"]) == 1
            assert_holds(tmp_path, [0])
        writer.write(snapshot(2))
    assert_holds(tmp_path, [0, 2])


def test_an_ap_that_started_on_a_full_disk_does_not_spoil_the_others(tmp_path):
    record(tmp_path, [0])
    with disk_of(10):
        assert "cannot be written" in refusal(record, tmp_path, [0], ap="ap1")
    assert open_recording(tmp_path, SITE).aps == ("ap0",)
    record(tmp_path, [1], ap="ap1", append=True)
    assert_holds(tmp_path, [1], ap="ap1")


def test_neither_writing_nor_reading_holds_the_past(tmp_path):
    one = snapshot(1, antennas=1, samples=300)

    def peak_bytes(count):
        tracemalloc.start()
        with SnapshotWriter(tmp_path, TINY, "ap0", force=True) as writer:
            for _ in range(count):
                writer.write(one)
        assert sum(1 for _ in open_recording(tmp_path, TINY).snapshots("ap0")) == count
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_bytes(300) + 20_000 > peak_bytes(3000)


def counted(index, step):
    """As a driver makes floats of a converter's integers."""
    counts = np.random.default_rng(index).normal(0, 300, (2, 2000)).round().astype(np.float32)
    counts[0, :2] = -2048, 2047
    return Snapshot((counts * np.float32(step)).view(np.complex64), NOON_NS + index * 10**8)


def record_integers(folder, snapshots, **options):
    with SnapshotWriter(folder, SITE, "ap0", integers=True, **options) as writer:
        for each in snapshots:
            writer.write(each)
        assert writer.size == sum(path.stat().st_size for path in folder.iterdir())


def assert_equal(folder, snapshots):
    for got, wanted in zip(open_recording(folder, SITE).snapshots("ap0"), snapshots, strict=True):
        assert np.array_equal(got.iq, wanted.iq, equal_nan=True)
        assert got.time_ns == wanted.time_ns


@pytest.mark.parametrize("step", [1 / 2048, 1 / 32767, 1.0003 / 32767], ids=["pluto", "uhd", "ddc"])
def test_a_converters_integers_take_half_the_space_and_lose_nothing(tmp_path, step):
    snapshots = [counted(index, step) for index in range(3)]
    record_integers(tmp_path, snapshots[:2])
    record_integers(tmp_path, snapshots[2:], append=True)
    assert_equal(tmp_path, snapshots)
    assert (tmp_path / "ap0.sigmf-data").stat().st_size == 3 * snapshots[0].iq.nbytes // 2
    theirs = sigmf.fromfile(tmp_path / "ap0.sigmf-meta")
    theirs.validate()
    assert pytest.approx(snapshots[2].iq, rel=1e-3) == theirs.read_samples_in_capture(2).T


def test_samples_that_stop_being_integers_go_on_as_floats(tmp_path):
    snapshots = [
        counted(0, 1 / 2048),
        counted(1, 1 / 3000),
        counted(2, 1 / 2048),
        counted(3, np.nan),
    ]
    record_integers(tmp_path, snapshots[:2])
    record_integers(tmp_path, snapshots[2:], append=True)
    assert_equal(tmp_path, snapshots)
    assert_equal(tmp_path / "ap0.sigmf-meta", snapshots)
    record_integers(tmp_path, [snapshot(0)], force=True)
    assert_holds(tmp_path, [0])
    assert len(list(tmp_path.iterdir())) == 2


def test_a_recording_of_floats_is_continued_as_floats(tmp_path):
    record(tmp_path, [0])
    record_integers(tmp_path, [counted(1, 1 / 2048)], append=True)
    assert_equal(tmp_path, [snapshot(0), counted(1, 1 / 2048)])


def test_a_recording_is_replaced_only_by_force(tmp_path):
    record(tmp_path, [0])
    assert "--force" in refusal(record, tmp_path, [1])
    retuned = replace(SITE, signal=replace(SITE.signal, carrier_hz=2.4e9))
    assert "another set-up" in refusal(record, tmp_path, [1], retuned, append=True)
    assert "another set-up" in refusal(record, tmp_path, [1], hardware="a Pluto", append=True)
    assert "looks like a recording" in refusal(export_waveform, SITE, "ue0", tmp_path / "ap0")
    assert_holds(tmp_path, [0])
    record(tmp_path, [1], force=True)
    assert_holds(tmp_path, [1])
    record(tmp_path, [2], force=True, append=True, hardware="a Pluto")
    record(tmp_path, [3], append=True, hardware="its successor")
    assert_holds(tmp_path, [2, 3])


@pytest.mark.parametrize("name", ["../up", "a/b", ".x", "-rf", "NUL", "50%2F", "Büro 1.2", "c:\\"])
def test_any_id_is_one_file_name_in_the_folder(tmp_path, name):
    site = replace(SITE, aps=(replace(SITE.aps[0], id=name), SITE.aps[1]))
    record(tmp_path / "run", [0], site, name)
    assert [path.parent.name for path in tmp_path.rglob("*.sigmf-*")] == ["run", "run"]
    assert_holds(tmp_path / "run", [0], site, name)


@pytest.mark.filterwarnings("error")
def test_a_waveform_is_valid_sigmf_and_may_be_exported_again(tmp_path):
    export_waveform(SITE, "ue0", tmp_path / "tx.sigmf-meta")
    theirs = sigmf.fromfile(export_waveform(SITE, "beacon0", tmp_path / "tx"))
    theirs.validate()
    assert np.array_equal(theirs.read_samples(), transmit_cycle(SITE, "beacon0"))
    assert theirs.get_global_field("rfloc:snapshot_samples") == 16384
    assert theirs.get_global_field("rfloc:waveform_version") == 1
