"""The manual's reference, its scenarios and its examples agree with the code."""

import doctest
import json
import re
import sys
import warnings
from importlib import import_module
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import pytest
import yaml
from support import DMID

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "docs" / "reference"
SCHEMA = json.loads((REFERENCE / "scenario.schema.json").read_text())


def scenarios():
    for path in sorted(ROOT.glob("examples/*/*.yaml")):
        yield pytest.param(path.read_text(), id=f"{path.parent.name}/{path.name}")
    for page in sorted(ROOT.glob("docs/**/*.md")):
        for text in re.findall(r"^```yaml\n(.*?)^```", page.read_text(), re.M | re.S):
            if "version:" in text:
                yield pytest.param(text, id=page.name)


def test_the_reference_is_what_the_code_gives(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "tools")
    import reference

    kept = {it.name: it.read_text() for it in REFERENCE.iterdir()}
    assert kept == reference.files(), "run make reference"


def test_each_public_name_is_where_the_reference_says(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "tools")
    from python_reference import PUBLIC

    for module, paths in PUBLIC.items():
        for name in (it.rpartition(".")[2] for it in paths):
            assert getattr(import_module(module), name).__name__ == name


@pytest.mark.parametrize("text", scenarios())
def test_the_schema_takes_every_scenario_that_is_shown(text):
    jsonschema.validate(yaml.safe_load(text), SCHEMA)


@pytest.mark.parametrize(
    "rest",
    [
        "plant: {kind: gird}",
        "plant: {kind: grid}",
        "plant: {kind: grid, network: ieee37, perod: 2}",
        "plant: {kind: grid, network: ieee37, chargers: [{bus: 5, kw: 11}]}",
        "plant: {kind: robots}\nconditions: {faults: [{kind: stuk}]}",
        "plant: {kind: robots}\ngraph: rign",
        "plant: {kind: robots}\nduration: 1.5",
        "plant: {kind: statespace}",
        "plant: {kind: logs}\nagents: {a: {inputs: [u]}}",
        "plant: {kind: external}\nagents: {a: {inverter: {kva: 5, kvar: [1]}}}",
        "plant: {kind: robots}\nirradiance: cloudy",
        "plant: {kind: robots}\nrobots: 2",
        "plant: {kind: external}\nagents: {a: {sunspec: {port: 502}}}",
        "plant: {kind: external}\nagents: {a: {inverter: {kw_max: 5}}}",
        "plant: {kind: external}\nagents: {a: {inputs: {u: {range: [1]}}}}",
    ],
)
def test_the_schema_refuses_mistakes(rest):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(f"version: 2\n{rest}"), SCHEMA)


def test_the_examples_of_the_python_reference_give_what_they_show(tmp_path, monkeypatch):
    """All but that of AgentNode, which needs a team. test_extension.py has one."""
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```pycon\n(.*?)^```", (REFERENCE / "python.md").read_text(), re.M | re.S)
    text = "".join(it for it in blocks if "AgentNode" not in it)
    with warnings.catch_warnings(action="ignore"):
        test = doctest.DocTestParser().get_doctest(text, {}, "python.md", None, 0)
        failed, tried = doctest.DocTestRunner(verbose=False).run(test, out=sys.stdout.write)
    assert not failed and tried > 20


def test_the_version_is_that_of_package_xml(spawn):
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert spawn(*DMID, "--version").finish().strip() == f"dmid_nodes {version}"
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == version
    assert re.search("^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == version
