"""Forms of dates that a general parser misreads: those of databases, and those a heading gives."""

from __future__ import annotations

import re

from dmid_nodes.files.text import fold

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
# 05MAR2024:00:15:00 from SAS, and 05/Mar/2024:00:15:00 from web servers.
_NAMED_MONTH = re.compile(rf"^(\d\d?)[-/]?({_MONTH})[-/]?(\d{{4}}|\d\d)(?::|\s+|$)", re.IGNORECASE)
# 12.15.00 after a date, from Oracle and Db2.
_DOTTED_TIME = re.compile(
    r"^(\d+[-/.]\w+[-/.]\d+)(?:\s+|[-T])(\d\d?)\.([0-5]\d)\.([0-5]\d)(?![\d:])"
)
_SHORT_DATE = re.compile(r"^(\d\d)([-/.])(\d\d?)\2(\d\d?)(?!\d)")
# With the letters of German, French and Spanish forms, as in TT.MM.JJJJ.
_DAY, _YEAR = "(?:dd?|tt|jj|day)", "(?:yy|yyyy|jj|jjjj|aa|aaaa|year|y)"
_ORDERS = {
    "dmy": (_DAY, "(?:mm?|month)", _YEAR),
    "mdy": ("(?:mm?|month)", _DAY, _YEAR),
    "ymd": ("yy", "mm?", _DAY),
}


def order_in_heading(name: str) -> str:
    """Such as `mdy` for `Date (MM/DD/YYYY)`. Empty unless it gives just one."""
    found = [
        order
        for order, parts in _ORDERS.items()
        if re.search(rf"(?<![a-z]){'[-/._ ]?'.join(parts)}(?![a-z])", fold(name))
    ]
    return found[0] if len(found) == 1 else ""


def in_usual_form(cell: str, order: str) -> str:
    if order == "ymd" and (date := _SHORT_DATE.match(cell)):
        century = 20 if int(date[1]) < 69 else 19
        cell = f"{century}{date[1]}-{date[3]:0>2}-{date[4]:0>2}{cell[date.end() :]}"
    cell = _NAMED_MONTH.sub(r"\1-\2-\3 ", cell).strip()
    return _DOTTED_TIME.sub(r"\1 \2:\3:\4", cell)
