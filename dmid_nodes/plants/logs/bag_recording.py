"""The messages of a bag, from whichever of its files a recorder has left."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from dmid_nodes.errors import InputError, shortlist
from dmid_nodes.plants.logs.bag_storage import CutError, Topic, Wanted, read_storage

METADATA = "metadata.yaml"
MOST_SPARE_BYTES = 64
# The recording's name, and the file's place in it.
_STORAGE_FILE = re.compile(r"(.*?)(?:_(\d+))?\.(?:mcap|db3)(?:\.zstd)?", re.IGNORECASE)
_IDL_HEADING = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)


class Recording:
    def __init__(self, path: Path) -> None:
        """`path` is a bag's folder, its metadata.yaml, or one storage file."""
        self.topics: set[str] = set()
        """All that were met so far."""
        self.promised: dict[str, int] = {}
        """How many messages metadata.yaml gives each topic."""
        self.notes: list[str] = []
        self.warnings: list[str] = []
        folder = path.parent if path.name == METADATA else path
        self._files = self._files_in(folder) if folder.is_dir() else [path]

    def messages(self, is_wanted: Wanted) -> Iterator[tuple[Topic, int, bytes]]:
        """In the order of writing, each with the time at which it was recorded."""

        def meet(topic: str) -> bool:
            self.topics.add(topic)
            return is_wanted(topic)

        for file in self._files:
            try:
                yield from read_storage(file, meet)
            except CutError:
                remedy = " SQLite's .recover command may save more." * (".db3" in file.suffixes)
                self.warnings.append(
                    f"{file} is cut short or damaged, and was read up to the cut.{remedy}"
                )
            except ImportError:
                raise
            except Exception as error:  # A damaged bag raises errors of every kind.
                raise InputError(
                    f"{file}: cannot read this as a rosbag2 recording: {error}"
                ) from None

    def _files_in(self, folder: Path) -> list[Path]:
        """A killed recorder leaves no metadata.yaml, or one that lacks its last files."""
        found = [it for file in folder.iterdir() if (it := _STORAGE_FILE.fullmatch(file.name))]
        listed = self._read_metadata(folder / METADATA)
        names = {it[1] for it in found if _plain(it[0]) in listed} or {it[1] for it in found}
        if not found:
            raise InputError(f"{folder} is no rosbag2 recording: it holds no .mcap or .db3 file.")
        if not listed and len(names) > 1:
            raise InputError(
                f"{folder} has no usable {METADATA}, and holds several recordings: "
                f"{shortlist(sorted(names))}. Name one file, or give each a folder of its own."
            )
        if not listed:
            self.notes.append(f"{folder} has no usable {METADATA}, so it was read from its files.")
        files: dict[str, Path] = {}
        # A file that is there both plain and compressed was still being compressed.
        for it in sorted(found, key=lambda it: (it[1], int(it[2] or 0), it[0])):
            if it[1] in names:
                files.setdefault(_plain(it[0]), folder / it[0])
        if missing := [it for it in listed if it not in files]:
            self.warnings.append(f"{folder} lacks {shortlist(missing)}, which {METADATA} lists.")
        return list(files.values())

    def _read_metadata(self, path: Path) -> list[str]:
        """Returns the files that it lists."""
        with suppress(OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
            about = yaml.safe_load(path.read_bytes())["rosbag2_bagfile_information"]
            for it in about["topics_with_message_count"]:
                name = it["topic_metadata"]["name"]
                self.promised[name] = self.promised.get(name, 0) + int(it["message_count"])
            return [_plain(Path(it).name) for it in about["relative_file_paths"]]
        return []


def _plain(name: str) -> str:
    return name.removesuffix(".zstd")


def decode(topic: Topic, data: bytes) -> Any:
    """rclpy's serialize_message may leave spare bytes at the end, which rosbags refuses."""
    types = _types_of(topic)
    for spare in range(0, MOST_SPARE_BYTES, 4):
        try:
            return types.deserialize_cdr(data[: len(data) - spare], topic.type)
        except Exception as error:
            if "size mismatch" not in str(error):
                break
    raise InputError(f"{topic.name}: a message is damaged, or is no {topic.type}.")


@lru_cache
def _types_of(topic: Topic) -> Any:
    """From the definition in the bag. Its hash is not checked: rosbags and ROS differ on some."""
    from rosbags.typesys import (
        Stores,
        TypesysError,
        get_types_from_idl,
        get_types_from_msg,
        get_typestore,
    )

    if topic.serialization != "cdr":
        raise InputError(f"{topic.name} is serialised as '{topic.serialization}', not as CDR.")
    types, found = get_typestore(Stores.EMPTY if topic.definition else Stores.LATEST), {}
    try:
        if topic.language == "ros2msg" and topic.definition:
            found = get_types_from_msg(topic.definition, topic.type)
        else:
            for part in filter(str.strip, _IDL_HEADING.split(topic.definition)):
                found |= get_types_from_idl(part)
        types.register(found)
    except TypesysError:
        raise InputError(f"{topic.name}: cannot parse the definition of {topic.type}.") from None
    if topic.type not in types.fielddefs:
        raise InputError(f"{topic.name}: the bag does not define its type, {topic.type}.")
    return types
