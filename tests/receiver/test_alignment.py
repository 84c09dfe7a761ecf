import numpy as np
import pytest

from rfloc.receiver.channels import SLIPPED
from tests.receiver.air import Listening, bursts
from tests.sites import corridor

SITE = corridor("pluto")


def second_antenna(gain, late_gain):
    """A snapshot whose second antenna has its burst on time, and again 15 samples later."""
    iq = bursts(SITE, "ue0", 2000)
    iq[1] = gain * iq[1] + late_gain * np.roll(iq[1], 15)
    return iq


def test_an_antenna_whose_samples_have_slipped_is_named():
    assert Listening(SITE)(second_antenna(0, 1)) == ({}, SLIPPED, False)


@pytest.mark.parametrize(
    ("gains", "floor_db"), [((0.5, 1), -25), ((0.1, 0), -5)], ids=["a late echo", "a deep fade"]
)
def test_what_a_room_does_to_one_antenna_is_no_slip(gains, floor_db):
    listen, iq = Listening(SITE, floor_db), second_antenna(*gains)
    assert [listen(iq).trouble for _ in range(8)] == [None] * 8
