"""Where trials run: on this machine's cores, or on a Dask cluster. Both are an `Executor`."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import TypeVar

from rfloc.base.errors import RflocError
from rfloc.pipeline.cluster import dask_client
from rfloc.pipeline.methods import suspects
from rfloc.pipeline.workers import died
from rfloc.study.trial import Score, Trial, run_trial

Key = TypeVar("Key")


def run_trials(
    trials: Mapping[Key, Trial], scheduler: str | None = None
) -> Generator[tuple[Key, list[Score]], None, None]:
    """Each trial's scores, as it ends. Closing the iterator abandons the rest."""
    if not trials:
        return
    own = suspects(method for trial in trials.values() for method in trial.methods)
    with _local_cores(own) if scheduler is None else _cluster(scheduler, own) as executor:
        # Workers inherit this mask, which leaves Ctrl-C to us even while they start.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            keys: dict[Future[list[Score]], Key] = {
                executor.submit(run_trial, trial): key for key, trial in trials.items()
            }
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for future in as_completed(keys):
            yield keys.pop(future), future.result()


@contextmanager
def _local_cores(own: str) -> Iterator[Executor]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    context = multiprocessing.get_context("spawn")
    their_end, our_end = context.Pipe(duplex=False)
    try:
        with their_end, ProcessPoolExecutor(cores, context, _tie, (their_end,)) as pool, our_end:
            yield pool
    except BrokenExecutor:
        raise RflocError(
            f"{died(own)}; run this again to go on, on fewer cores if it recurs "
            "(taskset -c 0 rfloc ...)"
        ) from None


def _tie(lifeline: Connection) -> None:
    """End this worker as soon as its parent lets go of the pipe, as even a killed one does."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(scheduler: str, own: str) -> Iterator[Executor]:
    with dask_client(scheduler, "a trial", "run this again to go on", own) as client:
        yield client.get_executor(pure=False)
