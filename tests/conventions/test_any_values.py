"""Whatever numbers a file holds, the trial gives a verdict or none: no crash, and no NaN."""

from contextlib import suppress

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.pipeline.channel_file import range_channels
from rfloc.pipeline.checked_table import read_ranges
from tests.conventions.hall import APS_M, HALL, OFFSET_HALL, table, with_aps

SEEDS = 0, 1, 2, 51


def odd(rng, shape):
    kinds = np.array([0, -1, 1, 1e-300, 1e14, -1e14, np.nan, 90, 7.5, 3.25])
    kinds = rng.choice(kinds, rng.integers(1, 5))
    return np.where(rng.random(shape) < rng.random(), rng.choice(kinds, shape), kinds[0])


def odd_site(rng):
    places_m = APS_M * rng.choice([1, 1, 0, 1e-5], 3)
    site = (HALL, OFFSET_HALL)[rng.integers(2)]
    site = with_aps(site, position_m=[*map(tuple, places_m.tolist())])
    return replace(site, ues=(replace(site.ues[0], height_m=(1.2, (0.0, 2.0))[rng.integers(2)]),))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", SEEDS)
def test_tables(tmp_path, caplog, seed):
    rng = np.random.default_rng(seed)
    shape, names = (rng.integers(1, 4), rng.integers(1, 6)), ["range_m", "angle_deg", "cosine"]
    columns = {name: odd(rng, shape) for name in rng.permutation(names)[: rng.integers(1, 3)]}
    conventions = [(), (), ["pairs"], ["compass"]][rng.integers(4)]
    try:
        list(read_ranges(table(tmp_path, **columns), odd_site(rng), conventions=conventions))
    except RflocError as error:
        assert "nan" not in str(error).replace("nanosec", "")  # noqa: PT017 (it may be either)
    assert " nan " not in caplog.text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", SEEDS)
def test_channels(tmp_path, caplog, seed):
    rng = np.random.default_rng(seed)
    looks, tones = rng.choice([1, 5, 10]), rng.choice([1, 2, 17, 40])
    response = odd(rng, (looks, 4, tones)) * np.exp(1j * rng.choice([0, 6]) * rng.random(tones))
    np.savez(
        tmp_path / "c.npz",
        **{
            "time_s": np.arange(looks) // 5,
            "ue": "ue0",
            "ap": [f"ap{n % 5}" for n in range(looks)],
        },
        frequency_hz=5.8e9 + 1e6 * rng.permutation(tones) ** rng.choice([1, 2]),
        response=response,
        timing=rng.choice(["absolute", "common", "none"]),
    )
    conventions = [(), (), ["unused-tones"], ["sub-bands", "fft-order"]][rng.integers(4)]
    with suppress(RflocError):
        list(
            range_channels(
                odd_site(rng), tmp_path / "c.npz", "default", lambda x, *_: x, None, conventions
            )
        )
    assert " nan " not in caplog.text
