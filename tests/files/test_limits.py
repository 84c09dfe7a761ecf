"""A reader refuses what is over a limit before it spends memory or disk, and opens the rest."""

import bz2
import gzip
import io
import json
import lzma
import resource
import shutil
import struct
import tarfile
import tracemalloc
import zipfile
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

from rfloc.base.text import read_text
from rfloc.deployment.plan.plot import picture_of
from rfloc.files import archives, calibration, scratch
from rfloc.files.channels.columns import Columns
from rfloc.files.channels.npz import NpzReader, is_npz
from rfloc.files.sigmf.member import Member, archive_members
from rfloc.files.sigmf.metadata import read_collection, read_header
from rfloc.nodes.keys import Keys
from rfloc.simulation.channels import mat_size
from rfloc.simulation.channels.path_files import read_paths
from rfloc.study import journal
from tests.files.channels import arrays, saved
from tests.files.common import refusal

MB = 1 << 20
APS_M = np.zeros((2, 3))


def cheaply(call, *arguments):
    """What it returns, having taken little memory."""
    tracemalloc.start()
    try:
        result = call(*arguments)
        assert tracemalloc.get_traced_memory()[1] < 5 * MB
        return result
    finally:
        tracemalloc.stop()


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def tarred(members, kind=tarfile.REGTYPE):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as tar:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.type, info.size = kind, len(content)
            tar.addfile(info, io.BytesIO(content))
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def first_rows(path):
    with NpzReader(path) as file:
        return next(file.array("a").chunks(10))


def unpacked(path):
    members = archive_members(Member.of_file(path))
    return {name: member.read(0, member.size) for name, member in members.items()}


def sparse(path, size):
    with path.open("ab") as file:
        file.truncate(size)
    return path


@pytest.fixture
def full_disk(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))


def test_a_huge_header_of_an_array(tmp_path):
    header = b"\x93NUMPY\2\0" + struct.pack("<I", 8 * MB) + b" " * (8 * MB)
    path = zipped(tmp_path / "a.npz", {"a.npy": header})
    assert "a has a header over the limit" in cheaply(refusal, first_rows, path)
    assert "header over the limit" in cheaply(refusal, read_paths, path, APS_M)


def test_bzip2_is_unpacked_a_little_at_a_time(tmp_path):
    path = zipped(tmp_path / "a.npz", {"a.npy": npy(np.zeros(MB))}, zipfile.ZIP_BZIP2)
    assert cheaply(first_rows, path).tolist() == [0] * 10


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_of_any_compression_opens_and_is_checked(tmp_path, method):
    members = {"a.npy": npy(np.arange(10)), "empty": b""}
    path = zipped(tmp_path / "a.sigmf.zip", members, method)
    assert (unpacked(path), first_rows(path).tolist()) == (members, list(range(10)))
    checksum = struct.pack("<I", zlib.crc32(members["a.npy"]))
    path.write_bytes(path.read_bytes().replace(checksum, b"none"))
    assert "checksum" in refusal(unpacked, path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_tar_of_any_compression_opens_though_packed_in_parts(tmp_path, pack):
    tar = tarred({".hidden": bytes(700), "\u00e4" * 80: b"one", "b": b"two"})
    (path := tmp_path / "a.sigmf.xz").write_bytes(pack(tar[:1000]) + pack(tar[1000:]))
    assert unpacked(path) == {"\u00e4" * 80: b"one", "b": b"two"}


@pytest.mark.parametrize("kind", [tarfile.XHDTYPE, tarfile.GNUTYPE_LONGNAME])
def test_a_huge_header_in_a_tar(tmp_path, kind):
    tar = tarred({"a": bytes(8 * MB)}, kind)
    (path := tmp_path / "a.sigmf.gz").write_bytes(gzip.compress(tar, 1))
    assert "header over the limit" in cheaply(refusal, unpacked, path)


def test_a_huge_dictionary_of_lzma(tmp_path):
    packed = lzma.compress(tarred({"a": b""}), lzma.FORMAT_ALONE, preset=0)
    (path := tmp_path / "a.sigmf.xz").write_bytes(b"]" + struct.pack("<I", 1 << 31) + packed[5:])
    assert "Memory usage limit" in cheaply(refusal, unpacked, path)


@pytest.mark.parametrize(("limit", "value"), [("MAX_FILES", 2), ("MAX_LIST_BYTES", 200)])
def test_very_many_members_even_if_they_are_folders(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(archives, limit, value)
    members = {letter * 90: b"" for letter in "abc"}
    (tmp_path / "a.sigmf").write_bytes(tarred(members, tarfile.DIRTYPE))
    path = zipped(tmp_path / "a.sigmf.zip", members)
    for call in ((unpacked, tmp_path / "a.sigmf"), (unpacked, path), (is_npz, path)):
        assert "pack only" in refusal(*call)
    assert "pack only" in refusal(NpzReader, path)


def test_room_is_checked_before_anything_is_unpacked(tmp_path, full_disk):
    np.savez(tmp_path / "a.npz", a=np.zeros((20, 20), order="F"))
    assert "set TMPDIR" in refusal(first_rows, tmp_path / "a.npz")
    path = zipped(tmp_path / "a.sigmf.zip", {"a": bytes(600), "b": bytes(600)})
    assert "set TMPDIR" in refusal(unpacked, path)
    (path := tmp_path / "a.sigmf.gz").write_bytes(gzip.compress(tarred({"a": bytes(1001)})))
    assert "set TMPDIR" in refusal(unpacked, path)


def test_a_cap_on_files_counts_as_a_full_disk(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1000, 1000))
    scratch.check_room("it", 600, 400)
    assert "ulimit -f" in refusal(scratch.check_room, "it", 600, 401)


def test_a_disk_that_fills_meanwhile_is_not_taken_for_damage():
    def write(_):
        raise OSError(28, "No space left on device")

    filling = SimpleNamespace(tell=int, write=write)
    assert "set TMPDIR" in refusal(scratch.spool, "it", 1, io.BytesIO(b"a"), filling)


def test_the_looks_can_be_counted_without_their_channels(tmp_path, full_disk):
    given = arrays()
    path = saved(tmp_path, given | {"response": np.asfortranarray(given["response"])})
    with NpzReader(path) as file:
        (chunk,) = Columns(file).chunks(["time_s", "ap"])
    assert (list(chunk), list(chunk["ap"])) == (["time_s", "ap"], list(given["ap"]))


def test_an_archive_in_an_archive_is_not_taken_for_the_first_one(tmp_path):
    inner = {f"{name}.sigmf": tarred({name: b"a"}) for name in ("ap0", "ap1")}
    outer = archive_members(Member.of_file(zipped(tmp_path / "a.sigmf.zip", inner)))
    assert "unpack the outer" in refusal(archive_members, outer["ap1.sigmf"])


def test_metadata_is_not_held_many_times_over(tmp_path):
    body = {"global": {"core:extensions": [[]] * 9000}, "collection": {"core:streams": [["a"]] * 2}}
    (tmp_path / "a").write_text(json.dumps(body))
    assert read_header(Member.of_file(tmp_path / "a")).extensions is None
    assert "twice" in refusal(read_collection, Member.of_file(tmp_path / "a"))


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, side, content=b""):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<2i", side, side))
    return element(14, head + element(1, b"a") + content)


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (matrix(1, 1, matrix(1, 9000)), "export fewer places"),
        (element(15, zlib.compress(matrix(6, 20_000))), "export fewer places"),
        (matrix(2, 999, element(5, b"\1\0\0\0") + element(1, b"a" * 99)), "export fewer places"),
        (matrix(6, 1, struct.pack("<II", 9, 3 << 30)), "export fewer places"),
        (matrix(6, 1, element(99, bytes(8))), "unknown type 99"),
        (matrix(0x806, 1, element(9, bytes(8)) + matrix(1, 0)), "unknown type 14"),
        (matrix(6, 1) + matrix(1, 0), "lacks its values"),
    ],
    ids=["cell in a cell", "compressed", "fields", "values", "odd type", "no imag", "no real"],
)
def test_a_matlab_file_that_claims_too_much_or_would_crash_scipy(tmp_path, variable, words):
    (path := tmp_path / "a.mat").write_bytes(b"MATLAB 5".ljust(124) + b"\0\1IM" + variable)
    assert words in cheaply(refusal, read_paths, path, APS_M)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_files_size_is_that_of_its_arrays(compressed):
    values = np.ones((100, 100), complex)
    cells = np.array([values, "text", np.zeros(0)], object)
    savemat(file := io.BytesIO(), {"a": cells, "b": {"c": values}}, do_compression=compressed)
    file.seek(0)
    assert sum(mat_size.sizes(file)) == pytest.approx(2 * values.nbytes, rel=0.01)


def test_a_file_of_paths_that_claims_too_much(tmp_path):
    np.savez(path := tmp_path / "a.npz", a=np.zeros((9000, 1, 900, 1, 0, 1)), tau=[[[]]])
    assert "8,100,000 links" in cheaply(refusal, read_paths, path, APS_M)
    zipped(
        path, {"a.npy": npy(np.zeros(1, "i1")).replace(b"(1,), }" + b" " * 8, b"(200000000,), }")}
    )
    assert "GiB of memory" in cheaply(refusal, read_paths, path, APS_M)


def test_a_huge_picture_is_left_out(tmp_path, caplog):
    def chunk(content):
        return struct.pack(f">I{len(content)}sI", len(content) - 4, content, zlib.crc32(content))

    header = chunk(b"IHDR" + struct.pack(">2I5B", 13_000, 13_000, 8, 6, 0, 0, 0))
    (path := tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT"))
    assert picture_of(SimpleNamespace(area=SimpleNamespace(image=path))) is None
    assert "13000 x 13000 pixels" in caplog.text


def test_a_huge_file_in_place_of_a_small_one(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SPARE_LINE_BYTES", 1000)
    path = sparse(tmp_path / "a.json", 2000 * MB)
    assert "over the limit" in cheaply(refusal, calibration.read_calibration, path)
    sparse(tmp_path / "cpu.key", 20 * MB)
    assert "not a ZeroMQ" in cheaply(refusal, Keys(tmp_path).public, "cpu")
    sparse(tmp_path / journal.JOURNAL, 20 * MB)
    assert "not a study's" in cheaply(refusal, journal.Journal, tmp_path, {})


def test_a_journal_that_ends_in_zeros_goes_on_but_a_long_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SPARE_LINE_BYTES", 100_000)
    with journal.Journal(tmp_path, {}) as started:
        started.add((0, 0), [])
    whole = (path := tmp_path / journal.JOURNAL).read_bytes()
    sparse(path, 8 * MB)
    with cheaply(journal.Journal, tmp_path, {}) as continued:
        assert (continued.done, path.read_bytes()) == ({(0, 0): []}, whole)
    path.write_bytes(whole + bytes(200_000) + b"\n")
    assert "line 3 is damaged" in refusal(journal.Journal, tmp_path, {})


def test_a_calibration_of_endless_lists():
    text = '{"setup":{"signal":{"a":[' + "[]," * calibration.MAX_LISTS
    assert "lists and objects" in cheaply(refusal, calibration.parse_calibration, text, "it")


def test_the_warning_of_a_code_page_gives_the_line_and_none_of_the_text(tmp_path, caplog):
    (path := tmp_path / "a").write_bytes(b"\n" * 20_000 + b'password = "hunter\xe42"')
    assert "hunter\u00e42" in read_text(path, 30_000)
    assert "line 20001 is not UTF-8" in caplog.text
    assert not any(part in caplog.text for part in ("hunt", "\u00e4"))
