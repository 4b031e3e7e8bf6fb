"""The coupling from the masked sums, against the same sum taken in the open."""

import numpy as np
import pytest
from real_plant import RealPlant

from dmid_nodes.identification import wide
from dmid_nodes.identification.coupling import Part
from dmid_nodes.protocol.messages import Round


def test_many_squares_of_any_size_add_up_in_one_long_integer():
    norms = np.array([[1e-90, 3, 1e90, 0], [2e-90, 4, 1, 0]])
    total = sum(wide.squares(it, None) for it in [*norms] * 400)
    assert wide.totals(total) == pytest.approx(400 * np.sum(norms**2, axis=0), rel=1e-12)


def test_every_agent_gets_the_sum_and_no_link_shows_it(tmp_path):
    draw, units = np.random.default_rng(0), np.array([1e-6, 1, 1, 1e6])
    agents = {
        name: {
            "inputs": {"u": {"range": [0, 2 * rating], "cost": cost, "prefer": 0}},
            "outputs": {"y": output},
        }
        for name, rating, cost, output in zip(
            "abcd",
            (1, 2, 3, 4),
            (1, 5, 1, 0.1),
            ({"range": [-9, 9]}, {"target": 0}, {}, {}),
            strict=True,
        )
    }
    matrix = (draw.standard_normal((4, 4)) + 3 * np.eye(4)) * units[:, None]
    plant, words = RealPlant(tmp_path, agents, matrix, noise=1e-4 * units), []
    plant.network.tap = lambda _, it: words.append(it.payload) if isinstance(it, Round) else None
    model = np.hstack([it.learner.trusted for it in plant.learn().agents])
    ratings, weights = np.arange(1, 5), np.arange(1, 5) ** 2 / np.array([1, 5, 1, 0.1])
    for coupling in (it.learner.coupling for it in plant.agents):
        assert coupling.matrix == pytest.approx(model * weights @ model.T, rel=1e-9, abs=0)
        assert coupling.ripple == pytest.approx(np.linalg.norm(model * ratings, axis=1), rel=1e-6)
        assert (coupling.cost_scale, coupling.has_costs) == (pytest.approx(7.1), True)
        assert coupling.supply == pytest.approx((model * 2 * ratings).clip(0).sum(axis=1), rel=1e-6)
        assert coupling.has_target.tolist() == [False, True, False, False]
        assert coupling.widths.tolist() == [18, np.inf, np.inf, np.inf]
    # In the open, most entries of the second sum would be zeros.
    second = [it for it in words if it.size == 10 + 4 * 4 + 1]
    assert len(second) >= 3 and np.all(second)


def test_an_unlearned_input_is_assumed_also_while_an_agent_is_absent():
    part = Part(3, slice(0, 1), *np.ones((4, 2)), True, np.array([[0, 0], [1, 0], [0, 1.0]]))
    block = np.array([[np.nan, np.nan], [np.nan, 0.3], [np.nan, 0.9]])
    assert part.completed(block).tolist() == [[0, 0], [1, 0.3], [0, 0.9]]
