"""The cells of a table: numbers, times and ids, as spreadsheets and people write them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable

from rfloc.base.text import parse_time_ns, quoted

NOTHING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})

_PLAIN = re.compile(r"-?[0-9]{1,20}\.[0-9]+")
_WHOLE = re.compile(r"-?[0-9]{1,20}")
_NUMBER = re.compile(r"([+-]?)([0-9.,]+)(e[+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPING = re.compile(r"(?<=[0-9])[ '\u2019](?=[0-9]{3}(?![0-9]))")
_DATE_LIKE = re.compile(r"[0-9][:/T-][0-9]")
# How spreadsheets save Unix times.
_ROUNDED_TIME = re.compile(r"[0-9][.,][0-9]{1,7}E\+(?:0?9|12|15|18)")
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[=+\-@'#].*|true|false"
    r"|(?=.*[0-9])(?:[0-9 .,:/%$()+\-e]|[ap]m|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?+)++",
    re.IGNORECASE,
)
_SMALL_INTEGER = re.compile(r"0|[1-9][0-9]{0,8}")  # comes back from a spreadsheet as it went in


class NumberColumn:
    """Reads one column's numbers, with a decimal point or a decimal comma.

    A lone mark, as in `1,234`, is the decimal one. If the column also uses the other mark for its
    decimals, the lone one may group thousands instead, and that is refused.

    Args:
        unit: The column's own, which a cell may repeat.
    """

    def __init__(self, unit: str = "") -> None:
        self._unit = unit
        self._decimal: dict[str, str] = {}  # by mark, a cell that uses it for decimals
        self._doubtful: dict[str, str] = {}
        self._settled = False  # on decimal points, so that plain cells can teach nothing new
        self._has_decimals = unit != "mm"  # whole millimetres are usual, and run into thousands

    @property
    def maybe_grouped(self) -> str | None:
        """A cell that was read with decimals, although its mark may well group thousands."""
        return None if self._has_decimals else next(iter(self._doubtful.values()), None)

    def number(self, cell: str) -> float:
        """The cell's value, or NaN for an empty one."""
        if (self._settled and _PLAIN.fullmatch(cell)) or _WHOLE.fullmatch(cell):
            return float(cell)
        text = _GROUPING.sub("", unicodedata.normalize("NFKC", cell)).lower().replace("\u2212", "-")
        if text in NOTHING or text.lstrip("+-") in ("inf", "infinity", "nan"):
            return math.nan
        if match := _NUMBER.fullmatch(text.removesuffix(self._unit).rstrip()):
            sign, digits, exponent = match.groups("")
            try:
                value = float(sign + self._plain(digits) + exponent)
            except ValueError:
                pass
            else:
                self._check_marks()
                return value if math.isfinite(value) else math.nan
        raise ValueError(
            f"{quoted(cell)} is not a number; write it like 12.5, in the heading's unit"
        )

    def _plain(self, digits: str) -> str:
        """The digits without grouping, and with a decimal point."""
        mark, other = ",." if digits.rfind(",") > digits.rfind(".") else ".,"
        if digits.count(mark) > 1:
            mark, other = other, mark
        whole, found, fraction = digits.partition(mark)
        if other in whole and re.fullmatch(rf"[0-9]{{1,3}}(?:[{other}][0-9]{{3}})+", whole):
            whole = whole.replace(other, "")
        elif other in digits:
            raise ValueError
        if found:
            self._decimal.setdefault(mark, digits)
            if _MAYBE_THOUSANDS.fullmatch(digits):
                self._doubtful.setdefault(mark, digits)
            else:
                self._has_decimals = True
        return f"{whole}.{fraction}"

    def _check_marks(self) -> None:
        self._settled = self._has_decimals and list(self._decimal) == ["."]
        if len(self._decimal) == 2 and self._doubtful:
            mark, doubtful = next(iter(self._doubtful.items()))
            other = self._decimal["." if mark == "," else ","]
            raise ValueError(
                f'has both "{doubtful}" and "{other}", so "{mark}" may mark decimals or thousands; '
                "use one decimal mark, and do not group thousands"
            )


def is_date(cell: str) -> bool:
    return bool(_DATE_LIKE.search(cell))


def time_of(cell: str, column: NumberColumn, per_s: float) -> float:
    """Seconds from a count of which `per_s` make one, or Unix time from ISO 8601."""
    if is_date(cell):
        try:
            return parse_time_ns(cell) / 10**9
        except ValueError as error:
            raise ValueError(f"{error}; write that, or seconds") from None
    if _ROUNDED_TIME.fullmatch(cell):
        raise ValueError(
            f"{quoted(cell)} was rounded by a spreadsheet; show all its digits, and save again"
        )
    return column.number(cell) / per_s


def csv_line(cells: Iterable[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue().encode()


def text_cell(text: str) -> str:
    """An id as a cell that a spreadsheet keeps as text: with an apostrophe first, if need be."""
    risky = _NOT_TEXT.fullmatch(text) and not _SMALL_INTEGER.fullmatch(text)
    return f"'{text}" if risky else text


def cell_text(cell: str) -> str:
    """The inverse of `text_cell`."""
    return cell.removeprefix("'")
