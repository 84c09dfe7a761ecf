"""The limits on TOML, the change of one value in it, and the names that go into other files."""

import tomllib

import pytest

from rfloc.site import toml
from rfloc.site.load import load_site
from rfloc.study.sweep import parse_axis
from tests.files.common import VERSION_1, refusal

TEXT = (VERSION_1 / "site.toml").read_text()
DOTS = "a." * 20 + "a"
HARD = f'''# {DOTS} isn't a key
a = "{DOTS} \\" keys = 'no' # \\\\"
b = """
{DOTS} = 1 \\""" ""
keys = "no"
"""""
c = \'\'\'
[{DOTS}]\'\'\'
d = [
  [1.5], ["""
{DOTS}"""],
  ["""
{DOTS}"""],
]
e = {{ id = "#", 'KEYS' = """old""" }}
f . keys='old' # keys = "no"
'''


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a." * 2000 + "a = 1", "has over 16 names"),
        (f"[{DOTS}]", "has over 16 names"),
        (f"[[ {DOTS.replace('.', ' . ')} ]]", "has over 16 names"),
        (f"x = {{ y = '''a''', {DOTS} = 1 }}", "has over 16 names"),
        ("'a'.\"#\"." * 10 + "a = 1", "has over 16 names"),
        ("a = " + "1" * 20_000, "has a key or a number that is too long"),
    ],
    ids=range(6),
)
def test_a_limit_is_held_before_parsing(tmp_path, monkeypatch, line, words):
    monkeypatch.delattr(tomllib, "loads")
    (path := tmp_path / "site.toml").write_text(f"version = 1\n{line}\n")
    assert f"site.toml: line 2 {words}" in refusal(load_site, path)


def test_keys_and_tables_are_counted_and_numbers_are_not(monkeypatch):
    monkeypatch.setattr(toml, "MAX_KEYS", 4)
    toml.parse_toml(text := "[a.b]\nc.d = [1.5, 2.5, [3.5]]\n")
    assert "line 3 passes the limit" in refusal(toml.parse_toml, text + "[e]")


def test_a_studys_values_have_the_same_limits(monkeypatch):
    monkeypatch.delattr(tomllib, "loads")
    assert list(parse_axis(f"a={{{DOTS}=1}}")[1]) == [f"{{{DOTS}=1}}"]


def test_strings_and_comments_hold_no_keys():
    wanted = tomllib.loads(HARD)
    assert toml.parse_toml(HARD) == wanted
    wanted["e"]["KEYS"] = wanted["f"]["keys"] = 'n"e\\w'
    changed = toml.with_text(HARD, "keys", 'n"e\\w')
    assert tomllib.loads(changed) == wanted
    assert changed.endswith('# keys = "no"\n')


@pytest.mark.parametrize("name", ["pi\\nUser=root", "pi ", "pi\\u0000", "pi\\u2028b"])
@pytest.mark.parametrize(
    ("key", "lines"),
    [
        ("host", '[[ue]]\nid = "b"\nhost = "NAME"'),
        ("cpu_host", '[network]\ncpu_host = "NAME"'),
        ("port", '[[ue]]\nid = "b"\nradio = {driver="usrp", address="serial=1", port="NAME"}'),
    ],
)
def test_a_name_is_checked_as_an_id_is(tmp_path, key, lines, name):
    (path := tmp_path / "site.toml").write_text(TEXT + lines.replace("NAME", name))
    assert f"{key} 'pi" in (message := refusal(load_site, path))
    assert "control character or an outer space" in message
