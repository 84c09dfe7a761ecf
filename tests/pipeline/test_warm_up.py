"""No kernel may compile, or load from disk, in the middle of a run."""

import subprocess
import sys
from pathlib import Path

from numba.core.dispatcher import Dispatcher

from rfloc.pipeline import warm_up
from rfloc.pipeline.ap import ApPipeline
from tests.installation import Installation
from tests.sites import corridor


def compiled(package="rfloc."):
    modules = [module for name, module in sys.modules.items() if name.startswith(package)]
    kernels = (each for m in modules for each in vars(m).values() if isinstance(each, Dispatcher))
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}


def run_through_everything():
    warm_up.receiver()
    of_receiver = compiled("rfloc.receiver.")
    ApPipeline(warm_up.SITE, "ap")
    warm_up.positioning()
    assert compiled("rfloc.receiver.") == of_receiver
    ready = compiled()
    runs = [Installation(corridor("pluto", ues=5), track=True)]
    assert len(ready) > 10
    runs += [
        Installation(corridor("b210", antennas=8)),
        Installation(corridor(mode="shared", antennas=1, ues=6)),
    ]
    for run in runs:
        run.errors_m(4)
        run.cpu.process_ranges(0.0, "ue0", dict.fromkeys(run.aps, 10))
        for tx in run.site.transmitters[1:]:
            run.world.silence(tx.id)
        run.world.power_cycle("ap0")
        run.errors_m(1)
    assert compiled() == ready, compiled() - ready


def test_constructing_the_pipelines_readies_every_kernel():
    """In a process of its own, where no other test has warmed them."""
    code = f"import {__name__} as test; test.run_through_everything()"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=False)
    assert done.returncode == 0
