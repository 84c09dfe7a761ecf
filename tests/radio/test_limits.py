"""Sites that no radio of a family can serve, and radio tables that name no one radio."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.radio.limits import check_site
from rfloc.radio.open import open_radio
from rfloc.radio.tuning import Span, tuning_of
from rfloc.site.radio import RadioSettings
from tests.radio.common import all_on, follow, refusal, with_radio, with_signal
from tests.sites import corridor

PLUTOS = all_on(corridor("pluto"), "pluto")


@pytest.mark.parametrize(
    ("site", "words"),
    [
        (
            all_on(corridor("thesis", antennas=2, mode="free"), "pluto"),
            'ap "ap0": a Pluto with two channels allows 30.72 MS/s at most, not 122.88; '
            "set signal.sample_rate_hz = 30.72e6 and signal.subcarriers = 200",
        ),
        (all_on(corridor("thesis", antennas=1, mode="free"), "pluto"), "61.44e6 and signal.sub"),
        (all_on(corridor("pluto", antennas=4), "pluto"), "set antennas = 2"),
        (all_on(corridor("pluto", mode="aps"), "pluto"), 'clock.mode = "free"'),
        (with_signal(PLUTOS, carrier_hz=28e9), "carrier_hz = 6000e6"),
        (with_signal(PLUTOS, sample_rate_hz=61.44e6, subcarriers=480), "subcarriers = 466"),
        (with_radio(PLUTOS, "ue0", tx_gain_db=10.0), "tx_gain_db = 0"),
        (with_radio(all_on(corridor("b210"), "usrp"), "ap3", reference="internal"), "10 MHz"),
    ],
)
def test_a_refusal_comes_before_any_radio_is_opened_and_its_remedy_works(site, words):
    message = refusal(open_radio, site, "ue0")
    assert words in message
    check_site(follow(site, message))


@given(
    size=st.integers(80, 2048),
    spacing_hz=st.sampled_from([15e3, 30e3, 120e3, 240e3]),
    carrier_hz=st.floats(1e6, 3e11),
    antennas=st.integers(1, 8),
)
@settings(derandomize=True, deadline=None, max_examples=30)
def test_following_the_remedies_ends_within_a_plutos_data_sheet(
    size, spacing_hz, carrier_hz, antennas
):
    site = corridor("pluto", antennas=antennas)
    site = with_signal(
        all_on(replace(site, aps=site.aps[:1]), "pluto"),
        sample_rate_hz=size * spacing_hz,
        subcarrier_spacing_hz=spacing_hz,
        subcarriers=int(0.9 * size) // 2 * 2,
        carrier_hz=max(carrier_hz, 3e8),
    )
    for _ in range(4):
        try:
            check_site(site)
        except RflocError as error:
            site = follow(site, str(error))
    check_site(site)
    assert 2.08e6 < site.signal.sample_rate_hz <= 61.44e6
    assert site.signal.bandwidth_hz <= 56e6
    assert site.signal.carrier_hz <= 6e9
    assert site.aps[0].antennas <= 2


def test_a_pluto_may_be_the_ue_of_aps_that_share_a_clock():
    site = all_on(corridor("b210"), "usrp")
    check_site(with_radio(site, "ue0", driver="pluto", address="ip:127.0.0.1:1"))
    assert [tuning_of(site, id).timed for id in ("ap0", "ue0", "beacon0")] == [True, False, False]


@pytest.mark.parametrize(("node", "channels"), [("ap0", (0,)), ("ue0", (0, 1))])
def test_channels_must_match_the_antennas(node, channels):
    site = with_radio(PLUTOS, node, channels=channels)
    assert "one channel for each antenna" in refusal(check_site, site)


def test_gains_default_low_and_land_on_the_devices_steps():
    span = Span(-89.75, 0.0, 0.25)
    assert tuning_of(PLUTOS, "ue0").gain_db("tx", "it", span) == -30
    assert tuning_of(PLUTOS, "ue0").gain_db("tx", "it", Span(0, 25)) == 0
    tuning = tuning_of(with_radio(PLUTOS, "ue0", tx_gain_db=-10.3), "ue0")
    assert tuning.gain_db("tx", "it", span) == -10.25


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        *[
            ({"driver": "pluto", "address": address}, "full libiio URI")
            for address in (
                None,
                "",
                "ip:",
                "ip::30431",
                "usb:",
                "192.168.2.1",
                "ip:plüto",
                "ip:a b",
            )
        ],
        *[
            ({"driver": "usrp", "address": address}, "name one unit")
            for address in (None, "type=b200", "serial=", "31A5F2C", "serial=1,addr")
        ],
        ({"driver": "pluto", "address": "local:", "reference": "external"}, "boot variable"),
        ({"driver": "pluto", "address": "local:", "port": "RX2"}, "remove port"),
        ({"driver": "usrp", "address": "driver=bladerf,serial=1"}, "only USRPs"),
        ({"driver": "usrp", "address": "serial=1", "channels": (1, 1)}, "twice"),
        ({"address": "ip:192.168.2.1"}, "means nothing to a simulated radio"),
    ],
)
def test_a_table_that_would_make_a_library_search_or_be_ignored_is_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        RadioSettings(**keys)
