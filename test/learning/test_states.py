"""The learner alone: outcomes in, states out."""

import numpy as np
import pytest

from dmid_nodes.graph import Graph
from dmid_nodes.identification.coupling import Coupling
from dmid_nodes.identification.memory import Estimate, Memory
from dmid_nodes.identification.method import Status
from dmid_nodes.identification.quality import Cause, Quality
from dmid_nodes.learning.catalogue import learner_for
from dmid_nodes.learning.outcome import Outcome, Task
from dmid_nodes.learning.states import State
from dmid_nodes.settings import Settings
from dmid_nodes.team import Member, Team

TEAM = Team(tuple(Member(it, ("u",), ("y",)) for it in "abc"), Graph.shaped("line", 3))
MODEL, ONE = np.ones((3, 1)), np.ones(1)
FIELD = {"in_the_field": True, "chosen": "window,refresh,probing", "window": 60}


class Story:
    def __init__(self, control="online", **settings):
        self.learner = learner_for(Settings(control=control, **FIELD | settings), TEAM, 0, ONE)
        self.step, self.news = 0, []

    def until_due(self):
        for _ in range(1000):
            self.step += 1
            self.learner.record(self.step, ONE, ONE)
            if (task := self.learner.due(self.step)) == Task.TIME:
                self.learner.take(Outcome(task, self.step))
            elif task is not None:
                return task
        return None

    def fit(self, uncertainty, *, changed=False, status=Status.CONVERGED):
        while (task := self.until_due()) == Task.ALIGN and self.learner.state != State.ALIGNING:
            self.learner.take(Outcome(task, self.step))
        assert task == Task.FIT
        findings = {Cause.EXCITATION: [0]} if uncertainty > 0.25 else {}
        quality = Quality(findings, (), uncertainty, ONE, None, None)
        parts = MODEL, Coupling.unknown(3), 120, quality, quality, Memory(Estimate.within(MODEL, 1))
        self.news += self.learner.take(Outcome(task, self.step, status, *parts, changed))
        return self.learner.state

    def align(self, **shifts):
        assert self.until_due() == Task.ALIGN
        self.learner.take(Outcome(Task.ALIGN, self.step, shifts=shifts))
        return self.learner.state

    def to_watching(self):
        self.fit(0.03)
        assert self.align() == State.WATCHING
        return self


@pytest.mark.parametrize(("control", "last"), [("offline", "learned"), ("online", "watching")])
def test_the_usual_way(control, last):
    story = Story(control)
    learner = story.learner
    assert (learner.state, learner.probing) == (State.COLLECTING, 0.02)
    assert (story.fit(0.2), story.step, learner.trusted) == (State.ALIGNING, 121, None)
    assert (story.align(), learner.trusted is MODEL) == (State.REFINING, True)
    strong = learner.probing
    assert story.fit(0.04) == last
    assert learner.probing < 0.35 * strong and bool(learner.probing) == (control == "online")
    assert (story.until_due() is None, story.news) == (control == "offline", [])


def test_a_poor_or_failed_fit_is_never_trusted_and_probing_grows_to_its_bound():
    story = Story(max_probing=0.07)
    assert story.fit(0.1, status=Status.CUT_OFF) == story.fit(0.9) == State.COLLECTING
    assert (story.learner.trusted, story.learner.probing) == (None, 0.07)


def test_a_suspected_change_is_checked_at_full_strength_and_watching_returns():
    story = Story().to_watching()
    faint = story.learner.probing
    assert story.fit(0.03, changed=True) == State.CHECKING
    assert story.learner.probing == pytest.approx(faint / 0.35)
    assert [story.fit(0.03) for _ in range(3)] == [State.CHECKING] * 2 + [State.WATCHING]
    assert [it.is_trouble for it in story.news] == [False]


@pytest.mark.parametrize(("uncertainty", "state"), [(0.15, "refining"), (0.4, "collecting")])
def test_a_real_change_is_told_and_learned_anew(uncertainty, state):
    story = Story().to_watching()
    story.fit(0.03, changed=True)
    assert story.fit(uncertainty, changed=True) == state
    assert story.news[-1] == ("The system has changed: learning it anew.", True)


def test_a_model_that_ages_is_refined_only_once_it_is_well_past_the_aim():
    story = Story().to_watching()
    assert [story.fit(it) for it in (0.07, 0.1, 0.07, 0.05)] == [
        *(State.WATCHING, State.REFINING, State.REFINING, State.WATCHING)
    ]


def test_a_shift_drops_the_model_and_moves_the_agents_own_steps():
    story = Story()
    story.fit(0.03)
    assert story.align(a=-2, b=1) == State.COLLECTING
    assert story.learner.offer(Task.FIT, story.step)[0][-1] == story.step - 2


def test_a_saved_model_is_trusted_at_once_and_asks_for_its_coupling():
    story = Story("offline")
    story.learner.start_from(MODEL, {})
    assert (story.learner.state, story.until_due()) == (State.LEARNED, Task.COUPLE)
    story.learner.take(Outcome(Task.COUPLE, story.step, coupling=Coupling.unknown(3)))
    assert story.until_due() is None


def test_a_checkpoint_keeps_the_state_and_forgetting_starts_over():
    story, again = Story(), Story().learner
    story.fit(0.2)
    story.align()
    again.start_from(MODEL, story.learner.learned())
    assert (again.state, again.probing) == (State.REFINING, story.learner.probing)
    assert again.coupling.matrix.shape == (3, 3)
    again.forget()
    assert (again.state, again.trusted, again.probing) == (State.COLLECTING, None, 0.02)


def test_a_model_ages_by_the_second():
    def doubt_after(samples, period):
        knowledge = Story().to_watching().learner.knowledge
        known, _ = knowledge.recall(knowledge.merged_at + samples, np.arange(3), 120, period)
        return known.estimate.covariance

    assert doubt_after(60, 60) == doubt_after(3600, 1) > doubt_after(60, 1)


@pytest.mark.parametrize("control", ["none", "known", "volt-var"])
def test_some_runs_learn_nothing(control):
    story = Story(control)
    assert (story.learner.state, story.learner.probing, story.until_due()) == (State.OFF, 0, None)
