"""Finds a class by name: a built-in one, or one that a package registers by entry point."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar

from dmid_nodes.errors import InputError, suggest

T = TypeVar("T")


class Plugins(Generic[T]):
    def __init__(self, group: str, base: type[T], built_in: Mapping[str, type[T]]) -> None:
        self._group, self._base, self._known = group, base, dict(built_in)

    @cached_property
    def _offered(self) -> dict[str, list[EntryPoint]]:
        offered: dict[str, list[EntryPoint]] = {}
        for point in entry_points(group=self._group):
            offered.setdefault(point.name.casefold(), []).append(point)
        return offered

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._known, *self._offered]))

    def __getitem__(self, name: str) -> type[T]:
        return self._known.get(name) or self._load(name)

    @contextmanager
    def offering(self, name: str, kind: type[T]) -> Iterator[None]:
        """A class that no package registers, for as long as one run in this process lasts."""
        self._known[name] = kind
        try:
            yield
        finally:
            del self._known[name]

    def _load(self, name: str) -> type[T]:
        noun = self._base.__name__.lower()
        if not (points := self._offered.get(name)):
            raise InputError(f"no {noun} '{name}' is installed. {suggest(name, self.names)}")
        if len(places := sorted({it.value for it in points})) > 1:
            raise InputError(f"both {places[0]} and {places[1]} are the {noun} '{name}'.")
        try:
            kind = points[0].load()
        except (ImportError, AttributeError) as error:
            raise InputError(f"the {noun} '{name}' cannot be loaded: {error}.") from None
        if not (isinstance(kind, type) and issubclass(kind, self._base)):
            raise InputError(f"{places[0]} is no subclass of {self._base.__name__}.")
        return kind
