"""The API works with one BLAS thread, and its caller never sees that."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rfloc
from rfloc.pipeline.cpu import CpuPipeline
from tests.files.common import VERSION_1

SITE = rfloc.load_site(VERSION_1 / "site.toml")


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def located():
    positioner = rfloc.Positioner(SITE)
    return map(positioner.locate, rfloc.read_snapshots(SITE, VERSION_1 / "recording"))


@pytest.mark.parametrize(
    "results",
    [
        located,
        lambda: rfloc.replay(SITE, VERSION_1 / "recording"),
        lambda: rfloc.read_links(SITE, VERSION_1 / "reports.jsonl"),
    ],
)
def test_the_callers_setting_holds_between_results(results, monkeypatch):
    inside, process = [], CpuPipeline.process
    monkeypatch.setattr(
        CpuPipeline, "process", lambda *given: inside.append(threads()) or process(*given)
    )
    with threadpool_limits(2, "blas"):
        assert {frozenset(threads()) for _ in results()} == {frozenset({2})}
    assert inside == [{1}, {1}]


def test_the_callers_setting_is_back_after_an_error():
    positioner = rfloc.Positioner(SITE)
    with threadpool_limits(2, "blas"):
        with pytest.raises(rfloc.RflocError):
            positioner.locate({"nobody": None})
        assert threads() == {2}
