"""`rfloc`, with a bug that strikes at SIGUSR1."""

import signal

from rfloc.cli.main import main

signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)
main()
