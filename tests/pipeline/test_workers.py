"""Streams worked out on other cores."""

import itertools
import multiprocessing
import os
import subprocess
import sys

from rfloc.base.errors import RflocError
from rfloc.pipeline.workers import in_processes
from tests.files.common import refusal


def numbers(ending):
    yield from range(100)
    ending()


def fail():
    raise RflocError("a bad snapshot")


def test_each_stream_has_a_process_that_ends_with_the_block():
    endless = [(os.getpid() for _ in itertools.count()) for _ in range(2)]
    with in_processes(endless) as streams:
        assert len({os.getpid(), *map(next, streams)}) == 3
    assert multiprocessing.active_children() == []


def test_a_failure_is_never_taken_for_the_end():
    with in_processes([numbers(int), numbers(fail), numbers(lambda: os._exit(0))]) as streams:
        assert list(streams[0]) == list(range(100))
        assert refusal(list, streams[1]) == "a bad snapshot"
        assert "worker process died" in refusal(list, streams[2])


def test_workers_end_quietly_when_their_parent_is_killed():
    program = """
import itertools, os
from rfloc.pipeline.workers import in_processes
with in_processes([itertools.count(), itertools.count()]):
    os.kill(os.getpid(), 9)
"""
    # The workers hold standard error open, so this returns only once they have gone.
    done = subprocess.run([sys.executable, "-c", program], stderr=subprocess.PIPE, timeout=120)
    assert (done.returncode, done.stderr) == (-9, b"")
