"""The reference of the public Python names, from their docstrings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from docstrings import find, one_line

PUBLIC = {
    "dmid_nodes": ["api.run", "api.Run"],
    "dmid_nodes.identification": [
        "identification.solve.identify",
        "identification.solve.Identification",
        "identification.features.Features",
    ],
    "dmid_nodes.files.models": [
        "files.models.load_joint_model",
        "files.joint_model.JointModel",
        "files.joint_model.StateSpace",
        "files.models.load_models",
        "files.models.load_model",
        "files.models.Model",
    ],
    "dmid_nodes.devices": [
        f"devices.device.{it}" for it in ("Device", "Input", "Output", "Sample", "Probe")
    ],
    "dmid_nodes.control": [
        "control.controller.Controller",
        "control.controller.TeamModel",
        "identification.coupling.Coupling",
    ],
    "dmid_nodes.nodes": ["nodes.embedded.AgentNode"],
    "dmid_nodes.errors": ["errors.InputError"],
}
"""By the module that users import from: where each name is defined."""
INTERNAL = {
    "Coupling": {"ripple", "cost_scale", "has_costs", "supply", "tuning", "caps"},
    "Input": {"size"},
    "Device": {"reference_sizes"},
    "JointModel": {"of"},
    "Probe": {"is_blind"},
}
"""Members that have a docstring for maintainers. Those with none are left out anyway."""
MADE_BY_USERS = ("Features", "Device", "Input", "Output", "Controller", "AgentNode")
WIDTH = 100


def page() -> Iterator[str]:
    yield "# Python"
    yield (
        "These names keep working from one release to the next. All others are internal. "
        "[Your own code](../extending.md) and [Models](../models.md) show how they fit together."
    )
    for module, paths in PUBLIC.items():
        yield f"## {module}"
        for it in map(find, paths):
            yield f"### {it.name}"
            if it.is_function or it.name in MADE_BY_USERS:
                yield f"```python\n{_signature(it)}\n```"
            yield from _sections(it.docstring)
            if it.is_class:
                yield from _members(it)


def _signature(it: Any) -> str:
    words, is_keyword_only = [], False
    for own in (own for own in it.parameters if own.name != "self"):
        kind = own.kind.name
        if kind == "keyword_only" and not is_keyword_only:
            words.append("*")
            is_keyword_only = True
        default = "" if own.default is None or kind == "var_keyword" else f"={_value(own.default)}"
        name = f"**{own.name}" if kind == "var_keyword" else own.name
        words.append(name + default.replace("'", '"'))
    result = f" -> {it.returns}" if it.is_function and str(it.returns) != "None" else ""
    if len(line := f"{it.name}({', '.join(words)}){result}") <= WIDTH:
        return line
    return f"{it.name}(\n" + "".join(f"    {word},\n" for word in words) + f"){result}"


def _value(default: Any) -> Any:
    """A constant of the package stands for its value."""
    path = getattr(default, "canonical_path", "")
    return find(path).value if path.startswith("dmid_nodes.") else default


def _sections(docstring: Any) -> Iterator[str]:
    for section in docstring.parsed:
        kind, value = section.kind.name, section.value
        if kind == "text":
            yield value
        elif kind == "parameters":
            yield table("argument", [(f"`{it.name}`", it.description) for it in value])
        elif kind == "raises":
            yield from (f"Raises `{it.annotation}`: {one_line(it.description)}" for it in value)
        elif kind == "examples":
            yield from (f"```pycon\n{text}\n```" for _, text in value)
        else:
            raise ValueError(f"The reference cannot show a section of the kind {kind}.")


def _members(kind: Any) -> Iterator[str]:
    hidden = INTERNAL.get(kind.name, set())
    shown = [
        it for k, it in kind.members.items() if it.docstring and k[0] != "_" and k not in hidden
    ]
    for title, rows in (
        ("attribute", [(f"`{it.name}`", it.docstring.value) for it in shown if it.is_attribute]),
        ("method", [(f"`{_signature(it)}`", it.docstring.value) for it in shown if it.is_function]),
    ):
        if rows:
            yield table(title, rows)


def table(title: str, rows: list[tuple[str, str]]) -> str:
    lines = [(title, "meaning"), ("---", "---"), *rows]
    return "\n".join(
        "| " + " | ".join(one_line(it).replace("|", "\\|") for it in line) + " |" for line in lines
    )
