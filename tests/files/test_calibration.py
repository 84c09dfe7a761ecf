import json
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.files.calibration import load_calibration, parse_calibration
from rfloc.pipeline.ap import ApPipeline
from rfloc.records.snapshot import Snapshot
from rfloc.site.arrays import Array
from rfloc.site.load import load_site
from rfloc.site.schema import Ap, Clock, Ue
from tests.installation import Installation, calibration_of
from tests.sites import corridor

SAMPLE = Path(__file__).parents[1] / "samples" / "calibration-1"
FILE, SITE = SAMPLE / "calibration.json", load_site(SAMPLE / "site.toml")


def test_version_1_opens_whole_and_still_locates(tmp_path):
    calibration = load_calibration(FILE, SITE)
    stored, added = json.loads(FILE.read_text()), {"growth_m": 0, "late_m": 0, "filter": []}
    added["placing"] = None
    stored |= {
        "version": 3,
        "only_places": False,
        "aps": {ap: own | added for ap, own in stored["aps"].items()},
    }
    assert json.loads(msgspec.json.encode(calibration)) == stored
    assert np.median(Installation(SITE, calibration).errors_m(10)) < 0.4
    calibration.save(tmp_path / "again.json")
    assert load_calibration(tmp_path / "again.json", SITE) == calibration
    with pytest.raises(RflocError, match="already exists"):
        calibration.save(tmp_path / "again.json")


def test_version_2_opens_whole_and_still_locates():
    file = SAMPLE.with_name("calibration-2") / "calibration.json"
    calibration, stored = load_calibration(file, SITE), json.loads(file.read_text())
    read = json.loads(msgspec.json.encode(calibration))
    assert all(own.items() <= read["aps"][ap].items() for ap, own in stored["aps"].items())
    assert stored["version"] == 2
    assert all(own.filter for own in calibration.aps.values())
    in_use = replace(SITE, simulation=replace(SITE.simulation, in_use=True))
    assert np.median(Installation(in_use, calibration).errors_m(10)) < 1


def first_ap(**changes):
    return {"aps": (replace(SITE.aps[0], **changes), *SITE.aps[1:])}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"signal": replace(SITE.signal, carrier_hz=2.4e9)}, "signal with carrier_hz = 5800000000"),
        ({"clock": Clock("aps")}, 'clock with mode = "free"'),
        (first_ap(position_m=(0.0, 0.5, 2.8)), r'"south-west" with position_m = \[0.0,0.0,2.8\]'),
        (first_ap(spacing_m=0.05), '"south-west" with its antennas at elements_m'),
        (
            {"beacons": (replace(SITE.beacons[0], position_m=(1, 1, 1)),)},
            '"beacon0" with position_m',
        ),
        ({"aps": (*SITE.aps, Ap(id="new", position_m=(1, 1, 1)))}, 'before the site had ap "new"'),
    ],
)
def test_another_geometry_or_tuning_is_refused_by_name(changes, named):
    with pytest.raises(RflocError, match=named):
        load_calibration(FILE, replace(SITE, **changes))


def test_ues_may_be_added_and_aps_removed():
    site = replace(SITE, ues=(*SITE.ues, Ue(id="ue1")), aps=SITE.aps[1:])
    assert load_calibration(FILE, site) == load_calibration(FILE, SITE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_opens_as_an_editor_saves_it(tmp_path, encoding):
    (tmp_path / "c.json").write_text(FILE.read_text(), encoding, newline="\r\n")
    assert load_calibration(tmp_path / "c.json", SITE) == load_calibration(FILE, SITE)


def test_a_newer_version_or_another_file_is_refused(tmp_path):
    (tmp_path / "c.json").write_text('{"version": 4}')
    with pytest.raises(RflocError, match="version 4 is newer"):
        load_calibration(tmp_path / "c.json", SITE)
    with pytest.raises(RflocError, match="not a whole calibration"):
        load_calibration(SAMPLE / "site.toml", SITE)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.data(), st.sampled_from([None, [], {}, "x", -1, 0, 1e300, 9]))
def test_a_damaged_file_is_refused_or_else_usable(tmp_path_factory, data, value):
    content = json.loads(FILE.read_text())
    holder, key = content["aps"], "south"
    while isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 4)):
        holder = holder[key]
        key = data.draw(
            st.sampled_from([*holder] if isinstance(holder, dict) else range(len(holder)))
        )
    holder[key] = value
    (path := tmp_path_factory.getbasetemp() / "damaged.json").write_text(json.dumps(content))
    try:
        pipeline = ApPipeline(SITE, "south", load_calibration(path, SITE))
    except RflocError as error:
        assert str(path) in str(error)  # noqa: PT017
    else:
        assert pipeline.process(Snapshot(np.zeros((2, 16384), complex), 0)).calibrated


@pytest.mark.parametrize(("hours", "warned"), [(23, False), (25, True)])
def test_an_old_calibration_that_no_beacon_holds_is_warned_of(hours, warned):
    calibration = calibration_of(site := corridor(mode="shared"))
    snapshot = Snapshot(
        np.zeros((2, 4608), complex), int((calibration.made_s + 3600 * hours) * 1e9), 0
    )
    trouble = ApPipeline(site, "ap0", calibration).process(snapshot).trouble
    assert bool(trouble and "over a day old" in trouble.cause) == warned


def test_a_calibration_that_lacks_the_beacon_is_blamed_and_not_the_beacon():
    calibration = load_calibration(FILE, SITE)
    aps = calibration.aps | {"south": replace(calibration.aps["south"], beacons={})}
    pipeline = ApPipeline(SITE, "south", replace(calibration, aps=aps))
    trouble = pipeline.process(Snapshot(np.zeros((2, 16384), complex), 0)).trouble
    assert trouble.cause == "its calibration holds no beacon's channel"


def test_an_ap_of_release_0_2_is_handed_just_what_that_release_stored():
    file = SAMPLE.with_name("calibration-2") / "calibration.json"
    stored, ap = json.loads(file.read_text()), SITE.aps[0].id
    part = json.loads(load_calibration(file, SITE).part_for(SITE, ap))
    assert (part["version"], part.keys()) == (2, stored.keys())
    assert part["aps"][ap].keys() - stored["aps"][ap].keys() <= {"growth_m", "late_m", "filter"}


def test_version_3_opens_whole_and_each_stripe_is_handed_its_arrays():
    folder = SAMPLE.with_name("calibration-3")
    site = load_site(folder / "site.toml")
    calibration = load_calibration(folder / "calibration.json", site)
    stored = json.loads((folder / "calibration.json").read_text())
    assert json.loads(calibration.content()) == stored
    part = parse_calibration(calibration.part_for(site, "ap1"), "the part")
    assert [*part.aps] == ["ap1/0", "ap1/1", "ap1/2", "ap1/3"]
    assert np.median(Installation(site, calibration).errors_m(10)) < 0.7


def test_an_earlier_calibration_of_antennas_far_apart_serves_each_as_an_array(monkeypatch):
    aps = tuple(replace(ap, antennas=2, elements_m=(-0.4, 0.4)) for ap in SITE.aps)
    site = replace(SITE, aps=aps)
    with monkeypatch.context() as patch:  # as release 0.2 saw it
        patch.setattr("rfloc.site.arrays._arrays", lambda ap, _: (Array(ap, ap.id, (0, 1)),))
        calibration = calibration_of(site)
    assert calibration.aps.keys() == {ap.id for ap in aps}
    running = Installation(site, calibration)
    assert np.median(running.errors_m(10)) < 0.7
    assert len(running.cpu.heard[0].links) > len(aps)
