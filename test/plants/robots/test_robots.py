import numpy as np
import pytest
from support import EXAMPLES, error, simulate

from dmid_nodes.plants.robots.sheet import Sheet


@pytest.mark.parametrize("robots", [4, 8])
@pytest.mark.parametrize("seed", [0, 1])
def test_robots_reach_the_target_shape(tmp_path, robots, seed):
    run = simulate("robots", tmp_path, robots=robots, seed=seed)
    assert run["converged"]
    assert run["shape_error"] < 0.05 * run["shape_error_start"]


def test_the_example_does_so_online_over_lossy_links(tmp_path):
    run = simulate(EXAMPLES / "robots" / "scenario.yaml", tmp_path)
    assert run["fits"] > 5
    assert run["shape_error"] < 0.05 * run["shape_error_start"]


def test_the_sheet_is_not_linear():
    sheet = Sheet(4, seed=0)
    moves = np.array([[0.3, 0.2], [0, 0], [0, 0], [0, 0]])
    rest, pulled = (sheet.settle(size * moves)[sheet.markers].ravel() for size in (0, 1))
    assert 0.05 < error(sheet.nominal_model() @ moves.ravel(), pulled - rest) < 0.5
