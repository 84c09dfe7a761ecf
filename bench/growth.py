"""How the CPU's work on one fix grows with the site, the UEs and the length of a walk."""

import gc
import time
from functools import partial

import numpy as np

from bench.crowd import Crowd, hall, long_corridor
from bench.figure import Figure, race, us
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.epochs import Grid
from rfloc.pipeline.smoothing import smoothed_epochs
from rfloc.survey.places import calibrate_places
from tests.installation import PERIOD_NS

MOST_TIMES = 1.5
FIRST_EPOCHS, EPOCHS = 4, 16  # the first start the tracks, and are not timed
STAGES = "filter", "smoother", "calibration"


def among_aps():
    """Whole epochs at 10 Hz, from two rows of APs."""

    def epochs(aps=16, width_m=10.0, ues=10):
        site = hall(aps // 2, 2, ues, width_m)
        crowd = Crowd(site)
        batches = [crowd.epoch(n * PERIOD_NS) for n in range(FIRST_EPOCHS + EPOCHS)]

        def calls():
            cpu = CpuPipeline(site)
            for each in batches[:FIRST_EPOCHS]:
                cpu.process(each)
            return [partial(cpu.process, each) for each in batches[FIRST_EPOCHS:]]

        return calls

    times_s = race(epochs(), epochs(aps=160), epochs(width_m=100.0), epochs(ues=100), rounds=3)
    base_s, *larger_s = np.divide(times_s, (10, 10, 10, 100))
    for what, each_s in zip(("APs", "area", "UEs"), larger_s, strict=True):
        yield _figure(f"filter, ten times the {what}", each_s, "16 APs, 10 UEs", base_s)


def along_stripes():
    """Whole walks at 100 Hz. Ten UEs are spread along the corridor, and pass most antennas."""
    one, ten = _Walk(16, 1, 6), _Walk(16, 10, 6)
    for what, base, size in (
        ("antennas", ten, (160, 10, 6)),
        ("UEs", one, (16, 10, 6)),
        ("walk", one, (16, 1, 60)),
    ):
        larger = _Walk(*size)
        # In turns, as a machine's speed drifts.
        turns = [each.costs_s() for each in (base, larger, base, larger, base)]
        each_s, base_s = np.mean(turns[1::2], axis=0), np.mean(turns[::2], axis=0)
        for stage, larger_s, smaller_s in zip(STAGES, each_s, base_s, strict=True):
            yield _figure(f"{stage}, ten times the {what}", larger_s, base.name, smaller_s)


class _Walk:
    def __init__(self, antennas, ues, walk_s):
        self.name = f"{antennas} antennas, {ues} UE{'s' * (ues > 1)}, {walk_s} s"
        self._site = long_corridor(antennas, ues)
        crowd, period_ns = Crowd(self._site), Grid(self._site).period_ns
        self._epochs = [crowd.epoch(time_ns) for time_ns in range(0, walk_s * 10**9, period_ns)]

    def costs_s(self):
        """Of each stage, for a fix."""
        fixes = len(self._epochs) * len(self._site.ues)
        return np.divide(_stages_s(self._site, self._epochs), fixes)


def _stages_s(site, epochs):
    cpu, walk, filter_s = CpuPipeline(site), [], 0.0

    def tracked():
        nonlocal filter_s
        for epoch in epochs:
            begun_s = time.process_time()
            outcome = cpu.process(epoch)
            filter_s += time.process_time() - begun_s
            walk.extend(cpu.heard)
            yield None, outcome

    gc.freeze()  # or each collection would walk the reports that were prepared
    begun_s = time.process_time()
    for _ in smoothed_epochs(cpu.locators, tracked()):
        pass
    smoothed_s = time.process_time()
    assert calibrate_places(site, walk), "the walk did not lock"
    calibrated_s = time.process_time()
    gc.unfreeze()
    return filter_s, smoothed_s - begun_s - filter_s, calibrated_s - smoothed_s


def _figure(what, each_s, base, base_s):
    ours = f"{us(each_s)} a fix, {each_s / base_s:.2f} times"
    holds = each_s <= MOST_TIMES * base_s
    return Figure(what, ours, f"{base}: {us(base_s)}", f"{MOST_TIMES} times", holds)
