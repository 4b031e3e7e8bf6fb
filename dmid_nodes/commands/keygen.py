"""`dmid keygen`: one agent's key, or all the keys of a scenario."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path

import yaml

from dmid_nodes.errors import InputError
from dmid_nodes.files.document import MAX_BYTES, read_document
from dmid_nodes.files.folder import file_stem, write_text
from dmid_nodes.files.keys import create_key, load_key, public_hex
from dmid_nodes.files.text import decode_unicode, read_bytes
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.process import OK, say
from dmid_nodes.scenario.plan import make_plan


def keygen(file: Path) -> int:
    if file.suffix.lower() in (".yaml", ".yml", ".json"):
        _pin_scenario(file)
    else:
        say(f"public_key: {public_hex(create_key(file))}")
    return OK


def _pin_scenario(scenario: Path) -> None:
    """Adds a section `keys` and leaves the rest of the file, comments too, as it is."""
    plan, top = make_plan(KINDS, str(scenario), {}), read_document(scenario, [])
    if not (unpinned := [it.name for it in plan.team.members if not it.public_key]):
        say(f"{scenario} pins every key already.")
        return
    if "keys" in map(str.casefold, top.mapping()) or plan.key_files.keys() & set(unpinned):
        raise InputError(
            f"{scenario} names some keys already. For {unpinned[0]}, run dmid keygen FILE and add "
            "its key and public_key by hand."
        )
    data = read_bytes(scenario, MAX_BYTES)
    text = decode_unicode(scenario, data) or data.decode("cp1252", "replace")
    pins = {}
    for name in unpinned:
        path = scenario.parent / "keys" / f"{file_stem(name)}.key"
        key = load_key(path) if path.exists() else create_key(path)
        pins[name] = {"key": f"keys/{path.name}", "public_key": public_hex(key)}

    assert isinstance(top.node, yaml.MappingNode)
    first = top.node.value[0][0].start_mark
    if top.node.flow_style:
        section = f'"keys": {json.dumps(pins, ensure_ascii=False)}, '
        pinned = text[: first.index] + section + text[first.index :]
    else:
        quoted = partial(json.dumps, ensure_ascii=False)
        lines = ["keys:", *(f"  {quoted(name)}: {quoted(it)}" for name, it in pins.items())]
        newline, end = "\r\n" if "\r\n" in text else "\n", top.node.end_mark.index
        section = "".join(" " * first.column + line + newline for line in lines)
        pinned = text[:end].rstrip("\r\n") + newline + section + text[end:]
    write_text(scenario.resolve(), pinned)
    say(
        f"Pinned {len(pins)} keys in {scenario}. Give every host that file, and from "
        f"{scenario.parent / 'keys'} its own agents' keys alone."
    )
