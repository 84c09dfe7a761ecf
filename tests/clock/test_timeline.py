import pytest

from rfloc.clock.ranges import ApTime
from rfloc.clock.timeline import join


@pytest.mark.parametrize(("apart_s", "moved_s"), [(2e-9, 1e-9), (50e-9, 0.0), (0.03, 0.0)])
def test_two_beacons_are_averaged_only_where_they_agree_on_an_aps_time(apart_s, moved_s):
    starts_s = {f"ap{n}": n * 1e-3 for n in range(41)}
    one = {ap: ApTime(start_s, 1e-18, 0.0, 1e-24) for ap, start_s in starts_s.items()}
    other = {ap: time._replace(start_s=time.start_s + 7) for ap, time in one.items()}
    other["ap3"] = other["ap3"]._replace(start_s=7.003 + apart_s)
    assert join([one, other])["ap3"].start_s - 0.003 == pytest.approx(moved_s, abs=0.1e-9)
