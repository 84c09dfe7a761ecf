"""`python -m bench.stripes [CASE ...]`: stripes in our own simulator, beside the planner's figures.

The default seeds are for reporting. Choose settings on others, with `--seeds`.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from msgspec.structs import replace

from bench.options import case_parser
from rfloc.base.blas import one_blas_thread
from rfloc.deployment.plan.prediction import percentile_m, plan_site
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.records.fix import ELLIPSE_95
from rfloc.site.profiles import PROFILES
from rfloc.site.stripe_layout import stripe_site
from rfloc.site.template import bare_site, corridor_area
from tests.corridor import errors_m, locked, without_phases
from tests.installation import Installation, calibration_of

SEEDS = 53, 54, 55
WALK_S, SETTLING_S = 15, 3
WORSE_M = 0.05

CASES = {
    "corridor": {},
    "dense": {"radios": 8},
    "wide": {"floor_m": (30, 10)},
    "24-mhz": {"band": "b210"},
    "patches": {"ap_element": "3gpp"},
    "one-wall": {"walls": "south"},
}


def site_of(seed, floor_m=(40, 3), radios=None, walls=None, band="stripe", **simulation):
    """As `rfloc init --profile stripe` lays it out."""
    site = stripe_site(bare_site("stripe", corridor_area(*floor_m)), walls=walls, radios=radios)
    simulation = replace(site.simulation, seed=seed, **simulation)
    return replace(site, signal=PROFILES[band].signal, simulation=simulation)


@one_blas_thread
def scores(case, seed):
    """By fix, once settled: its error, that without phases, and whether it is locked and honest."""
    site = site_of(seed, **case)
    run = Installation(site, calibration_of(site), track=True)
    plain, rows = CpuPipeline(without_phases(site)), []
    for _ in range(round(WALK_S * site.clock.epoch_rate_hz)):
        if (fixes := run.step().fixes + plain.process(run.batches).fixes)[1:]:
            both_m, squared = errors_m(fixes, [run.truth()] * 2)
            rows.append([*both_m, locked(fixes)[0], squared[0] < ELLIPSE_95])
    return rows[round(SETTLING_S * site.clock.epoch_rate_hz) :]


def summary(case, rows):
    own_m, plain_m, is_locked, inside = rows.T
    cells = plan_site(site_of(0, **case), cells=2000).cells
    locked_m = np.quantile(own_m[is_locked > 0], 0.9) if is_locked.any() else np.nan
    return (
        f"{np.median(own_m):.3f} | {np.quantile(own_m, 0.9):.2f} | {inside.mean():.0%} | "
        f"{np.mean(own_m > plain_m + WORSE_M):.1%} | {is_locked.mean():.0%} | "
        f"{locked_m:.3f} ({percentile_m(cells.where_locked_m):.3f}) | "
        f"{np.quantile(plain_m, 0.9):.2f} ({percentile_m(cells.tracked_m):.2f})"
    )


def main():
    chosen = case_parser(__doc__, CASES, SEEDS).parse_args()
    compile_kernels()
    print(
        "| Case | Median, m | 90th percentile, m | In the 95% ellipse | Worse | "
        f"Locked | Locked fixes, m (plan) | Without phases, m (plan) |\n{'|---' * 8}|"
    )
    with ProcessPoolExecutor() as pool:
        runs = {
            name: pool.map(partial(scores, CASES[name]), chosen.seeds)
            for name in chosen.cases or CASES
        }
        for name, walks in runs.items():
            print(f"| `{name}` | {summary(CASES[name], np.vstack([*walks]))} |", flush=True)


if __name__ == "__main__":
    main()
