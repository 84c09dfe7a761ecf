"""The site file's `[simulation]` section."""

from rfloc.site.section import Section


class Simulation(Section, frozen=True):
    """The world that simulated radios live in."""

    seed: int = 0
