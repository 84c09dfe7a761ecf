"""`python -m bench.mistakes [CASE ...]`: which mistakes in a site file a survey finds, in our own
simulator. Each survey is calibrated with the true site file, and with a mistyped one."""

import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from bench.accuracy import CASES as ALL_CASES
from bench.accuracy import site_of
from bench.options import case_parser
from rfloc.base.blas import one_blas_thread
from rfloc.calibration.restating import found_place_m
from rfloc.clock.linker import epoch_time_s
from rfloc.files.tables.positions import TruthRow
from rfloc.pipeline.compiling import compile_kernels
from rfloc.site.arrays import arrays_of
from rfloc.site.moving import moved
from rfloc.survey.calibrate import calibrate_measured
from tests.installation import survey_of

SEEDS = tuple(range(110, 120))
CASES = {name: ALL_CASES[name] for name in ("pluto", "pluto-empty", "usrp")}
MOVED, MOVE_M, TURNED, TURN_DEG = 1, np.array([1.0, 0, 0]), 6, 25
WORDS = "seems to", "do not decide"


@one_blas_thread
def outcome(case, seed):
    """Whether a mistake was named falsely, the move, and the turn; and the mended place's error."""
    site = site_of(case, seed)
    points, arrays = survey_of(site), arrays_of(site)
    times_s = (epoch_time_s([each.stamps for each in point.heard.values()]) for point in points)
    rows = [TruthRow(t, p.ue, *p.position_m) for t, p in zip(times_s, points, strict=True)]
    wrong = moved(moved(site, [arrays[MOVED]], MOVE_M, 0), [arrays[TURNED]], 0 * MOVE_M, TURN_DEG)
    right, mended = (
        calibrate_measured(stated, [point.heard for point in points], rows, Path("survey"))
        for stated in (site, wrong)
    )
    ap, said = wrong.aps[MOVED], " ".join(mended.warnings)
    found = f'"{ap.id}" seems to hang near' in said
    place_m = found_place_m(mended.calibration.aps[ap.id], ap)
    return (
        any(word in text for text in right.warnings for word in WORDS),
        found,
        f'"{wrong.aps[TURNED].id}" seems to face' in said,
        math.dist(place_m, site.aps[MOVED].position_m) if found else math.nan,
    )


def main():
    chosen = case_parser(__doc__, CASES, SEEDS).parse_args()
    compile_kernels()
    print(
        "| Case | Surveys | Told of a mistake that is none | 1 m found | Then off by, m "
        f"| 25° found |\n{'|---' * 6}|"
    )
    with ProcessPoolExecutor() as pool:
        for name in chosen.cases or CASES:
            found = np.array([*pool.map(partial(outcome, CASES[name]), chosen.seeds)])
            false, moves, turns = found[:, :3].sum(axis=0).astype(int)
            off = f"{np.nanmedian(found[:, 3]):.2f}" if moves else ""
            print(f"| `{name}` | {len(found)} | {false} | {moves} | {off} | {turns} |", flush=True)


if __name__ == "__main__":
    main()
