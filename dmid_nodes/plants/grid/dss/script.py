"""Runs those lines of a .dss script that build its circuit, and no others.

A script can also start programs, load libraries and write files. So the engine never opens one
itself: each command and property is resolved here, from its abbreviation or its variable too,
and then passed on.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import opendssdirect

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.plants.grid.dss.words import Word, bare, filled_in, in_full, lines_of, words_of

MOST_FILES = 20_000
_BUILDING = {
    "allocateloads", "buildy", "calcvoltagebases", "clear", "close", "disable", "enable", "init",
    "interpolate", "makebuslist", "makeposseq", "open", "reconductor", "remove", "reprocessbuses",
    "setbusxy", "setkvbase", "setloadandgenkv",
}  # fmt: skip
_OPTIONS = {
    "%growth", "algorithm", "allocationfactors", "allowduplicates", "basefrequency", "cfactors",
    "cktmodel", "controlmode", "defaultbasefrequency", "earthmodel", "frequency", "genmult",
    "loadmodel", "loadmult", "longlinecorrection", "maxcontroliter", "maxiterations",
    "neglectloady", "numallociterations", "voltagebases", "year",
}  # fmt: skip
_LIBRARIES = ("usermodel", "shaftmodel", "dynadll")
_SWITCHES = ("swtcontrol", "fuse", "relay", "recloser")
# They would fight the agents, or trip the feeder.
_LEFT_OUT = ("invcontrol", "expcontrol", "fuse", "relay", "recloser")
_FILE_IN_AN_ARRAY = re.compile(r"""^(.\s*\w*file\s*=\s*)("[^"]*"|'[^']*'|[^\s,)\]}"']+)""", re.I)

Engine = Any


def new_engine() -> Engine:
    engine = opendssdirect.NewContext()
    for allow in ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"):
        getattr(engine.Basic, allow)(False)
    return engine


def leave_out_controls(engine: Engine) -> list[str]:
    """Returns their names."""
    names = engine.Circuit.AllElementNames() if engine.Basic.NumCircuits() else []
    found = [it for it in names if it.partition(".")[0].lower() in _LEFT_OUT]
    for name in found:
        engine(f'disable "{name}"')
    return found


class Script:
    def __init__(self, engine: Engine) -> None:
        self._engine, executive = engine, engine.Executive
        self._commands = [executive.Command(k + 1).lower() for k in range(executive.NumCommands())]
        self._options = [executive.Option(k + 1).lower() for k in range(executive.NumOptions())]
        self._skipped: dict[str, None] = {}
        self._open: list[Path] = []
        self._variables: dict[str, str] = {}
        self._folder, self._files = Path(), 0
        self._element = self._kind = ""
        """What a line means where it names no element, or no class."""

    @property
    def notes(self) -> list[str]:
        return [f"Skipped in the .dss files: {shortlist(self._skipped)}."] if self._skipped else []

    def run(self, path: Path) -> None:
        self._files += 1
        if path.resolve() in self._open or self._files > MOST_FILES:
            raise InputError(f"{path.name} redirects to itself, or to too many files.")
        self._open.append(path.resolve())
        self._folder = path.parent
        for number, line in lines_of(path):
            try:
                self._obey(words_of(line))
            except (InputError, opendssdirect.DSSException) as error:
                text = " ".join(str(error).split())
                is_placed = re.match(r".*?, line \d+: ", text) and isinstance(error, InputError)
                raise InputError(text if is_placed else f"{path}, line {number}: {text}") from None
        self._open.pop()

    def _obey(self, words: list[Word]) -> None:
        if not words:
            return
        if not words[0][0] and in_full(words[0][1], self._commands) == "var":
            for name, value in words[1:]:
                for _, text in filled_in(("", value), self._variables)[:1] if name else ():
                    self._variables[name.lower()] = text
        elif words := [it for word in words for it in filled_in(word, self._variables)]:
            self._command(words)

    def _command(self, words: list[Word]) -> None:
        (name, value), *rest = words
        if name:
            element, _, key = name.rpartition(".")
            self._edit("edit", element or self._element, [(key, value), *rest])
            return
        if not (verb := in_full(value, self._commands)):
            raise InputError(f"'{value}' is no OpenDSS command.")
        first = bare(rest[0][1]) if rest else ""
        if verb in ("new", "edit", "batchedit", "select"):
            self._edit("edit" if verb == "select" else verb, first, rest[1:] * (verb != "select"))
        elif verb in ("~", "m", "more"):
            self._edit("edit", self._element, rest)
        elif verb in ("redirect", "compile"):
            before = self._folder
            self.run(self._find(first))
            self._folder = before if verb == "redirect" else self._folder
        elif verb in ("set", "solve"):
            self._set(rest)
            if verb == "solve":
                leave_out_controls(self._engine)
                with suppress(opendssdirect.DSSException):
                    self._engine("solve")
        elif verb == "?" and first.count(".") > 1:
            self._select(first.rpartition(".")[0])
        elif verb == "cd":
            self._set([("datapath", first)])
        elif verb in ("buscoords", "latlongcoords"):
            try:
                self._engine(f'{verb} "{self._find(first)}"')
            except (InputError, opendssdirect.DSSException):
                self._skipped[f"the coordinates in {first}"] = None
        elif verb in _BUILDING or verb == "clearall":
            if verb == "allocateloads":
                leave_out_controls(self._engine)
            self._send(verb.replace("clearall", "clear"), rest)
            if verb in ("open", "close", "enable", "disable") and "*" not in first:
                self._select(first)
        else:
            self._skipped[verb] = None

    def _set(self, words: Sequence[Word]) -> None:
        for name, value in words:
            option = in_full(name, self._options) or name or value
            if option in _OPTIONS:
                self._send("set", [(option, value)])
            elif option in ("object", "element"):
                self._edit("edit", bare(value), [])
            elif option in ("class", "type"):
                self._kind = bare(value)
            elif option == "datapath":
                with suppress(InputError):
                    self._folder = self._find(bare(value))
            elif option not in ("tolerance", "mode") or not value.lower().startswith(
                ("1", "0", "sn")
            ):
                self._skipped[f"set {option}"] = None

    def _select(self, element: str) -> None:
        self._element = element if "." in element else f"{self._kind}.{element}"
        self._kind = self._element.partition(".")[0]

    def _edit(self, verb: str, element: str, words: Sequence[Word]) -> None:
        if "." not in element:
            element = f"{self._kind}.{element}"
        kind = element.partition(".")[0].lower()
        is_circuit = kind == "circuit"
        properties, place, kept = _properties("vsource" if is_circuit else kind), -1, []
        for name, value in words:
            if name and not (key := in_full(name, properties)):
                raise InputError(f"{kind} has no property '{name}'.")
            if (place := properties.index(key) if name else place + 1) >= len(properties):
                raise InputError(f"{element} is given more values than it has properties.")
            if (key := properties[place]) in _LIBRARIES and bare(value).lower() not in (
                "",
                "none",
            ):
                raise InputError(f"{element} has a {key}. That is a program, and is not run.")
            if key != "debugtrace" and (key != "action" or kind in _SWITCHES):
                kept.append((key, self._with_path(key, value)))
        self._send(f'{verb} "{element}"', kept)
        self._select("vsource.source" if is_circuit else element)

    def _with_path(self, key: str, value: str) -> str:
        if key.endswith("file"):
            return f'"{self._find(bare(value))}"'
        if found := _FILE_IN_AN_ARRAY.match(value):
            return f'[{found[1][1:]}"{self._find(bare(found[2]))}"{value[found.end() : -1]}]'
        return value

    def _send(self, start: str, words: Sequence[Word]) -> None:
        texts = (f"{name}={value or '()'}" if name else value for name, value in words)
        self._engine.Text.Command(" ".join([start, *texts]))

    def _find(self, name: str) -> Path:
        """As Windows would. A path from another computer is sought by its end."""
        parts = [it for it in re.split(r"[\\/]", name) if it]
        is_absolute = re.match(r"[A-Za-z]:|[\\/]", name)
        tries = [(self._folder, parts[k:]) for k in range(len(parts) if is_absolute else 1)]
        for path, rest in [(Path("/"), parts)] * name.startswith("/") + tries:
            for part in rest:
                wanted = (part.casefold(), f"{part.casefold()}.dss")
                if not (path / part).exists() and path.is_dir():
                    found = sorted(it.name for it in path.iterdir() if it.name.casefold() in wanted)
                    part = found[0] if found else part
                path /= part
            if rest and path.exists():
                return path.absolute()
        raise InputError(f"there is no file '{name}' in {self._folder}.")


@cache
def _properties(kind: str) -> list[str]:
    engine = new_engine()
    if kind not in map(str.lower, engine.Basic.Classes()):
        raise InputError(f"OpenDSS has no class of element '{kind}'.")
    engine("new circuit.blank")
    with suppress(opendssdirect.DSSException):
        engine(f"new {kind}.blank")
    return [name.lower() for name in engine.Element.AllPropertyNames()]
