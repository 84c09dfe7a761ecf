"""The `rfloc` command, with a radio that plays snapshots from files beside the site file."""

import sys
from itertools import cycle
from pathlib import Path

import numpy as np

from rfloc.cli.main import main
from rfloc.nodes import reopening
from rfloc.radio.waiting import wait_for
from rfloc.records.snapshot import Snapshot


class RecordedRadio:
    def __init__(self, site, _):
        self._paths = cycle(sorted(Path(sys.argv[2]).parent.glob("*.npy")))
        self._rate_hz = round(site.signal.sample_rate_hz)

    def capture(self, _, at_ns):
        time_ns = wait_for(at_ns)
        return Snapshot(np.load(next(self._paths)), time_ns, time_ns * self._rate_hz // 10**9)

    def check(self):
        """A file cannot fail."""

    def close(self):
        """And nothing stays open."""


if __name__ == "__main__":
    reopening.open_radio = RecordedRadio
    main()
