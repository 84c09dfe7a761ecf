"""Read a site file: its text, its TOML, its version, and then its keys."""

import re
import tomllib
from pathlib import Path

from rfloc.base.arguments import path_of
from rfloc.base.errors import RflocError
from rfloc.base.text import quoted, read_text
from rfloc.model.parameters import SITE_KEYS, Parameters
from rfloc.site.convert import convert
from rfloc.site.schema import SITE_VERSION, Area, Site
from rfloc.site.toml import parse_toml
from rfloc.site.wording import shown

MAX_SITE_CHARS = 2_000_000  # 1024 APs and as many UEs, each with a radio, take a quarter of it
_LOOKED_AT = 1000  # characters of a line or a value: more than any message shows

# What a line that TOML refuses may look like, and the remedy. The first that matches is given.
_SLIPS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", "use straight quotation marks"),
    (r"[\u00a0\u200b\u202f]", "replace the invisible special space with a plain one"),
    (r"[\u2212\u2013]", "use a plain - as the minus sign"),
    (r"^[^=#\[]*:", "write key = value"),
    (r"^[^=\[]*$|^\s*(;|//)", "start a title or a comment with #"),
    (r"\[.*;.*\]", "separate values with commas, and write decimals with a point"),
    (r"=\s*[+-]?\d+,\d", "write decimals with a point, and do not group thousands"),
    (r'".*\\', "write a path with forward slashes, or in 'single quotes'"),
    (r"=\s*[+-]?[\d.]+ ?[A-Za-df-z°]", "leave out the unit, which is in the key's name"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "write a digit on each side of a decimal point"),
    (r"=\s*(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(?!true|false)[A-Za-z]", "put text in quotation marks"),
)

_PASSWORD_KEY = re.compile(r"\s*(pass(word|wd)?|pwd?)\s*", re.IGNORECASE)
_LOGIN_IN_URL = re.compile(r"://.*@", re.DOTALL)
_MAY_HOLD_PASSWORD = re.compile(r"pass|pw|[:/].*@", re.IGNORECASE)


def load_site(path: str | Path) -> Site:
    """Read and check a site file. Paths in it become absolute, from the file's own folder."""
    text = read_text(path_of("path", path, "give the site file's path"), MAX_SITE_CHARS)
    try:
        table = parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        raise RflocError(f"{path}: {_explain(str(error), text)}") from None
    except RflocError as error:
        raise RflocError(f"{path}: {error}") from None
    except (RecursionError, ValueError):
        raise RflocError(f"{path}: a value is nested too deeply or too long; shorten it") from None
    version = next((value for key, value in table.items() if key.lower() == "version"), None)
    if isinstance(version, int | float) and version > SITE_VERSION:
        raise RflocError(
            f"{path} is a site file of version {shown(version)}, but this rfloc knows "
            f"{SITE_VERSION} at most; upgrade rfloc"
        )
    try:
        _check_model_keys(table)
        _check_no_password(table)
        return convert(table, Site, Path(path).absolute().parent)
    except RflocError as error:
        raise RflocError(f"{path}: {error}") from None


def _check_model_keys(table: dict[str, object]) -> None:
    """A site file must open in every later release, so it cannot hold what a release may change."""
    model = next((value for key, value in table.items() if key.strip().lower() == "model"), None)
    for key in model if isinstance(model, dict) else ():
        if (name := key.strip().lower()) in Parameters.__struct_fields__ and name not in SITE_KEYS:
            raise RflocError(
                f"model: {name} does not describe a site, as {', '.join(SITE_KEYS)} do; remove it, "
                f"and try it in a study, with --vary model.{name}=VALUE,VALUE"
            )


def _check_no_password(table: dict[str, object]) -> None:
    """Every host gets the site file. This comes before any message that would show a value."""
    for mqtt in (value for key, value in table.items() if key.strip().lower() == "mqtt"):
        for key, value in mqtt.items() if isinstance(mqtt, dict) else [("broker", mqtt)]:
            if _PASSWORD_KEY.fullmatch(key) or _LOGIN_IN_URL.search(str(value)[:_LOOKED_AT]):
                raise RflocError(
                    "mqtt: a password must not stand in the site file, nor a login in the "
                    "broker's address; give username, put the password in a file of its own, "
                    "and name that in password_file"
                )


def typed_area(text: str) -> Area:
    """A floor from corners typed as `0,0 20,0 20,15`, or as `outline_m` has them."""
    corners = re.split(
        r"[\s;]+", re.sub(r"\s*,\s*", ",", re.sub(r"[])]\s*,|[][()]", " ", text)).strip("; \t\n")
    )
    if wrong := [corner for corner in corners if corner.count(",") != 1]:
        raise RflocError(
            f"--outline: {quoted(wrong[0])} is no corner; write each as x,y with points for "
            'decimals, as in "0,0 20,0 20,7.5"'
        )
    try:
        return convert({"outline_m": [corner.split(",") for corner in corners]}, Area, Path())
    except RflocError as error:
        raise RflocError(f"--outline: {str(error).removeprefix('outline_m: ')}") from None


def _explain(message: str, text: str) -> str:
    """tomllib's message, with the line itself and a guess at the slip."""
    cause, _, place = message.partition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip(" \t")
    if cause.startswith("Cannot"):
        remedy = "give each key once, and start each node with double brackets, as in [[ap]]"
    else:
        slips = (remedy for pattern, remedy in _SLIPS if re.search(pattern, line[:200]))
        remedy = next(slips, "mend it, or the line before")
    if _MAY_HOLD_PASSWORD.search(line[:_LOOKED_AT]):
        line = re.split(r"[\s=:]", line)[0] + " ..."
    return f"line {number}, {quoted(line)}, is not valid TOML ({cause[:100].lower()}); {remedy}"
