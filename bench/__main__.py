"""`make bench`: each speed figure beside its reference. Name parts to run only those."""

import sys
import time
from functools import partial

from bench import ap, commands, fix, growth, live, toa
from rfloc.base.blas import one_blas_thread
from rfloc.pipeline.compiling import compile_kernels

PARTS = {
    "pluto": partial(ap.snapshot_to_reports, "pluto"),
    "usrp": partial(ap.snapshot_to_reports, "usrp"),
    "stripe": ap.stripe,
    "ues": ap.eight_ues,
    "toa": toa.toa_and_angle,
    "fix": fix.tracked_fix,
    "growth": growth.among_aps,
    "scale": growth.along_stripes,
    "corridor": live.stripes_load,
    "load": live.hall_load,
    "latency": live.latency,
    "memory": live.ap_memory,
    "replay": commands.replay,
    "blas": commands.api_under_load,
    "compile": commands.compiling,
    "help": commands.start_up,
}


@one_blas_thread
def main(names):
    if unknown := set(names) - set(PARTS):
        sys.exit(f"bench: no part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    compile_kernels()
    print("| Part | What | rfloc | Reference | Target | |\n|---|---|---|---|---|---|")
    missed, took = False, []
    for name in names or PARTS:
        begun_s = time.monotonic()
        for *cells, holds in PARTS[name]():
            verdict = "holds" if holds else "MISSED"
            print(f"| `{name}` | {' | '.join(cells)} | {verdict} |", flush=True)
            missed |= not holds
        took.append(f"`{name}` {time.monotonic() - begun_s:.0f} s")
    print(f"\nIt took: {', '.join(took)}.")
    sys.exit(missed)


main(sys.argv[1:])
