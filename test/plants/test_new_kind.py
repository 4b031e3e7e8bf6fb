"""A kind of plant is one module and an entry in the catalogue. This module is such a kind."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from support import NEVER_STOP, plan_for, saved_matrix, summary_of, write_scenario

import dmid_nodes
from dmid_nodes.commands.run import run
from dmid_nodes.errors import InputError
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.protocol.messages import Reading
from dmid_nodes.report.page import new_figure
from dmid_nodes.report.study import Study
from dmid_nodes.runtime.device_setup import DeviceSetup
from dmid_nodes.scenario.plant import Plant, Population, Simulator
from dmid_nodes.settings import CONTROL_ARGUMENTS, Purpose, Settings, argument


@dataclass(frozen=True)
class TankSettings(Settings):
    level: float = argument(Purpose.CONTROL, 1.0, "The level to hold")


class Tanks(Simulator):
    def __init__(self, count, level):
        self.matrix, self.level = np.eye(count) + 0.2, np.array([level])

    def step(self, step, commands):
        flows = np.array([np.zeros(1) if it is None else it for it in commands])
        return [Reading(*pair, self.level) for pair in zip(flows, self.matrix @ flows, strict=True)]

    def nominal_model(self):
        return self.matrix


class TankStudy(Study):
    def __init__(self, levels):
        self.outputs = levels

    def scores(self):
        return {"lowest": self.outputs[-1].min()}

    def in_words(self, scores):
        return {"Lowest level": f"{scores['lowest']:.2f} m"}

    def draw_outcome(self, axes):
        axes.plot(self.outputs)

    def add_to(self, page):
        self.draw_outcome((figure := new_figure(2)).subplots())
        page.figure(figure, "levels", "Levels", "Of each tank.")


@dataclass(frozen=True)
class TankPlant(Plant):
    kind = "tanks"
    settings_type = TankSettings
    takes = CONTROL_ARGUMENTS
    keys = ("count",)
    device_types = (DeviceSetup,)
    tables: ClassVar = {"levels.csv": ("outputs",)}
    simulated = True

    count: int

    @classmethod
    def read(cls, entry, keys):
        return cls(int(entry.require(keys, "count").positive()))

    def populate(self, listed, given):
        inputs = [{"name": "flow", "range": [-5, 5]}]
        outputs = [{"name": "level", "target": "reference"}]
        tank = DeviceSetup("generic", {"inputs": inputs, "outputs": outputs})
        tanks = {tank.member(f"tank_{k}"): tank for k in range(self.count)}
        return Population(self, tanks, {"duration": 100})

    def simulator(self, settings):
        return Tanks(self.count, settings.level)

    def study(self, results):
        return TankStudy(results.table("levels.csv"))


def test_a_new_kind_runs_to_its_report(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(KINDS, TankPlant.kind, TankPlant)
    scenario = write_scenario(tmp_path, plant={"kind": "tanks", "count": 3}, level=2)
    plan = plan_for(scenario, out := tmp_path / "out")
    assert run(plan, NEVER_STOP) == 0
    assert KINDS.restore(plan.folder) == TankPlant(3)
    assert saved_matrix(out) == pytest.approx(np.eye(3) + 0.2, abs=1e-5)
    assert summary_of(out)["lowest"] == pytest.approx(2, abs=1e-3)
    assert "2.00 m" in capsys.readouterr().out
    assert "Of each tank." in (out / "report.html").read_text()
    with pytest.raises(InputError, match="level means nothing for small"):
        plan_for("small", out, level=2)


def test_no_kind_is_named_outside_plants():
    package = Path(dmid_nodes.__file__).parent
    name = re.compile(f"""["']({"|".join([*KINDS, *KINDS.built_in])})["']""")
    shared = [path for path in package.rglob("*.py") if package / "plants" not in path.parents]
    assert len(shared) > 50
    assert [path.name for path in shared if name.search(path.read_text())] == []
