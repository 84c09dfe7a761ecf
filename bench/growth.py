"""How the CPU's work on one fix grows with the site."""

from functools import partial

import numpy as np

from bench.crowd import Crowd, hall
from bench.figure import Figure, race, us
from rfloc.pipeline.cpu import CpuPipeline
from tests.installation import PERIOD_NS

FIRST_EPOCHS, EPOCHS = 4, 16  # the first start the tracks, and are not timed


def growth():
    """Whole epochs, from two rows of APs."""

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
        yield Figure(
            f"ten times the {what}",
            f"{us(each_s)} a fix, {each_s / base_s:.2f} times",
            f"16 APs, 10 UEs: {us(base_s)}",
            "1.5 times",
            each_s <= 1.5 * base_s,
        )
