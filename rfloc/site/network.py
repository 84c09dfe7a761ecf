"""The site file's `[network]` section."""

from rfloc.site.section import Section


class Network(Section, frozen=True):
    """Where the CPU node listens."""

    reports: str = "tcp://127.0.0.1:5750"
    fixes: str = "tcp://127.0.0.1:5751"
