"""A .dss file as lines of words, with its variables filled in."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from dmid_nodes.files.text import decode_unicode, read_bytes

MAX_BYTES = 256 * 2**20
_VALUE = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]|/(?!/))+"""
_WORD = re.compile(rf"[\s,]*(?:!.*|//.*|({_VALUE})(?:\s*(=)\s*({_VALUE})?)?|=)")
_VARIABLE = re.compile(r"""(?<![\w@])@[^\s.^,=|/\\"'()\[\]{}]+""")
_BUILDS = re.compile(r"\s*(new\s.*circuit\.|(redir|comp)\w*\s+\S)", re.IGNORECASE)

Word = tuple[str, str]
"""A name, which may be empty, and a value."""


def is_dss_script(path: Path) -> bool:
    """OpenDSS asks for no extension, so under any other name a script is known by its commands."""
    suffix = path.suffix.lower()
    # A bare word is the name of a built-in network.
    if suffix in (".dss", ".json", ".xlsx") or not (
        (suffix or path.parent.name) and path.is_file()
    ):
        return suffix == ".dss"
    return any(_BUILDS.match(line) for _, line in lines_of(path))


def lines_of(path: Path) -> Iterator[tuple[int, str]]:
    data, in_comment = read_bytes(path, MAX_BYTES), False
    text = decode_unicode(path, data) or data.decode("cp1252", "replace")
    for number, line in enumerate(re.split("\r\n?|\n", text), 1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, re.sub("[\0-\x1f\xa0]", " ", re.sub(r"^\s*~", "~ ", line))
        in_comment = in_comment and "*/" not in line


def words_of(line: str) -> list[Word]:
    found = (it.groups() for it in _WORD.finditer(line))
    return [(bare(one), two or "") if sign else ("", one) for one, sign, two in found if one]


def bare(value: str) -> str:
    return value[1:-1].strip() if value[:1] in tuple("\"'([{") else value


def in_full(word: str, names: Sequence[str]) -> str:
    """OpenDSS takes the first name that begins so."""
    word = word.lower()
    return word if word in names else next((it for it in names if word and it.startswith(word)), "")


def filled_in(word: Word, variables: Mapping[str, str]) -> list[Word]:
    """It is split again, so that what a variable holds is checked like any other text."""
    name, value = word
    if "@" not in value:
        return [word]
    text = variables.get(value.lower()) or _VARIABLE.sub(
        lambda it: bare(variables.get(it[0].lower(), it[0])), value
    )
    if bare(text) == text and " " in text:
        text = f'"{text}"'
    return words_of(f'"{name}"={text}' if name else text)
