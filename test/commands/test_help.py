import re

from support import DMID, EXAMPLES

from dmid_nodes.plants.catalogue import KINDS


def listed(output):
    return set(re.findall(r"^  (\w+) ", output.partition("name:=value.")[2], re.MULTILINE))


def test_help_groups_every_argument_by_purpose(spawn):
    output = spawn(*DMID, "run", "--help").finish()
    assert listed(output) == set(KINDS.arguments)
    assert "max_rounds" in output.partition("the solver:")[2].partition("\n\n")[0]
    assert "irradiance" in output.partition("the plant:")[2].partition("\n\n")[0]


def test_a_scenarios_help_shows_only_what_applies(spawn):
    grid = listed(spawn(*DMID, "run", "ieee37", "--help").finish())
    logs = listed(spawn(*DMID, "compare", "-h", EXAMPLES / "logs" / "scenario.yaml").finish())
    assert grid - logs >= {"irradiance", "v_max", "control", "window"}
    assert "lags" in logs - grid
    assert "robots" not in grid | logs
