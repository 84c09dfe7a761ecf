"""A simulated site in one process: survey it, then step it epoch by epoch."""

import math
from functools import cache

import numpy as np

from rfloc.files.calibration import Calibration
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.simulation.scenes import START_NS, simulate_epochs
from rfloc.simulation.world import World
from rfloc.survey.fit import fit_survey
from rfloc.survey.listening import Listener
from rfloc.survey.residuals import SurveyPoint
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples

PERIOD_NS = 100_000_000


def survey_of(site, truly=None):
    """`truly` is the site as it is, where the site file is wrong."""
    listeners = {ap.id: Listener(site, ap) for ap in site.aps}
    return [
        SurveyPoint(
            "ue0",
            epoch.truth_m["ue0"],
            {
                ap: heard
                for ap, each in epoch.snapshots.items()
                if (heard := listeners[ap].hear(each))
            },
        )
        for epoch in simulate_epochs(truly or site, "survey")
    ]


@cache
def calibration_of(site, truly=None):
    return Calibration.of(site, fit_survey(site, survey_of(site, truly)).aps, START_NS / 1e9)


class Installation:
    """At another power-up than the survey's."""

    def __init__(self, site, calibration=None, track=False):
        self.site, self.world, self.time_ns = site, World(site), START_NS
        for tx in site.transmitters:
            self.switch_on(tx.id)
        self.aps = {ap.id: ApPipeline(site, ap.id, calibration, track=track) for ap in site.aps}
        self.cpu = CpuPipeline(site, track=track)
        self._rng = np.random.default_rng(0)

    def switch_on(self, tx):
        self.world.transmit(tx, transmit_cycle(self.site, tx))

    def scatter(self):
        """Put each UE somewhere new."""
        for ue in self.site.ues:
            x_m, y_m = (
                self._rng.uniform(*side) for side in (self.site.area.x_m, self.site.area.y_m)
            )
            self.world.place(ue.id, (x_m, y_m, ue.middle_height_m))

    def step(self):
        self.time_ns += round(1e9 / self.site.clock.epoch_rate_hz)
        samples = snapshot_samples(self.site)
        self.batches = [
            pipeline.process(self.world.capture(ap, samples, self.time_ns))
            for ap, pipeline in self.aps.items()
        ]
        self.outcome = self.cpu.process(self.batches)
        return self.outcome

    def truth(self, ue="ue0"):
        return self.world.position_m(ue, self.time_ns)

    def error_m(self, ue="ue0"):
        places = [(fix.x_m, fix.y_m) for fix in self.outcome.fixes if fix.ue == ue]
        return math.dist(places[0], self.truth(ue)[:2]) if places else math.inf

    def errors_m(self, epochs):
        errors = []
        for _ in range(epochs):
            self.scatter()
            self.step()
            errors.append(self.error_m())
        return np.array(errors)
