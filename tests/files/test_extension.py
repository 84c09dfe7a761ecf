"""docs/rfloc.sigmf-ext.md describes exactly the fields of ours that we write."""

import json
import re
from pathlib import Path

from msgspec.structs import fields

from rfloc.files.sigmf.export import export_waveform
from rfloc.files.sigmf.metadata import Capture, Header
from tests.sites import corridor

ROOT = Path(__file__).parents[2]


def page():
    return (ROOT / "docs/rfloc.sigmf-ext.md").read_text("utf-8")


def listed(text):
    return set(re.findall(r"^\| `(rfloc:\w+)`", text, re.MULTILINE))


def test_each_field_is_listed_under_its_object():
    sections = dict(re.findall(r"^## \d (\w+)\n(.*?)(?=^## |\Z)", page(), re.MULTILINE | re.DOTALL))
    for title, kind in (("Global", Header), ("Captures", Capture)):
        names = {field.encode_name for field in fields(kind)}
        assert listed(sections[title]) == {name for name in names if name.startswith("rfloc:")}


def test_no_other_code_names_a_field_that_is_not_listed():
    code = "".join(path.read_text("utf-8") for path in ROOT.glob("rfloc/**/*.py"))
    assert set(re.findall(r"""["'](rfloc:\w+)["']""", code)) == listed(page())


def test_it_has_the_version_that_files_declare(tmp_path):
    meta = json.loads(export_waveform(corridor(), "ue0", tmp_path / "ue0").read_text())
    (declared,) = meta["global"]["core:extensions"]
    assert page().startswith(
        f"# The {declared['name']} extension of SigMF, v{declared['version']}\n"
    )
