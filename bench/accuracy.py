"""`python -m bench.accuracy [CASE ...]`: errors and ellipses in our own simulator.

The default seeds are for reporting. Choose the estimators' settings on others, with `--seeds`.
"""

import math
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from bench.building import sending
from bench.options import case_parser
from rfloc.base.blas import one_blas_thread
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.smoothing import smoothed_epochs
from rfloc.simulation.scenes import SURVEY_START_NS
from rfloc.site.schema import Area
from rfloc.site.simulation import Simulation
from rfloc.site.template import corridor_site
from rfloc.survey.listening import Listener
from rfloc.survey.walk import calibrate_walk
from rfloc.waveform.schedule import snapshot_samples
from tests.inference.rooms import error_m, in_ellipse
from tests.installation import PERIOD_NS, Installation, calibration_of

SEEDS = 10, 11, 12, 13
EPOCHS = 125
WALK_S = 60


class Case(NamedTuple):
    profile: str
    in_use: bool = True
    calibration: str = "survey"
    width_m: float = 10.0


CASES = {
    "pluto": Case("pluto"),
    "pluto-walk": Case("pluto", calibration="walk"),
    "pluto-narrow": Case("pluto", width_m=2.5),
    "pluto-empty": Case("pluto", in_use=False),
    "usrp": Case("usrp"),
    "usrp-narrow": Case("usrp", width_m=2.5),
    "usrp-empty": Case("usrp", in_use=False),
}


def site_of(case, seed):
    """Eight APs in two rows along 30 m, and a beacon between them."""
    site = corridor_site(case.profile, Area((0.0, 30.0), (0.0, case.width_m)))
    return replace(site, simulation=Simulation(seed=seed, in_use=case.in_use))


def walked_calibration(site):
    """From another walk than the one that is scored, at another power-up, and with no truth."""
    world, samples = sending(site, power_up=1), snapshot_samples(site)
    listeners, epochs = {ap.id: Listener(site, ap) for ap in site.aps}, []
    # A walk of this length is thinned to every second epoch anyway.
    for time_ns in range(SURVEY_START_NS, SURVEY_START_NS + WALK_S * 10**9, 2 * PERIOD_NS):
        heard = {ap: own.hear(world.capture(ap, samples, time_ns)) for ap, own in listeners.items()}
        epochs.append({ap: each for ap, each in heard.items() if each})
    return calibrate_walk(site, epochs).calibration


def scored(fixes, true_m):
    """An epoch's error, and whether its 95% ellipse holds the truth; (inf, NaN) with no fix."""
    if not fixes:
        return math.inf, math.nan
    return error_m(fixes[0], true_m), float(in_ellipse(fixes[0], true_m))


@one_blas_thread
def scores(case, epochs, seed):
    """Shape (epoch, tracked or alone or smoothed, error or inside)."""
    site = site_of(case, seed)
    calibration = (walked_calibration if case.calibration == "walk" else calibration_of)(site)
    run, alone = Installation(site, calibration, track=True), CpuPipeline(site, track=False)

    def steps():
        for _ in range(epochs):
            tracked = run.step()
            yield (tracked, alone.process(run.batches), run.truth()), tracked

    return [
        [scored(each.fixes, true_m) for each in (tracked, untracked, smoothed)]
        for (tracked, untracked, true_m), smoothed in smoothed_epochs(run.cpu.locators, steps())
    ]


def summary(found):
    errors_m, inside = found.T
    median_m, p90_m = np.quantile(errors_m, [0.5, 0.9], method="inverted_cdf")
    fixed = np.isfinite(errors_m).mean()
    return f"{fixed:.1%} | {median_m:.2f} | {p90_m:.2f} | {np.nanmean(inside):.0%}"


def main():
    parser = case_parser(__doc__, CASES, SEEDS)
    parser.add_argument("--epochs", type=int, default=EPOCHS, help="for each seed")
    chosen = parser.parse_args()
    compile_kernels()
    print(
        "| Case | Building | Calibration | Fixed | Median, m | 90th percentile, m | "
        "In the 95% ellipse | 90th percentile untracked, m | Smoothed, m | In its ellipse |\n"
        f"{'|---' * 10}|"
    )
    took = []
    with ProcessPoolExecutor() as pool:
        for name in chosen.cases or CASES:
            case, begun_s = CASES[name], time.monotonic()
            found = np.concatenate([*pool.map(partial(scores, case, chosen.epochs), chosen.seeds)])
            building = f"30 x {case.width_m:g} m, {'in use' if case.in_use else 'empty'}"
            alone_m, smooth_m = np.quantile(found[:, 1:, 0], 0.9, axis=0, method="inverted_cdf")
            others = f"{alone_m:.2f} | {smooth_m:.2f} | {np.nanmean(found[:, 2, 1]):.0%}"
            cells = f"`{name}`", building, case.calibration, summary(found[:, 0]), others
            print(f"| {' | '.join(cells)} |", flush=True)
            took.append(f"`{name}` {time.monotonic() - begun_s:.0f} s")
    print(f"\nIt took: {', '.join(took)}.")


if __name__ == "__main__":
    main()
