"""Which learner a run has."""

from dmid_nodes.identification.method import Array
from dmid_nodes.learning.field import FieldLearner
from dmid_nodes.learning.learner import Learner
from dmid_nodes.learning.slow import SlowLearner
from dmid_nodes.settings import Settings
from dmid_nodes.team import Team


def learner_for(settings: Settings, team: Team, agent: int, ratings: Array) -> Learner:
    if settings.settling:
        return SlowLearner(settings, team, agent, ratings)
    if settings.in_the_field:
        return FieldLearner(settings, team, agent, ratings)
    return Learner(settings, team, agent)
