"""Work through streams on a Dask cluster, and reach one for studies too."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from itertools import count, cycle, islice
from typing import Any, Generic, NamedTuple, TypeVar

from rfloc.base.blas import one_blas_thread
from rfloc.base.errors import RflocError
from rfloc.base.text import quoted

CONNECT_S = 10.0
CHUNK = 64  # items fetched at a time: enough work to hide a round trip

T = TypeVar("T")
log = logging.getLogger(__name__)


@contextmanager
def dask_client(scheduler: str, work: str, remedy: str, suspects: str = "") -> Iterator[Any]:
    """A client whose workers all have this rfloc. The other arguments word the loss of one."""
    try:
        import distributed
    except ImportError:
        raise RflocError(
            '--scheduler needs Dask; install the extra with pip install "rfloc[dask]"'
        ) from None
    try:
        # A client that is given a malformed address hangs as it closes.
        distributed.comm.get_address_host_port(scheduler)
        client = distributed.Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RflocError(
            f"no Dask scheduler answers at {quoted(scheduler)} ({error}); give the address that "
            "`dask scheduler` prints"
        ) from None
    with client:
        _check_workers(scheduler, client.run(metadata.version, "rfloc", on_error="return"))
        try:
            yield client
        except (
            distributed.KilledWorker,
            distributed.client.FutureCancelledError,
            OSError,
        ) as error:
            why = suspects and f": if a worker died, {suspects}"
            raise RflocError(
                f"the cluster at {scheduler} lost {work} ({error}){why}; {remedy}"
            ) from None


def _check_workers(scheduler: str, versions: dict[str, object]) -> None:
    if not versions:
        log.warning(f"{scheduler} has no workers yet; waiting for a `dask worker` to join it")
    ours = metadata.version("rfloc")
    for worker, theirs in versions.items():
        if theirs != ours:
            found = f"rfloc {theirs}" if isinstance(theirs, str) else "no rfloc"
            raise RflocError(f"the Dask worker {worker} has {found}; install rfloc {ours} there")


@contextmanager
def on_cluster(
    scheduler: str, makers: Sequence[Callable[[], Iterator[T]]], suspects: str = ""
) -> Iterator[list[Iterator[T]]]:
    """The streams that `makers` give, errors and warnings included, each worked out by a worker."""
    with dask_client(scheduler, "an AP's work", "run this again", suspects) as client:
        client.wait_for_workers(1)
        futures = [
            client.submit(
                _Source, make, actor=True, pure=False, workers=[worker], allow_other_workers=True
            )
            for make, worker in zip(makers, cycle(sorted(client.nthreads())))
        ]
        with client.as_current():
            sources = [future.result() for future in futures]
        yield [_fetch(source, source.take(0)) for source in sources]


class _Chunk(NamedTuple, Generic[T]):
    items: list[T]
    warnings: list[str]
    error: RflocError | None


class _Source(Generic[T]):
    """A Dask actor that holds one stream, as each item depends on those before it."""

    def __init__(self, make: Callable[[], Iterator[T]]) -> None:
        self._make, self._taken = make, 0
        self._stream: Iterator[T] | None = None

    @one_blas_thread
    def take(self, index: int) -> _Chunk[T]:
        """Chunk number `index`. An actor that replaces a lost one first works its way there."""
        items: list[T] = []
        with _warnings() as warnings:
            try:
                self._stream = self._stream or self._make()
                for _ in islice(self._stream, (index - self._taken) * CHUNK):
                    pass
                self._taken = index + 1
                for item in islice(self._stream, CHUNK):
                    items.append(item)  # so that an error loses none
            except RflocError as error:
                return _Chunk(items, warnings, error)
            except OSError as error:
                remedy = "every worker must see the recording under the same path"
                return _Chunk(items, warnings, RflocError(f"on a Dask worker: {error}; {remedy}"))
        return _Chunk(items, warnings, None)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread, self.lines = threading.get_ident(), list[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.lines.append(record.getMessage())


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """What this thread logs about files meanwhile."""
    collector, logger = _Collector(), logging.getLogger("rfloc.files")
    logger.addHandler(collector)
    try:
        yield collector.lines
    finally:
        logger.removeHandler(collector)


def _fetch(source: Any, coming: Any) -> Iterator[Any]:
    """The worker stays one chunk ahead."""
    for index in count(1):
        try:
            items, warnings, error = coming.result()
        except (ValueError, RuntimeError) as lost:  # Dask's words for an actor that is gone
            raise OSError(str(lost)) from lost
        if more := len(items) == CHUNK and not error:
            coming = source.take(index)
        for line in warnings:
            log.warning(line)
        yield from items
        if error:
            raise error
        if not more:
            return
