"""`rfloc` with flaky radios, and with an `up` that gives a node only a moment."""

import sys
from pathlib import Path

from rfloc.cli.main import main
from rfloc.deployment.launcher import watchdog
from rfloc.nodes import reopening
from rfloc.nodes.steering import SteeredPipeline
from tests.nodes.flaky import FlakyRadio, hang_once


def process(pipeline, snapshot, sound=SteeredPipeline.process):
    hang_once(Path(sys.argv[2]).with_name(f"{pipeline._id}.fault"), "stuck in processing")
    return sound(pipeline, snapshot)


if __name__ == "__main__":
    reopening.open_radio, SteeredPipeline.process, watchdog.HUNG_S = FlakyRadio, process, 2.0
    main()
