"""What the CPU node makes of epochs in which no AP heard the UE."""

import pytest
from msgspec.structs import replace

from rfloc.site.simulation import Simulation
from tests.installation import Installation
from tests.sites import corridor


def without_reports(jammed, epochs):
    """Each epoch's fixes and their error, for a walking UE that the APs stop hearing."""
    run = Installation(corridor("b210", simulation=Simulation(channel="free-space")), track=True)
    for _ in range(10):
        run.step()
    process = run.cpu.process
    run.cpu.process = lambda batches: process(
        [replace(batch, reports=(), jammed=jammed) for batch in batches]
    )
    return [(run.step().fixes, run.error_m()) for _ in range(epochs)]


def test_a_jammed_track_is_predicted_for_a_second_with_a_growing_ellipse():
    found = without_reports(True, 13)
    fixes = [fix for (fix,), _ in found[:9]]
    assert all(fix.notes == ("predicted",) and fix.aps == () for fix in fixes)
    variances_m2 = [fix.covariance_m2[0][0] for fix in fixes]
    assert variances_m2 == sorted(set(variances_m2))
    assert found[0][1] == pytest.approx(0, abs=0.5)
    assert [fixes for fixes, _ in found[11:]] == [(), ()]


def test_a_ue_that_is_off_gets_no_fix():
    assert [fixes for fixes, _ in without_reports(False, 2)] == [(), ()]
