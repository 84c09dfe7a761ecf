"""The channels that a survey of a running site keeps."""

from pathlib import Path

import numpy as np
import pytest

from rfloc.base.errors import RflocError
from rfloc.survey.live_points import read_channels
from tests.sites import corridor

STORED = (Path(__file__).parents[1] / "samples/survey-channels-1/channels.jsonl").read_bytes()
HEADER, LINE = STORED.splitlines(keepends=True)


def read(folder, content, site=None):
    (folder / "channels.jsonl").write_bytes(content)
    return read_channels(folder / "survey.csv", site or corridor())


@pytest.mark.parametrize("content", [STORED, STORED + LINE[:99]], ids=["whole", "torn"])
def test_version_1_is_read(tmp_path, content):
    """It holds one path of 50 ns, a quarter turn further on the second antenna."""
    (epoch,) = read(tmp_path, content)
    stamps, channels = epoch["ap0"]
    channel = channels["ue0"]
    path = 0.1 * np.exp(-2j * np.pi * (channel.frequency_hz - 5.8e9) * 50e-9)
    np.testing.assert_allclose(channel.response, [path, 1j * path], atol=1e-7)
    assert (stamps.time_ns, channel.frame, channel.origin_s) == (1700000001100000000, 7, 125e-6)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "line 1 is damaged"),
        (HEADER, "holds no channels"),
        (HEADER + b"{\n" + LINE, "line 2 is damaged"),
        (STORED.replace(b'"version":1', b'"version":2'), "upgrade rfloc"),
    ],
    ids=range(4),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, words):
    with pytest.raises(RflocError, match=words):
        read(tmp_path, content)


def test_channels_of_another_array_or_none_at_all_are_refused(tmp_path):
    with pytest.raises(RflocError, match="name its recording too"):
        read_channels(tmp_path / "survey.csv", corridor())
    with pytest.raises(RflocError, match="do not fit the site's antennas"):
        read(tmp_path, STORED, corridor(antennas=1))
