"""Other programs' recordings: WAV, thin SigMF metadata, and files with no sample counter."""

import json
import struct
import wave

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from rfloc.base.errors import RflocError
from rfloc.base.text import format_time
from rfloc.files.sigmf.reader import open_recording
from rfloc.site.schema import Clock
from rfloc.waveform.burst import transmit_cycle
from tests.files.common import NOON_NS, RATE_HZ, interleave, noise, refusal, write_sigmf
from tests.sites import corridor

SITE = corridor()
IQ = noise(2, 2000)
RATE = round(RATE_HZ)


def read(path, ap="ap0", site=SITE):
    return list(open_recording(path, site).snapshots(ap))


def write_wav(path, iq=IQ, part="<i2"):
    wavfile.write(path, RATE, np.frombuffer(interleave(iq, part), part).reshape(iq.shape[1], -1))
    return path


@pytest.mark.parametrize("part", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav_as_scipy_writes_it(tmp_path, part):
    for path in (write_wav(tmp_path / "AP0.WAV", part=part), tmp_path):
        (snapshot,) = read(path)
        assert np.abs(snapshot.iq - IQ).max() < max(2.0 ** (1 - 8 * int(part[-1])), 2e-7)


def test_wav_of_24_bits_with_a_file_for_each_antenna(tmp_path):
    for antenna in range(2):
        with wave.open(str(tmp_path / f"ap0_ch{antenna}.wav"), "wb") as file:
            file.setparams((2, 3, RATE, 0, "NONE", ""))
            words = np.frombuffer(interleave(IQ[antenna : antenna + 1], "<i4"), "u1")
            file.writeframes(words.reshape(-1, 4)[:, 1:].tobytes())
    assert np.abs(read(tmp_path)[0].iq - IQ).max() < 3e-7


@pytest.mark.parametrize("form", ["killed", "cut", "rf64", "more chunks"])
def test_wav_with_other_headers(tmp_path, caplog, form):
    samples, chunk = interleave(IQ, "<i2"), struct.Struct("<4sI").pack
    described = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 4, RATE, 8 * RATE, 8, 16, 22, 16, 0, 1)
    size = {"killed": 0, "cut": 10**6, "rf64": 2**32 - 1}.get(form, len(samples))
    start = b"RIFF\0\0\0\0WAVE"
    if form == "rf64":
        start = b"RF64\0\0\0\0WAVE" + chunk(b"ds64", 28) + struct.pack("<QQ12x", 0, len(samples))
    header = start + chunk(b"auxi", 3) + b"odd\0" + chunk(b"fmt ", 40) + described
    after = b"" if form in ("killed", "cut") else chunk(b"LIST", 16) + bytes(16)
    (tmp_path / "ap0.wav").write_bytes(header + chunk(b"data", size) + samples + after)
    assert np.abs(read(tmp_path)[0].iq - IQ).max() < 2**-15
    assert ("size is wrong" in caplog.text) == (not after)


def test_a_name_may_hold_the_id_and_the_carrier(tmp_path, caplog):
    for ap in ("ap1", "ap2"):
        write_wav(tmp_path / f"baseband_{ap}_5800000000Hz_12-00-00.wav")
    assert open_recording(tmp_path, SITE).aps == ("ap1", "ap2")
    assert "as ap1's" in caplog.text
    assert "taken to start together" in caplog.text
    assert "carrier is 2400 MHz" in refusal(read, write_wav(tmp_path / "ap1_2400000000Hz.wav"))
    (tmp_path / "ap1_2400000000Hz.wav").rename(tmp_path / "ap1_again.wav")
    assert "no file is named" in refusal(read, tmp_path)


def test_a_wav_that_is_no_iq_of_this_site_is_named(tmp_path):
    path = tmp_path / "ap0.wav"
    for rate, channels, words in ((RATE, 1, "not the audio"), (48_000, 4, "48000 Hz")):
        wavfile.write(path, rate, np.zeros((2000, channels), "<i2"))
        assert words in refusal(read, path)
    path.write_text("some text")
    assert "not a WAV file" in refusal(read, path)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(0, 44), st.binary(max_size=4), st.integers(0, 4))
def test_a_damaged_wav_header_gives_no_other_error(tmp_path_factory, at, new, replaced):
    path = write_wav(tmp_path_factory.getbasetemp() / "ap0.wav")
    path.write_bytes(path.read_bytes()[:at] + new + path.read_bytes()[at + replaced :])
    try:
        assert all(len(snapshot.iq) == 2 for snapshot in read(path))
    except RflocError as error:
        message = str(error)
        assert "ap0.wav" in message


@pytest.mark.parametrize(
    ("fields", "captures", "words"),
    [
        ({"core:sample_rate": None}, [], "site's was assumed"),
        ({"core:sample_rate": 0, "core:version": 1.0}, [{}], "site's was assumed"),
        ({"core:num_channels": None}, {"core:frequency": None}, "2 antennas were taken"),
        ({"core:datatype": ""}, [{"core:datetime": ""}], "look like cf32_le"),
        ({"core:datatype": "cf32"}, [{"datetime": "2025-01-01T12:00:00+00:00Z"}], "little-endian"),
    ],
)
def test_what_metadata_leaves_out_is_guessed_aloud(tmp_path, caplog, fields, captures, words):
    meta = write_sigmf(tmp_path / "ap0", IQ)
    header = json.loads(meta.read_text())["global"] | fields
    meta.write_text(json.dumps({"global": header, "captures": captures}))
    assert np.array_equal(read(tmp_path)[0].iq, IQ)
    assert words in caplog.text


def test_integers_of_no_stated_type_are_refused_and_samples_may_have_another_suffix(tmp_path):
    write_sigmf(tmp_path / "ap0", IQ / 50, datatype=None, part="<i2")
    assert "core:datatype is missing" in refusal(read, tmp_path)
    assert len(next(open_recording(tmp_path, SITE, "sc16").snapshots("ap0")).iq) == 2
    write_sigmf(tmp_path / "ap0", IQ).with_suffix(".sigmf-data").rename(tmp_path / "ap0.cfile")
    assert np.array_equal(read(tmp_path)[0].iq, IQ)


@pytest.mark.parametrize("later", [{}, {"datetime": format_time(NOON_NS)}])
def test_snapshots_with_no_time_of_their_own_are_an_epoch_apart(tmp_path, caplog, later):
    write_sigmf(
        tmp_path / "ap0", IQ, [{"datetime": format_time(NOON_NS)}, later | {"sample_start": 1000}]
    )
    assert [snapshot.time_ns - NOON_NS for snapshot in read(tmp_path)] == [0, 100_000_000]
    assert "one epoch apart" in caplog.text


def record(folder, site, starts, stamps_ns, snr=1.0, first=0, captures=({},)):
    """Files that begin `starts` samples after the counter read `first`."""
    cycle, rng = transmit_cycle(site, "ue0"), np.random.default_rng(0)
    for ap, (start, stamp_ns) in enumerate(zip(starts, stamps_ns, strict=True)):
        counters = first % cycle.size + start - ap + np.arange(135_000)
        iq = snr**0.5 / 0.35 * cycle.take(counters, mode="wrap") + 3 + 2 * np.exp(1j * counters)
        iq += rng.normal(0, 0.5**0.5, 2 * iq.size).view(complex)
        stamped = [{"datetime": format_time(stamp_ns)} | capture for capture in captures]
        write_sigmf(folder / f"ap{ap}", iq[None] / 20, stamped)


def exact_ns(starts):
    return [NOON_NS + round(start * 10**9 / RATE_HZ) for start in starts]


def offsets(folder, site, starts, first=0):
    """For each AP, how far its counter is from the truth, and its time from its counter."""
    recording = open_recording(folder, site)
    snapshots = [next(recording.snapshots(f"ap{ap}")) for ap in range(len(starts))]
    counter_errors, time_errors_ns = [], []
    for ap, (snapshot, start) in enumerate(zip(snapshots, starts, strict=True)):
        stored = np.fromfile(folder / f"ap{ap}.sigmf-data", "<c8")
        (skip,) = np.flatnonzero(stored == snapshot.iq[0, 0]).tolist()
        counter_errors.append(snapshot.counter - (first + start + skip))
        time_errors_ns.append(snapshot.time_ns - exact_ns([start + skip])[0])
    return counter_errors, time_errors_ns


APS = corridor(antennas=1, beacons=0, clock=Clock("aps"))
PERIOD = len(transmit_cycle(APS, "ue0")) // 64


@pytest.mark.parametrize(
    ("starts", "late_ns", "words"),
    [
        ((0, 0, 0), (0, 20_000_000, 3 * 10**9), "on the same sample"),
        ((0, 0, 0), (0, 100_000, 31_000), "on the same sample"),
        ((77, 0, 30_720), (0, 0, 0), "stamps were taken as exact"),
        ((0, PERIOD, 3 * PERIOD), (0, 0, 0), "stamps were taken as exact"),
    ],
)
@pytest.mark.parametrize("capture", [{}, {"global_index": 0}], ids=["bare", "zero"])
def test_the_signal_tells_exact_stamps_from_a_hosts(
    tmp_path, caplog, starts, late_ns, words, capture
):
    stamps_ns = [stamp + late for stamp, late in zip(exact_ns(starts), late_ns, strict=True)]
    record(tmp_path, APS, starts, stamps_ns, captures=[capture])
    counter_errors, time_errors_ns = offsets(tmp_path, APS, starts)
    assert counter_errors == [0, 0, 0]
    assert np.abs(time_errors_ns).max() <= 1
    assert f"{words}; their signals agree with that, though they would hide" in caplog.text


@pytest.mark.parametrize("first", [0, NOON_NS // 10**9 * RATE], ids=["first file", "1970"])
def test_a_shared_clocks_cycle_is_found_from_exact_stamps(tmp_path, first):
    site, starts = corridor(antennas=1, clock=Clock("shared")), (0, 5000, 123)
    record(tmp_path, site, starts, exact_ns(starts), first=first)
    assert offsets(tmp_path, site, starts, first)[0] == [0, 0, 0]


def test_files_that_start_apart_with_a_hosts_stamps_are_refused(tmp_path):
    record(tmp_path, APS, (0, 9000, 20_000), exact_ns((0, 2000, 40_000)))
    assert "neither start on the same sample nor" in refusal(open_recording, tmp_path, APS)


def test_a_radios_own_delay_is_left_to_the_calibration(tmp_path, caplog):
    record(tmp_path, APS, (0, 100), [NOON_NS] * 2)
    assert offsets(tmp_path, APS, (0, 0))[0] == [0, 0]
    assert "further apart than the site allows" in caplog.text


def test_stamps_that_were_rounded_to_the_microsecond_are_doubted(tmp_path, caplog):
    starts = (0, 3085, 6131)
    record(tmp_path, APS, starts, [round(stamp, -3) for stamp in exact_ns(starts)])
    open_recording(tmp_path, APS)
    assert "If the stamps were rounded" in caplog.text


def test_without_a_signal_the_guess_is_called_unconfirmed(tmp_path, caplog):
    record(tmp_path, APS, (0, 0, 0), exact_ns((0, 2000, 40_000)), snr=0)
    assert offsets(tmp_path, APS, (0, 0, 0))[0] == [0, 0, 0]
    assert "no signal in them can confirm" in caplog.text


def test_exact_stamps_carry_the_counter_across_a_gap(tmp_path):
    after_gap = {"sample_start": 70_000, "datetime": format_time(NOON_NS + 10**8)}
    record(tmp_path, APS, (0, 0), [NOON_NS] * 2, captures=[{}, after_gap])
    assert [snapshot.counter for snapshot in read(tmp_path, "ap1", APS)] == [0, RATE // 10]
