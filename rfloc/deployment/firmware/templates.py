"""Find a template and fill in its @NAMES@."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries its own copy of the checkout's firmware/.
FOLDER = _PACKAGE / "files" if (_PACKAGE / "files").is_dir() else _PACKAGE.parents[2] / "firmware"


def fill(name: str, **values: object) -> bytes:
    """Values must be quoted for the file's own language. One pass, so none is read as a name."""
    text = (FOLDER / name).read_text("utf-8")
    return re.sub(r"@([A-Z_]+)@", lambda found: str(values[found[1].lower()]), text).encode()
