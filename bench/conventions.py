"""`python -m bench.conventions [CASE ...]`: what `solve` says of drawn tables of ranges and angles
on random sites, when they are sound and when they are in another convention."""

import logging
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from bench.options import case_parser
from rfloc.base.blas import one_blas_thread
from rfloc.base.errors import RflocError
from rfloc.pipeline.checked_table import read_ranges
from rfloc.site.schema import Ap, Area, Clock, Site, Ue
from tests.conventions.hall import table

SEEDS = tuple(range(1000, 1060))
FLOORS_M = (6, 5), (12, 8), (30, 3), (30, 10), (60, 40)
EPOCHS, STANDING_SHARE = 40, 0.3
# What a table must have, what is done to which part, and the words that name that.
CASES = {
    "sound": ("", None, None, None),
    "feet": ("range_m", "range_m", lambda m: m / 0.3048, "in feet, not"),
    "pairs": ("range_m", "range_m", lambda m: m - np.roll(m, 1, 1), "--convention pairs"),
    "clockwise": ("angle_deg", "angle_deg", np.negative, "--convention clockwise"),
    "from-axis": ("angle_deg", "angle_deg", lambda deg: deg + 90, "--convention from-axis"),
    "radians": ("angle_deg", "angle_deg", np.radians, "angle_rad"),
    "compass-facings": ("angle_deg", "facings", lambda deg: (90 - deg) % 360, "a compass heading"),
    "exchanged": ("", "order", lambda aps: [1, 0, *aps[2:]], '"ap1" and "ap0"'),
}
OUTCOMES = "Named", "Another is named", "Does not fit", "Silent"


def drawn(rng):
    """APs around a floor, and their measurements with biases, heavy tails and blocked links."""
    count, floor_m = rng.choice([4, 4, 5, 6, 8, 12]), np.array(FLOORS_M[rng.integers(5)], float)
    around = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.6, count)) / count)
    edges = np.column_stack([around.real, around.imag])
    edges /= np.abs(edges).max(axis=1, keepdims=True)
    aps_m = np.column_stack([(edges + 1) / 2 * floor_m, rng.uniform(2, 3, count)])
    inwards = (floor_m / 2 - aps_m[:, :2]) @ [1, 1j]
    facings = (np.angle(inwards, deg=True) + rng.normal(0, 20, count)) % 360
    paces = rng.uniform(3, 9, 2) * (rng.random() > STANDING_SHARE)
    route = 0.5 + 0.4 * np.sin(np.outer(np.arange(EPOCHS) / EPOCHS, paces) + rng.uniform(0, 6, 2))
    towards_m = (
        np.column_stack([route * floor_m, [rng.normal(1.5, 0.15)] * EPOCHS])[:, None] - aps_m
    )
    true_m = np.linalg.norm(towards_m, axis=-1)
    cosines = (towards_m @ [1, 1j, 0] * np.exp(-1j * np.radians(facings))).imag / true_m

    def errors(sigmas):
        return rng.choice(sigmas) * (rng.standard_t(4, true_m.shape) + rng.normal(0, 0.6, count))

    blocked_m = rng.exponential(1, count) * (rng.random(count) < 0.15)
    blocked_m = blocked_m + rng.exponential(2, true_m.shape) * (rng.random(true_m.shape) < 0.05)
    values = {
        "range_m": np.maximum(true_m + errors([0.03, 0.1, 0.3, 0.8]) + blocked_m, 0.05),
        "angle_deg": np.degrees(np.arcsin(cosines)) + errors([1, 3, 7]),
    }
    return floor_m, aps_m, values | {"facings": facings, "order": [*range(count)]}


@one_blas_thread
def outcome(name, seed):
    (needed, part, change, words), rng = CASES[name], np.random.default_rng(seed)
    floor_m, aps_m, values = drawn(rng)
    values |= {part: change(values[part])} if part else {}
    aps = tuple(
        Ap(id=f"ap{number}", position_m=tuple(at_m), facing_deg=facing, antennas=4)
        for number, at_m, facing in zip(
            values["order"], aps_m.tolist(), values["facings"].tolist(), strict=True
        )
    )
    area, clock = Area((0, floor_m[0]), (0, floor_m[1])), Clock(("shared", "aps")[seed % 2])
    names = [name for name in ("range_m", "angle_deg") if name == needed or rng.random() < 0.5]
    heard = BufferingHandler(100)
    logging.getLogger().handlers = [heard]
    with tempfile.TemporaryDirectory() as folder:
        path = table(Path(folder), **{name: values[name] for name in names or ["range_m"]})
        try:
            next(read_ranges(path, Site(area=area, clock=clock, aps=aps, ues=(Ue(id="ue0"),))))
            said = " ".join(each.getMessage() for each in heard.buffer)
        except RflocError as error:
            said = str(error)
    signs = words and words in said, "would fit" in said, "fit" in said or "impossible" in said, 1
    return next(name for name, sign in zip(OUTCOMES, signs, strict=True) if sign)


def main():
    chosen = case_parser(__doc__, CASES, SEEDS).parse_args()
    print(f"| Table | {' | '.join(OUTCOMES)} |\n{'|---' * 5}|")
    with ProcessPoolExecutor() as pool:
        for name in chosen.cases or CASES:
            more = 5 if name == "sound" else 1  # a false alarm matters most
            seeds = [seed + 1000 * step for seed in chosen.seeds for step in range(more)]
            counts = Counter(pool.map(partial(outcome, name), seeds))
            print(f"| `{name}` | {' | '.join(str(counts[k]) for k in OUTCOMES)} |", flush=True)


if __name__ == "__main__":
    main()
