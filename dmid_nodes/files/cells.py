"""What one cell of a table holds."""

from __future__ import annotations

import re

DASHES = frozenset(["-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"])
MISSING = frozenset(["", "nan", "nat", "na", "n/a", "null", "none", *DASHES])
# #DIV/0!, #NV, #### and Err:502, in any language.
_SPREADSHEET_ERROR = re.compile(r"#+|#[¡¿]?[^\W\d_][^\s#]{0,14}|err:\d+|#+\s?err\w*", re.IGNORECASE)
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{3}})+)"
    body = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+\N{{MINUS SIGN}}]?{body}(?:[eE][-+]?\d+)?", re.ASCII)


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
PLAIN = {
    decimal: str.maketrans({"\N{MINUS SIGN}": "-", decimal: "."} | dict.fromkeys(other + _SPACERS))
    for decimal, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING or (cell[0] in "#eE" and is_error(cell))


def is_error(cell: str) -> bool:
    return _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in PATTERNS.values())
