"""Time zones as logs write them. The host's own zone and locale play no part."""

from __future__ import annotations

import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

_HOURS = {
    0: "Z UT UTC GMT WET WEZ ZULU",
    1: "CET MEZ MET WEST WESZ BST WAT",
    2: "CEST MESZ MEST EET OEZ SAST CAT",
    3: "EEST OESZ MSK EAT IDT TRT",
    5: "PKT",
    5.75: "NPT",
    7: "ICT WIB",
    8: "AWST HKT SGT PHT MYT WITA",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -2.5: "NDT",
    -3: "ADT BRT ART",
    -3.5: "NST",
    -4: "EDT",
    -5: "EST CDT",
    -6: "MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST",
    -10: "HST",
}
ABBREVIATIONS = {name: hours for hours, names in _HOURS.items() for name in names.split()}
_AMBIGUOUS = {
    "CST": "Chicago, China and Cuba",
    "IST": "India, Ireland and Israel",
    "AST": "the Atlantic and Arabia",
    "GST": "the Gulf and South Georgia",
}
_DATE_WORD = re.compile(
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*"
    r"|st|nd|rd|th|on|h|uhr",
    re.IGNORECASE,
)
_OFFSET = re.compile(
    r"(?<![\w/])(?:(?i:UTC?|GMT)\s?)?([-+])\s?(\d{1,2})(?::?([0-5]\d))?(?::00)?(?![\w/.:-])"
)
_REGION = re.compile(r"[A-Za-z]{2,}(?:/[A-Za-z][\w+-]*)+")


class UnclearZoneError(ValueError):
    """Its text completes the sentence "'<cell>' ..."."""


@lru_cache(maxsize=256)
def split_zone(text: str, assumed: tzinfo | None = None) -> tuple[tzinfo | None, str]:
    """The zone that `text`, which follows a time of day, names; and what else it holds.

    `assumed` stands in for a name that is unknown or ambiguous.
    """
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    region, offset = _REGION.search(text), _OFFSET.search(_REGION.sub(" ", text))
    # With an offset, any words in brackets only spell it out.
    rest = _OFFSET.sub(" ", _REGION.sub(" ", text))
    rest = re.sub(r"[(\[][^\d]*[)\]]" if offset else r"[()\[\]]", " ", rest)
    words = [it for it in re.findall(r"[^\W\d_]+", rest) if not _DATE_WORD.fullmatch(it)]
    rest = re.sub(r"[^\W\d_]+", lambda it: " " if it[0] in words else it[0], rest).strip(" ,")
    if offset:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size), rest
    name = region[0] if region else " ".join(words)
    if not name:
        return None, rest
    if re.search(r"[-+]\d*[.,:]?\d+$", rest) and not re.search(r"\d-\d", rest):
        raise UnclearZoneError("has a zone that is unclear. Write its offset like +01:00.")
    return _named(name, assumed), rest


def _named(name: str, assumed: tzinfo | None) -> tzinfo:
    if name.upper() in ABBREVIATIONS:
        return timezone(timedelta(hours=ABBREVIATIONS[name.upper()]))
    if "/" in name:
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            pass
    if assumed:
        return assumed
    places = _AMBIGUOUS.get(name.upper())
    doubt = f"is used in {places}" if places else "is not known"
    raise UnclearZoneError(
        f"has the zone '{name}', which {doubt}. Write its offset, like +01:00, or, for a log, "
        "set a zone like zone: America/Chicago."
    )


def zone_in_heading(name: str) -> tzinfo | None:
    """As in `Time (UTC)`. There CET often stands for summer time too, so it is not used."""
    found = _REGION.search(name) or re.search(
        r"(?i)(?<![a-z])(utc|gmt)(\s?[-+][\d:]+)?(?![a-z])", name
    )
    try:
        return split_zone(found[0])[0] if found else None
    except ValueError:
        return None
