"""`rfloc`, with a loopback radio that does what the file `<id>.fault` beside the site file says."""

import sys
import time
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.cli.main import main
from rfloc.nodes import reopening
from rfloc.radio.loopback import LoopbackRadio
from rfloc.radio.protocol import CaptureLostError, RadioError


def hang_once(path, fault):
    if path.exists() and path.read_text() == fault:
        path.unlink()
        time.sleep(3600)


class FlakyRadio(LoopbackRadio):
    def __init__(self, site, node_id):
        super().__init__(site, node_id)
        self.path = Path(sys.argv[2]).with_name(f"{node_id}.fault")
        if self.fault() == "slow to open":
            self.tell("opening")
        while self.fault() == "slow to open":
            time.sleep(0.01)
        self.check()
        self.tell("opened")

    def fault(self):
        return self.path.read_text() if self.path.exists() else ""

    def tell(self, event):
        print(f"flaky: {event}", file=sys.stderr, flush=True)

    def check(self):
        hang_once(self.path, "stuck")
        if self.fault() == "unplugged":
            raise RadioError("the radio is unplugged; plug it in")
        if self.fault() == "impossible":
            raise RflocError("no such band")

    def transmit(self, cycle):
        self.tell("transmitting")

    def capture(self, samples, at_ns):
        snapshot = super().capture(samples, at_ns)
        if self.fault() == "lossy":
            raise CaptureLostError("a gap")
        return snapshot

    def close(self):
        self.tell("closing")
        while self.fault() == "slow to close":
            time.sleep(0.01)
        self.tell("closed")


if __name__ == "__main__":
    reopening.open_radio = FlakyRadio
    main()
