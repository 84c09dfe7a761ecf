"""Site files: what `rfloc init` writes, what people make of it, and what they are told."""

import math
import re
import tomllib
from itertools import pairwise

import msgspec
import pytest

from rfloc.base.errors import RflocError
from rfloc.deployment.firmware.subnets import usb_addresses
from rfloc.site.load import load_site
from rfloc.site.profiles import PROFILES
from rfloc.site.schema import Site
from rfloc.site.template import site_text
from tests.files.common import ROOT, refusal, rfloc
from tests.sites import corridor

TEXT = """\
[area]
x_m = [0.0, 30.0]
y_m = [0.0, 10.0]

[clock]
mode = "free"

[[ap]]
id = "Büro"
position_m = [0.0, 0.0, 3.0]
antennas = 2

[[ue]]
id = "ue0"
height_m = 1.5
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "site.toml").write_bytes(text.encode(encoding))
        return load_site(tmp_path / "site.toml")

    return load


def test_init_writes_stripes_where_it_is_told_to(tmp_path):
    path = tmp_path / "site.toml"
    assert "--profile stripe" in refusal(rfloc, "init", path, "--height", "2.2")
    rfloc("init", path, "--profile", "stripe", "--height", "2.2", "--walls", "north")
    site = load_site(path)
    assert (site.area.x_m, site.clock.coherent) == ((0, 40), True)
    assert {(*ap.position_m[1:], ap.facing_deg) for ap in site.aps} == {(2.95, 2.2, 270)}


@pytest.mark.parametrize("profile", [name for name in PROFILES if not PROFILES[name].stripes])
def test_init_writes_the_monographs_corridor(tmp_path, profile):
    rfloc("init", tmp_path / "site.toml", "--profile", profile)
    site = load_site(tmp_path / "site.toml")
    assert site == corridor(profile, simulation=site.simulation)
    assert site == msgspec.convert(tomllib.loads(site_text(profile)), Site)
    assert (site.simulation.noise_dbm_per_hz == -127) == (profile == "thesis")
    assert "--force" in refusal(rfloc, "init", tmp_path / "site.toml")


@pytest.mark.parametrize("profile", ["pluto", "b210", "usrp", "usrp-one-link", "stripe"])
def test_the_commented_radio_lines_are_valid_and_differ(load, profile):
    site = load(site_text(profile).replace("# radio =", "radio ="))
    assert all(node.radio.is_hardware for node in site.nodes)
    assert len({node.radio.address for node in site.nodes}) == len(site.nodes)


@pytest.mark.parametrize("length_m", [30, 5110])
def test_the_firmware_keeps_the_plutos_addresses(load, length_m):
    site = load(site_text("pluto", length_m).replace("# radio =", "radio ="))
    kept = {id: f"ip:{address}" for id, address in usb_addresses(site, site.nodes).items()}
    assert kept == {node.id: node.radio.address for node in site.nodes}
    assert kept["ap0"] == "ip:192.168.3.1"


@pytest.mark.parametrize("length_m", [1, 12.3, 31, 200, 5110])
def test_any_corridor_has_aps_and_a_beacon_within_reach(load, length_m):
    site = load(site_text("pluto", length_m, 3))
    along_m = sorted({ap.position_m[0] for ap in site.aps})
    assert (along_m[0], along_m[-1]) == (0, length_m)
    assert max(b - a for a, b in pairwise(along_m)) <= 10.001
    assert all(min(abs(x_m - b.position_m[0]) for b in site.beacons) <= 15.001 for x_m in along_m)


@pytest.mark.parametrize("arguments", [("plutto",), ("pluto", 0), ("pluto", 9, math.nan)])
def test_init_refuses_nonsense(arguments):
    assert re.search('did you mean "pluto"|give 1 to', refusal(site_text, *arguments))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding_and_line_end(load, encoding):
    assert load(TEXT.replace("\n", "\r\n"), encoding) == load(TEXT)


def test_letter_case_and_spelling_of_numbers_do_not_matter(load):
    text = TEXT.replace("[clock]\nmode", "[Clock]\nMODE").replace("free", "Free")
    assert load(text.replace("= 2", "= 2.0").replace("1.5", '"1.5"')) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("antennas", "antenas", 'ap "Büro": unknown key "antenas"; did you mean "antennas"?'),
        ("height_m", "height", 'ue "ue0": unknown key "height"; did you mean "height_m"?'),
        ("[clock]", "[clokc]", 'unknown key "clokc"; did you mean "clock"?'),
        ("mode =", "carrier_hz = 1e9\nmode =", '"carrier_hz"; it belongs in [signal]'),
        ("= 2", '= 2\nradio = { drver = "usrp" }', 'ap "Büro": radio: unknown key "drver"'),
        (
            "= 2",
            "= 65",
            'ap "Büro": antennas: 65 does not fit; give a whole number from 1 up to 64',
        ),
        ("= 2", "= true", "antennas: true does not fit"),
        ("= 2", "= 2\nANTENNAS = 2", "antennas is there twice"),
        ("1.5", "nan", "height_m: nan does not fit"),
        ("1.5", "9" * 400, "so long a number"),
        ("free", "fre", 'clock.mode: "fre" is not known; did you mean "free"?'),
        ("0.0, 0.0, 3.0", "0,0, 0,0, 3,0", "give 3 values in [brackets], with points for decimals"),
        ('id = "ue0"', "", "ue number 1: id is missing"),
        ('"ue0"', "7", "give text of 1 to 64 characters in quotation marks"),
        ('"ue0"', '"BÜRO"', "two nodes have the id"),
        ("[[ap]]", "[ap]", "each headed [[ap]]"),
        ("0.0, 30.0", "30.0, 0.0", "area: x_m = [30, 0] is empty"),
        ("1.5", "1,5", 'line 15, "height_m = 1,5", is not valid TOML'),
        ("1.5", "1,5", "write decimals with a point"),
        ("1.5", "1.5 m", "leave out the unit"),
        ('"free"', "\u201cfree\u201d", "straight quotation marks"),
        ('"free"', "free", "put text in quotation marks"),
        ("[area]", "Corridor B\n[area]", "start a title or a comment with #"),
        ("[area]", "version = 2\nnew = 1\n[area]", "version 2, but this rfloc knows 1"),
        pytest.param("1.5", "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("1.5", "1.5 #" + "x" * 2_000_000, "over the limit", id="large"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_remedy(load, old, new, words):
    message = refusal(load, TEXT.replace(old, new, 1))
    assert "site.toml" in message
    assert words in message


def test_paths_start_at_the_site_files_folder(load, tmp_path):
    text = (
        TEXT.replace("[area]", '[area]\nimage = "plans/floor.png"') + '[network]\nkeys = "keys"\n'
    )
    site = load(text + '[simulation]\nchannel = "imported"\npaths_file = "/data/paths.npz"')
    assert site.area.image == str(tmp_path / "plans" / "floor.png")
    assert site.network.keys == str(tmp_path / "keys")
    assert site.simulation.paths_file == "/data/paths.npz"


def test_the_manual_names_every_key():
    manual = (ROOT / "docs" / "site-file.md").read_text()
    site = corridor()
    for section in (site.area, site.signal, site.clock, site.aps[0], site.ues[0], site.beacons[0]):
        assert [key for key in section.__struct_fields__ if f"`{key}`" not in manual] == []


def test_a_site_file_sets_the_parameters_that_describe_a_site_and_no_others(tmp_path):
    path = tmp_path / "site.toml"
    text = '[area]\nx_m = [0, 9]\ny_m = [0, 9]\n[[ap]]\nid = "a"\nposition_m = [0, 0, 3]\n[model]\n'
    path.write_text(text + "Speed_m_per_s = 20\necho_decays_m = [3, 9]")
    model = load_site(path).model
    assert (model.speed_m_per_s, model.echo_decays_m, model.blocked_share) == (20, (3, 9), 0.1)
    for line, said in {
        "freedom = 5": r"freedom does not describe a site.*--vary model\.freedom=",
        "speed_m_per_s = 0": "model.speed_m_per_s: 0 does not fit; give a number from 0.01",
        "echo_decays_m = 6": "model.echo_decays_m: 6 does not fit; give 1 to 12 values",
    }.items():
        path.write_text(text + line)
        with pytest.raises(RflocError, match=said):
            load_site(path)
