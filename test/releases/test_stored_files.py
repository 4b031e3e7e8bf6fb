"""Files of each format version still open. Add to stored/; never change what is there."""

from pathlib import Path

import numpy as np

from dmid_nodes.files.agent_files import AgentFiles
from dmid_nodes.files.folder import Folder
from dmid_nodes.files.models import load_models
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.scenario.description import describe

VERSION_1 = Path(__file__).parents[1] / "stored" / "v1"


def test_models():
    models = load_models(VERSION_1)
    assert models["north"].inputs == ["p", "=q"]
    assert models["north"].outputs == ["north/v", "=south/v"]
    assert np.array_equal(models["north"].matrix, [[0.5, -1e-7], [np.nan] * 2], equal_nan=True)
    assert models["=south"].matrix.shape == (2, 0)


def test_scenario():
    description = describe(KINDS, str(VERSION_1 / "scenario.yaml"))
    assert [member.outputs for member in description.devices] == [("v",), ()]
    assert [log.time for log in description.devices.values()] == [["t"], ["t"]]


def test_checkpoint():
    files = AgentFiles(Folder(VERSION_1), "north")
    checkpoint = files.checkpoint((1, 2))
    assert checkpoint.samples.labels.tolist() == [4, 5]
    assert checkpoint.model.tolist() == [[0.5, 2]]
    assert files.checkpoint((1, 3)) is None
