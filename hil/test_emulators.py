"""Faults that the emulators themselves must not have."""

import threading
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

from hil.emulators.usrp import MODELS
from hil.emulators.usrp_streams import END_BURST, HAS_TIME, TxStream


def test_a_burst_that_comes_while_someone_listens_is_heard_from_then_on():
    usrp = SimpleNamespace(
        medium=SimpleNamespace(cycle_samples=lambda _: 8),
        clock=SimpleNamespace(true_ns=lambda *_: 0, ahead_ns=lambda: 0),
        model=MODELS["n310"],
        tx_underflows=False,
    )
    stream = TxStream(usrp, [0], [{"Gain": 0, "Frequency": 1e9}], Fraction(10**9))

    def write(at_ns):
        stream.write(np.ones(4, np.complex64), HAS_TIME | END_BURST, at_ns, 0)

    second_half = threading.Thread(target=write, args=[20])

    class SlowToCopy(np.ndarray):
        def copy(self):
            copied = np.array(self)
            if second_half.ident is None:
                second_half.start()
                second_half.join(0.2)
            return copied

    stream._ring = stream._ring.view(SlowToCopy)
    write(8)
    write(16)
    assert np.count_nonzero(stream.emission().cycle) == 4
    second_half.join()
    assert np.count_nonzero(stream.emission().cycle) == 8
