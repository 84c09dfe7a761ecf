"""`make bench`: each speed figure beside its reference. Name parts to run only those."""

import sys
from functools import partial

from bench import ap, commands, cpu, live
from bench.figure import Figure


def nodes():
    p99_ms = live.latency_ms()
    yield Figure(
        "last sample to fix, 99th percentile", f"{p99_ms:.1f} ms", "", "under 20 ms", p99_ms < 20
    )
    load = live.cpu_load()
    ours = f"{load.core_share:.0%} of a core, {load.fixed_share:.1%} fixed, {load.drops} drops"
    holds = load.core_share < 1 and load.fixed_share == 1 and not load.drops
    yield Figure("CPU node, 64 APs and 100 UEs", ours, "", "keeps up", holds)
    peak_mb = live.ap_memory_mb()
    yield Figure("AP node's memory, `usrp`", f"{peak_mb:.0f} MB", "", "under 250 MB", peak_mb < 250)


PARTS = {
    "pluto": partial(ap.snapshot_to_reports, "pluto"),
    "usrp": partial(ap.snapshot_to_reports, "usrp"),
    "ues": ap.eight_ues,
    "toa": ap.toa_and_angle,
    "fix": cpu.fix_and_track,
    "growth": cpu.growth,
    "replay": commands.replay,
    "nodes": nodes,
    "blas": commands.api_under_load,
    "compile": commands.compiling,
    "help": commands.start_up,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"bench: no part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
print("| What | rfloc | Reference | Target | |\n|---|---|---|---|---|")
missed = False
for name in sys.argv[1:] or PARTS:
    for *cells, holds in PARTS[name]():
        print(f"| {' | '.join(cells)} | {'holds' if holds else 'MISSED'} |", flush=True)
        missed |= not holds
sys.exit(missed)
