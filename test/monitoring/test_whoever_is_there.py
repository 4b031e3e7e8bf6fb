"""A team learns without those that are away, and learns them when they come."""

import numpy as np
import pytest
from real_plant import Street
from support import plan_for

from dmid_nodes.errors import InputError
from dmid_nodes.files.models import load_joint_model
from dmid_nodes.scenario.prepare import prepare


def until_whole(street):
    deadline = street.step + 1000
    while np.isnan(street.model).any():
        assert street.step < deadline, street.warnings
        street.run(10)
    return street.learn()


def saved(street):
    for runner in street.runners:
        runner.save()
    return str(street.plan.folder.root)


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("silent", {}),
        ("zero", {}),
        ("pause", {"control": "offline", "window": 400, "probing": 0.1}),
    ],
)
def test_five_learn_without_the_sixth_and_learn_it_when_it_is_back(tmp_path, kind, more):
    street = Street(tmp_path, **more)
    street.agents[2].pause() if kind == "pause" else street.break_with({"agent": "c", "kind": kind})
    street.learn()
    assert np.isnan(street.model).all(axis=1).tolist() == [it == "c" for it in "abcdef"]
    assert street.error < 0.15
    assert "Fitted without c" in street.agents[0].last.message
    assert not any(it.weakness for it in street.agents)
    with pytest.warns(UserWarning, match="not learned|not tested") as warned:
        load_joint_model(saved(street))
    assert any("the outputs c/v were not learned" in str(it.message) for it in warned)
    assert np.delete(street.run(100)[-20:].mean(axis=0), 2).max() < 1.0505

    street.break_with()
    street.agents[2].resume()
    street.run(40)
    assert all(it.pilot.guidance.model for it in street.agents)
    assert until_whole(street).error < 0.15
    street.rest[2] += 0.005
    assert street.run(100)[-20:].mean(axis=0).max() < 1.0505


def test_what_was_known_of_a_doubted_output_is_kept(tmp_path):
    street = Street(tmp_path, "abcd", control="online")
    while street.states != {"watching"}:
        assert street.step < 2000
        street.run(10)
    street.break_with({"agent": "c", "kind": "nan"})
    street.run(80)
    before = street.model[2]
    street.run(150)
    assert "Fitted without c/v" in street.agents[0].last.message
    assert street.model[2].tolist() == before.tolist()


def test_two_of_three_wait_since_they_could_not_keep_their_data_apart(tmp_path):
    street = Street(tmp_path, "abc")
    street.agents[2].pause()
    street.run(200)
    assert street.states == {"collecting"}
    assert "The fit waits for c: too few agents" in street.warnings[0]
    assert not any(it.messages["round"] for it in street.agents)
    street.agents[2].resume()
    assert not street.learn().warnings


def test_a_changed_team_starts_from_what_it_knew(tmp_path):
    for name in ("old", "new", "other"):
        (tmp_path / name).mkdir()
    old = Street(tmp_path / "old", "abcde").learn()
    new = Street(tmp_path / "new", "abcef", models=saved(old))
    kept = np.ix_([0, 1, 2, 4], [0, 1, 2, 3, 4, 5, 8, 9])
    assert new.model[:4, :8] == pytest.approx(old.model[kept])
    assert np.isnan(new.model[4]).all() and np.isnan(new.model[:, 8:]).all()
    assert new.run(80)[-20:, :4].mean(axis=0).max() < 1.0505
    assert until_whole(new).error < 0.15

    (tmp_path / "old/out/models/c.csv").unlink()
    with pytest.raises(InputError, match=r"c\.csv"):
        prepare(plan_for(tmp_path / "new/scenario.yaml", tmp_path / "other", transport="ros"))


def test_a_plant_that_loses_many_samples_is_still_learned(tmp_path):
    street = Street(tmp_path, "abc")
    while street.states != {"learned"}:
        assert street.step < 4000, street.warnings
        street.run(6)
        street.step += 5
    assert street.error < 0.15
