"""Channel files as bytes and arrays. tests/pipeline/test_channel_files.py solves them."""

import dataclasses
import pickle
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.files.channels import columns, reader, writer
from rfloc.files.channels.layout import CHANNEL_EXTRAS
from rfloc.pipeline.channel_file import read_channels
from rfloc.records.channel import Channel
from rfloc.records.link import UNTIMED, Look, UeLinks
from rfloc.records.report import Placing
from tests.files.channels import ROOM, WIFI_HZ, arrays, saved
from tests.files.common import refusal

CLEAN = arrays()


def looks_in(path, site=ROOM):
    return [look for epoch in read_channels(path, site) for look in epoch.looks]


def changed(name, index, value):
    array = CLEAN[name].astype("U9") if name in ("ue", "ap") else CLEAN[name].copy()
    array[index] = value
    return {name: array}


def shuffled():
    order, tones = (np.random.default_rng(0).permutation(count) for count in (12, 60))
    given = {name: array[order] for name, array in CLEAN.items() if array.ndim}
    return given | {name: given[name][..., tones] for name in ("response", "frequency_hz")}


def padded():
    return {
        "response": np.pad(CLEAN["response"], [(0, 0), (0, 2), (3, 1)], constant_values=np.nan),
        "frequency_hz": np.pad(CLEAN["frequency_hz"], [(0, 0), (3, 1)]),
    }


SAME = {
    "any order": shuffled(),
    "padded": padded(),
    "from MATLAB": {name: np.asfortranarray(array) for name, array in CLEAN.items()},
    "big-endian": {"response": CLEAN["response"].astype(">c8")},
    "one row of tones, one UE": {"frequency_hz": WIFI_HZ.astype(int), "ue": "ue0"},
    "bytes and capitals": {"ap": np.char.upper(CLEAN["ap"]).astype("S"), "timing": b"Absolute"},
    "dates": {"time_s": (CLEAN["time_s"] * 1000).astype("datetime64[ms]")},
    "a pickle that is not ours": {"settings": np.array({"gain": 3})},
}


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("form", SAME)
def test_other_forms_of_a_file_give_the_same_channels(tmp_path, monkeypatch, form, save):
    monkeypatch.setattr(columns, "CHUNK_BYTES", 21_000)  # which ends in a short chunk
    channels = [look.channel for look in looks_in(saved(tmp_path, CLEAN | SAME[form], save))]
    assert [(c.time_s, c.ap) for c in channels] == [*zip(CLEAN["time_s"], CLEAN["ap"], strict=True)]
    assert np.allclose([c.response for c in channels], CLEAN["response"])
    assert all(np.array_equal(c.frequency_hz, WIFI_HZ) and c.noise is None for c in channels)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"response": CLEAN["response"][:, 0]}, "response[:, None, :]"),
        ({"response": CLEAN["response"].swapaxes(1, 2)}, "(look, antenna, tone)"),
        ({"response": CLEAN["response"][:, :2]}, "antennas = 4, but no look has more than 2"),
        ({"response": np.tile(CLEAN["response"], (1, 2, 1))}, "but response[0] has 8"),
        ({"response": np.abs(CLEAN["response"])}, "give complex numbers"),
        ({"response": CLEAN["response"][:0]}, "holds no channel"),
        ({"response": 0 * CLEAN["response"]}, "not all NaN or 0"),
        (changed("response", (7, 1, 2), np.inf), "response[7, 1, 2] is inf"),
        ({"frequency_hz": WIFI_HZ / 1e9}, "frequency_hz[0, 0] is 2.3995; give radio frequencies"),
        ({"frequency_hz": WIFI_HZ / 1e3}, "in hertz"),
        ({"frequency_hz": WIFI_HZ - WIFI_HZ[0] + 1e6}, "the carrier plus"),
        (changed("frequency_hz", (3, 5), np.nan), "frequency_hz[3, 5] is nan"),
        (changed("frequency_hz", (3, 5), WIFI_HZ[0]), "twice"),
        ({"time_s": CLEAN["time_s"] + 1.7e12}, "in seconds"),
        ({"time_s": CLEAN["time_s"][1:]}, "time_s has the shape (11,)"),
        (changed("time_s", 2, np.nan), "time_s[2] is nan"),
        (changed("ap", 5, "app1"), 'ap[5] is "app1", and the site has no such AP; did you mean'),
        ({"ue": np.zeros(12, int)}, 'ue[0] is "0"'),
        ({"ue": CLEAN["ue"].astype(object)}, "pickle"),
        ({"timing": "absolut"}, 'did you mean "absolute"'),
        ({"timing": np.full(12, "none")}, "timing must be one word"),
        ({"timing": None}, "it lacks timing"),
        ({"noise": -20.0}, "not dB"),
        ({"delay_sigma_s": 0.3}, "it must lie from 0 to 0.001"),
        ({"version": 2}, "upgrade rfloc"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, wrong, words):
    given = {name: array for name, array in (CLEAN | wrong).items() if array is not None}
    message = refusal(looks_in, saved(tmp_path, given))
    assert message.startswith(str(tmp_path / "channels.npz"))
    assert words in message


def test_a_pickle_is_not_an_archive(tmp_path):
    (tmp_path / "a.npz").write_bytes(pickle.dumps(CLEAN))
    assert "numpy.savez" in refusal(looks_in, tmp_path / "a.npz")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damage_is_refused_or_changes_nothing(tmp_path, save):
    given_arrays = arrays(hz=WIFI_HZ[:1])
    path = saved(tmp_path, given_arrays, save)
    whole = path.read_bytes()

    @settings(max_examples=150, derandomize=True, deadline=None, database=None)
    @given(st.integers(0, len(whole) - 1), st.binary(min_size=1, max_size=3), st.booleans())
    def damage(at, other, cut):
        path.write_bytes(whole[:at] + other + (b"" if cut else whole[at + len(other) :]))
        with suppress(RflocError):
            found = [look.channel.response for look in looks_in(path)]
            assert np.allclose(found, given_arrays["response"])

    damage()


def test_what_a_look_lacks_is_left_out(tmp_path, caplog):
    response = CLEAN["response"].copy()
    response[0, 1], response[1, 2, 7], response[2] = np.nan, np.nan, np.nan
    one, other, *rest = (
        look.channel for look in looks_in(saved(tmp_path, CLEAN | {"response": response}))
    )
    assert one.antennas_m @ one.axis == pytest.approx([-0.09, 0.03, 0.09])
    assert np.array_equal(other.frequency_hz, np.delete(WIFI_HZ, 7))
    assert len(rest) == 9
    assert "1 of 12 looks" in caplog.text


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
def test_level_and_snr_follow_from_a_response_of_any_scale(tmp_path, scale):
    given = {"response": np.full((12, 4, 60), 10j * scale), "noise": scale**2}
    channel = looks_in(saved(tmp_path, CLEAN | given))[0].channel
    assert (channel.level_db, channel.snr_db) == pytest.approx((20 + 20 * np.log10(scale), 20))
    assert channel.normalised()[1] == pytest.approx(0.01)


def test_likely_slips_are_warned_of(tmp_path, caplog):
    site = replace(ROOM, aps=tuple(replace(ap, spacing_m=None) for ap in ROOM.aps))
    looks_in(saved(tmp_path, CLEAN | {"time_s": np.arange(12) / 100}), site)
    assert "give its spacing_m" in caplog.text
    assert "the same time_s" in caplog.text


def written(path, looks, epochs=1):
    with writer.channel_writer(path, ROOM) as add:
        for time_s in range(epochs):
            add(UeLinks(float(time_s), "ue1", (), "absolute", ("no-beacon", "uncalibrated")), looks)


RESPONSE = CLEAN["response"][0].astype(np.complex64)
NUMBERS = {name: extra.high / 8 for name, extra in CHANNEL_EXTRAS.items()}
NUMBERS |= {"frame": 9, "origin_s": 3e-8, "placing": Placing((0.01, 0.02, 0.03), (0.1, 0.2, 0.3))}
OURS = Channel("ue1", "ap2", RESPONSE, WIFI_HZ, np.linspace(1, 2, 60), **NUMBERS)


def test_every_field_of_a_channel_comes_back_exactly(tmp_path):
    written(tmp_path / "c.npz", [Look(OURS, UNTIMED, 3.0)])
    (epoch,) = read_channels(tmp_path / "c.npz", ROOM)
    ((channel, *others),) = epoch.looks
    assert (epoch.notes, others) == (("no-beacon", "uncalibrated"), [UNTIMED, 3.0, 0.0])
    expected = dataclasses.replace(OURS, time_s=0.0, axis=ROOM.aps[2].axis(3.0))
    for name, value in vars(expected).items():
        assert np.array_equal(getattr(channel, name), value), name
    numbers = {name for name, value in vars(expected).items() if isinstance(value, int | float)}
    assert numbers == {"time_s", *CHANNEL_EXTRAS}


def test_numpy_alone_finds_the_delay_in_what_we_write(tmp_path):
    written(tmp_path / "c.npz", [Look(dataclasses.replace(OURS, response=np.ones_like(RESPONSE)))])
    with np.load(tmp_path / "c.npz") as file:
        phases, hz = np.unwrap(np.angle(file["response"][0, 0, :60])), file["frequency_hz"][0, :60]
    assert -np.polyfit(hz, phases, 1)[0] / (2 * np.pi) == pytest.approx(3e-8)


def test_measured_channels_are_never_replaced_but_a_replays_are(tmp_path):
    assert "choose another name" in refusal(written, saved(tmp_path, CLEAN), [Look(OURS)])
    for epochs in (1, 2):
        written(tmp_path / "c.npz", [Look(OURS)], epochs)
    assert len(looks_in(tmp_path / "c.npz")) == 2


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    for module in (writer, columns):
        monkeypatch.setattr(module, "CHUNK_BYTES", 50_000)
    tracemalloc.start()
    try:
        written(tmp_path / "c.npz", [Look(OURS)], 400)
        assert sum(1 for _ in read_channels(tmp_path / "c.npz", ROOM)) == 400
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "c.npz").stat().st_size / 4


def test_looks_are_counted_and_sized_before_any_is_spooled(tmp_path, monkeypatch):
    monkeypatch.setattr(reader.ChannelFile, "_store_values", None)
    response = np.zeros((1001, 4, 60), np.complex64)
    given = {"time_s": 0, "ue": "ue0", "ap": "ap0", "frequency_hz": WIFI_HZ, "response": response}
    assert "1001 looks" in refusal(looks_in, saved(tmp_path, CLEAN | given, np.savez_compressed))
    monkeypatch.setattr(reader, "MAX_EPOCH_BYTES", 10_000)
    assert "an epoch has 4 looks" in refusal(looks_in, saved(tmp_path, CLEAN))
