"""What `tests/` and `hil/` share."""

import signal
import sys

# A background job ignores SIGINT, and nohup SIGHUP. The programs under test would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


def pytest_collection_finish():
    """Compile first, so that no test finds the notice of that among its own output."""
    if compiling := sys.modules.get("rfloc.pipeline.compiling"):
        compiling.compile_kernels()
