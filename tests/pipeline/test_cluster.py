"""Replay on a Dask cluster of this machine, on loopback."""

import logging
import shutil
from functools import partial

import pytest

from rfloc.base.errors import RflocError
from rfloc.pipeline import cluster
from rfloc.simulation.recording import simulate
from rfloc.site.load import load_site
from tests.files.common import VERSION_1, rfloc

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    # LocalCluster would open status pages on every interface, even with its dashboard off.
    private = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker = private | {"nthreads": 1, "local_directory": str(tmp_path_factory.mktemp("dask"))}
    with distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": private | {"port": 0}},
        workers={index: {"cls": distributed.Worker, "options": worker} for index in range(2)},
    ) as local:
        yield local.scheduler_address


def test_a_cluster_gives_the_same_bytes(scheduler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "CHUNK", 4)
    site_file = shutil.copy(VERSION_1 / "site.toml", tmp_path)
    simulate(load_site(site_file), tmp_path / "run", "walk", 12)
    for name, flags in (("here", ()), ("there", ("--scheduler", scheduler))):
        said = rfloc("replay", site_file, "run", "-o", name, "--links", f"{name}-links", *flags)
        assert "12 fixes from 12 epochs" in said
    for ending in ("", "-links"):
        here, there = (tmp_path / f"{name}{ending}" for name in ("here", "there"))
        assert there.read_bytes() == here.read_bytes()


def numbers(count, error=None):
    yield from range(count)
    logging.getLogger("rfloc.files.sigmf").warning("it ends early")
    if error:
        raise error


@pytest.mark.parametrize(
    ("error", "said"), [(RflocError("damaged"), "damaged"), (FileNotFoundError("run"), "same path")]
)
def test_a_workers_error_and_warning_arrive_after_its_items(scheduler, caplog, error, said):
    with cluster.on_cluster(scheduler, [partial(numbers, 70, error)]) as (stream,):
        assert [next(stream) for _ in range(70)] == list(range(70))
        with pytest.raises(RflocError, match=said):
            next(stream)
    assert (cluster.__name__, logging.WARNING, "it ends early") in caplog.record_tuples


def test_an_actor_that_replaces_a_lost_one_goes_on_where_that_stopped():
    fresh = cluster._Source(partial(numbers, 2 * cluster.CHUNK + 3))
    assert fresh.take(2).items == [2 * cluster.CHUNK + each for each in range(3)]
