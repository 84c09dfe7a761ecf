"""Run the `sh` and `python` blocks of every page, in order, in an empty folder."""

import os
import re
import shlex
import shutil
import textwrap
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from PIL import Image
from typer.main import get_command

import rfloc
from rfloc.cli.main import build

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("[a-z]*/README.md")),
]
APP = get_command(build())


def blocks(page, *kinds):
    found = re.findall(r"^( *)```(\w+)\n(.*?)^\1```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(kind, textwrap.dedent(text)) for _, kind, text in found if kind in kinds]


@pytest.fixture
def _own_plots():
    with plt.rc_context():
        yield
    plt.close("all")


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.usefixtures("_own_plots")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")], ids=name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if (page.parent / "example").is_dir():
        shutil.copytree(page.parent / "example", "example")
    names = {}
    for kind, text in blocks(page, "sh", "python"):
        if kind == "python":
            exec(compile(text, name(page), "exec"), names)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "rfloc"
            assert not APP.main(arguments, standalone_mode=False), line
    assert any(tmp_path.iterdir())
    check_pictures(page, tmp_path)


def check_pictures(page, folder):
    """Those that a page both saves and shows. RFLOC_REDRAW=1 renews them."""
    text = page.read_text()
    saved, shown = re.findall(r'savefig\("(.*)"\)', text), re.findall(r"\(images/(.*)\)", text)
    assert saved == shown or page.name != "tutorial.md"
    for picture in set(saved) & set(shown):
        drawn = Image.open(folder / picture).convert("RGB")
        if os.environ.get("RFLOC_REDRAW"):
            small = drawn.quantize(96, Image.Quantize.FASTOCTREE)
            small.save(page.parent / "images" / picture, optimize=True)
        with Image.open(page.parent / "images" / picture) as kept:
            assert kept.size == drawn.size, f"{picture} is out of date; set RFLOC_REDRAW=1"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_commands_that_cannot_run_here_name_real_flags_and_links_lead_somewhere(page):
    for _, text in blocks(page, "console"):
        for line in re.findall(r"(?:^|^\$ |\| )rfloc (.*)", text.replace("\\\n", ""), re.MULTILINE):
            command, words = APP, shlex.split(line, comments=True)
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            flags = {flag for parameter in command.params for flag in parameter.opts}
            assert {word.split("=")[0] for word in words if re.match("--?[a-z]", word)} <= flags, (
                line
            )
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_python_api_is_what_its_page_lists():
    listed = re.findall(r"^\| `(\w+)", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(rfloc.__all__)
    assert all(getattr(rfloc, each).__name__ == each for each in listed)


def test_the_map_of_the_code_has_the_layers_that_are_held_and_names_real_files():
    page, project = (ROOT / "docs/code.md").read_text(), (ROOT / "pyproject.toml").read_text()
    rows = re.findall(r"^\| (`.*?`) \|", page.split("## ")[2], re.MULTILINE)
    layers = tomllib.loads(project)["tool"]["importlinter"]["contracts"][0]["layers"]
    assert [row.replace("`", "").replace(",", " |") for row in rows] == layers
    for path in set(re.findall(r"`(\w+/[\w/.]*)`", page)) - {"fuzz/found/"}:
        assert (ROOT / "rfloc" / path).exists() or (ROOT / path).exists(), path
