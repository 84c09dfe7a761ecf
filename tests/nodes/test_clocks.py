import pytest

from rfloc.nodes.clocks import HostClocks

S = 10**9
T0 = 1_700_000_000 * S


def run(clocks, ahead_s, start_s, seconds=3, delay_s=lambda tenth, ap: 0.0):
    for tenth in range(round(10 * start_s), round(10 * (start_s + seconds))):
        for ap, ahead in enumerate(ahead_s):
            now_ns = T0 + tenth * S // 10
            clocks.observe(f"ap{ap}", now_ns + round((ahead - delay_s(tenth, ap)) * S), now_ns)
    return clocks


def site_ahead_s(clocks):
    return (clocks.site_ns(T0) - T0) / S


@pytest.mark.parametrize("cpu_behind_s", [0, 3600, -3600])
@pytest.mark.parametrize("wrong_s", [0.2, -0.2, 86400, -1e9])
def test_the_majority_sets_the_time_whatever_the_cpus_clock(cpu_behind_s, wrong_s):
    clocks = run(HostClocks(), [cpu_behind_s + wrong_s, cpu_behind_s, cpu_behind_s], 0)
    assert site_ahead_s(clocks) == cpu_behind_s
    assert [clocks.is_off(f"ap{ap}") for ap in range(3)] == [True, False, False]
    assert clocks.offset_s("ap0") == pytest.approx(wrong_s)


@pytest.mark.parametrize("wrong_s", [5, -5])
def test_the_cpus_clock_breaks_a_tie(wrong_s):
    clocks = run(HostClocks(), [wrong_s, 0], 0)
    assert (site_ahead_s(clocks), clocks.is_off("ap0"), clocks.is_off("ap1")) == (0, True, False)


@pytest.mark.parametrize("step_s", [60, -60])
def test_a_step_of_all_clocks_is_followed(step_s):
    clocks = run(run(HostClocks(), [0] * 3, 0, 2.5), [step_s] * 3, 2.5, 2)
    assert site_ahead_s(clocks) == step_s
    assert not any(clocks.is_off(f"ap{ap}") for ap in range(3))


def test_delay_is_not_taken_for_a_wrong_clock():
    clocks = run(HostClocks(), [0] * 3, 0, delay_s=lambda tenth, ap: 0.4 * (tenth % 5 != ap))
    assert site_ahead_s(clocks) == 0
    assert [clocks.offset_s(f"ap{ap}") for ap in range(3)] == [0, 0, 0]


def test_a_backlog_after_a_stall_moves_nothing():
    clocks = run(HostClocks(), [0] * 3, 0)
    for sent_s in range(3, 10):
        clocks.observe("ap0", T0 + sent_s * S, T0 + 10 * S)
        assert (site_ahead_s(clocks), clocks.is_off("ap0")) == (0, False)


def test_a_backlog_that_takes_seconds_to_read_moves_nothing():
    clocks = run(HostClocks(), [0] * 3, 0)
    for tenth in range(30):
        for ap in ("ap0", "ap1", "ap2"):
            clocks.observe(ap, sent_ns := T0 + (3 + tenth) * S, T0 + 60 * S + tenth * S // 10)
            assert (site_ahead_s(clocks), clocks.has_waited(ap, sent_ns)) == (0, True)
    assert site_ahead_s(run(clocks, [0] * 3, 63)) == 0


@pytest.mark.parametrize(("step_s", "seconds"), [(-3600, 2), (3600, 2), (-30, 7)])
def test_a_clock_that_has_stepped_during_a_stall_is_still_found(step_s, seconds):
    clocks = run(run(HostClocks(), [0] * 3, 0), [step_s, 0, 0], 60, seconds)
    assert (site_ahead_s(clocks), clocks.offset_s("ap0")) == (0, step_s)


def test_one_prompt_message_clears_a_host_that_seemed_behind():
    clocks = run(HostClocks(), [-0.5, 0, 0], 0, 1.5)
    assert clocks.is_off("ap0")
    assert not run(clocks, [0, 0, 0], 1.5, 0.1).is_off("ap0")
