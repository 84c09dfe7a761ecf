import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple, replace

from rfloc.nodes import wire
from rfloc.nodes.heartbeats import disagreement
from rfloc.records.report import Gains
from rfloc.site.digests import site_digests
from rfloc.site.network import Network
from rfloc.site.radio import RadioSettings
from tests.sites import corridor

SAMPLES = [
    line
    for name in (
        "wire-1.jsonl",
        "wire-1-calibrating.jsonl",
        "wire-1-likelihood.jsonl",
        "wire-1-stripe.jsonl",
        "wire-1-page.jsonl",
    )
    for line in (Path(__file__).parents[1] / "samples" / name).read_bytes().splitlines()
]
HEARTBEAT, BATCH, FIX = SAMPLES[:3]
READERS = [wire.TO_CPU] * 2 + [wire.FROM_CPU] * 2 + [wire.TO_CPU] * 3 + [wire.FROM_CPU] * 3
READERS += [wire.TO_CPU] * 3 + [wire.FROM_CPU]
BAD = {
    "empty": (b"", "malformed"),
    "pickle": (b"\x80\x04K\x01.", "malformed"),
    "cut": (BATCH[:-9], "malformed"),
    "list": (b"[1]", "malformed"),
    "not-utf8": (BATCH.replace(b"ue0", b"\xff\xfe"), "malformed"),
    "deep": (b'{"x":' + b"[" * 500_000, "malformed"),
    "nan": (BATCH.replace(b"0.000125", b"NaN"), "malformed"),
    "infinite": (BATCH.replace(b"0.000125", b"1e999"), "malformed"),
    "null": (BATCH.replace(b"0.000125", b"null"), "malformed"),
    "zero-sigma": (BATCH.replace(b"1e-9", b"0"), "malformed"),
    "huge-time": (BATCH.replace(b"1700000001100000000", b"9" * 30), "malformed"),
    "wrong-way": (FIX, "malformed"),
    "no-version": (BATCH.replace(b'"version":1,', b""), "malformed"),
    "newer": (BATCH.replace(b'"version":1', b'"version":2'), "unknown-version"),
    "newer-shape": (b'{"type":"other","version":2}', "unknown-version"),
    "oversized": (BATCH + b" " * wire.MAX_MESSAGE_BYTES, "oversized"),
}


def holds(written, stored):
    """Whether all that was stored is still written. Fields may have been added."""
    if isinstance(stored, dict):
        return all(holds(written[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(written) == len(stored) and all(map(holds, written, stored))
    return written == stored


@pytest.mark.parametrize(
    ("reader", "sample"), list(zip(READERS, SAMPLES, strict=True)), ids=range(len(SAMPLES))
)
def test_version_1_is_read_and_written_as_it_was_stored(reader, sample):
    message = reader.read(sample)
    assert holds(json.loads(wire.encode(message)), json.loads(sample))
    assert reader.read(b'{"added_later":[1],' + sample[1:]) == message


def test_what_a_node_of_the_first_release_leaves_out_has_the_documented_default():
    batch, beat = wire.TO_CPU.read(BATCH).batch, wire.TO_CPU.read(HEARTBEAT).heartbeat
    (report,) = batch.reports
    assert (report.novelty, astuple(report.errors), batch.jammed) == (1, (0, 0, 0), False)
    assert (report.paths[0].more_cosines, beat.ap, beat.unmuted) == ((), None, False)
    assert replace(report, paths=report.paths * 2).shares() == pytest.approx([1 / 1.15, 3 / 23])


@pytest.mark.parametrize("name", BAD)
def test_a_bad_message_is_refused_by_cause(name):
    data, cause = BAD[name]
    with pytest.raises(wire.RefusedError) as refusal:
        wire.TO_CPU.read(data)
    assert refusal.value.cause == cause


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.integers(0, len(SAMPLES) - 1), st.integers(0, 500), st.integers(0, 8), st.binary(max_size=6)
)
def test_a_damaged_message_is_refused_or_sound(which, at, cut, inserted):
    reader, sample = READERS[which], SAMPLES[which]
    try:
        message = reader.read(sample[:at] + inserted + sample[at + cut :])
    except wire.RefusedError:
        return
    assert reader.read(wire.encode(message)) == message


@pytest.mark.parametrize("other", ["ue10", "ue1/", "ue1 x"])
def test_no_topic_starts_with_another(other):
    assert not wire.fix_topic(other).startswith(wire.fix_topic("ue1"))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.text(max_size=64).filter(str.isprintable), st.integers(0, 2**63 - 1))
def test_a_private_topic_names_its_process_and_no_other(node, run):
    peer = wire.Peer(node, run)
    assert wire.Peer.of(peer.topic) == peer
    assert wire.Peer.of(peer.topic[:-1]) is None


def test_nodes_must_agree_on_geometry_signal_and_method_but_not_on_radios():
    site = corridor()

    def cause(method="default", **changes):
        beat = wire.Heartbeat(site_digests(replace(site, **changes)), method)
        trouble = disagreement(beat, site_digests(site), "default")
        return trouble and trouble.cause

    def first_ap(**changes):
        return replace(site.aps[0], **changes), *site.aps[1:]

    assert cause(aps=first_ap(position_m=(0.0, 0.1, 3.0))).endswith("in: ap")
    assert cause(signal=replace(site.signal, pilot="zadoff-chu")).endswith("in: signal")
    assert cause(beacons=(), ues=()).endswith("in: ue, beacon")
    assert "'music'" in cause("music")
    assert cause(None, aps=site.aps[::-1], network=Network(deadline_s=1.0)) is None
    assert cause(aps=first_ap(radio=RadioSettings(driver="loopback"))) is None


@pytest.mark.parametrize("antennas", [1, 3])
def test_gains_between_their_delays_are_those_that_numpy_interpolates(antennas):
    values = np.random.default_rng(0).normal(size=(5, antennas, 2)) @ [1, 1j]
    gains = Gains.of(values, 5.8e9, -2e-9, 1e-9)
    for later_ns in (-2, -1.3, 0.5, 1.99):
        expected = [np.interp(later_ns, range(-2, 3), own) for own in values.T]
        assert gains.at(later_ns * 1e-9) == pytest.approx(expected, abs=1e-3)
    assert gains.at(-2.1e-9) == gains.at(2.1e-9) == []
    assert Gains.of(values[:1], 5.8e9, 0, 1).at(9.0) == pytest.approx(values[0], abs=1e-3)
