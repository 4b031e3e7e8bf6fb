import pytest

from dmid_nodes.errors import InputError
from dmid_nodes.launching.parameters import plan_in_ros
from dmid_nodes.ros_arguments import RosArguments


def planned(tmp_path, text, *words, for_others_too=False, **arguments):
    (file := tmp_path / "parameters.yaml").write_text(text)
    _, ros = RosArguments.split(["--ros-args", "--params-file", str(file), *words])
    return plan_in_ros("robots", arguments, ros, for_others_too=for_others_too)


@pytest.mark.parametrize("nodes", ["/**", "'**'", "/**/agent", "/a/**", "/a/*/agent"])
def test_a_parameter_for_all_agents_is_an_argument(tmp_path, nodes):
    text = f"{nodes}: {{ros__parameters: {{patience: 5, peers: [], mask: False, seed: 3}}}}"
    text += "\n/b/**: {ros__parameters: {robots: 9}}\nother: {ros__parameters: {rate: 1}}"
    plan = planned(tmp_path, text, "-r", "__ns:=/a", seed="4")
    settings = plan.settings
    assert (settings.patience, settings.peers, settings.mask, settings.seed) == (5.0, "", False, 4)
    assert (settings.namespace, len(plan.team.members)) == ("/a", 4)
    assert "The argument seed:=4 overrules the parameter seed." in plan.notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("/robot_1/agent: {ros__parameters: {probing: 0.1}}", "probing is set for /robot_1/agent"),
        (
            "robot_1: {agent: {ros__parameters: {probing: 0.1}}}",
            "probing is set for /robot_1/agent",
        ),
        ("/**/agent: {ros__parameters: {probng: 0.1}}", "Did you mean 'probing'"),
        ("/**: {ros__parameters: {v_max: 1.1}}", "v_max means nothing"),
        ("/**: {ros__parameters: {window: 2.5}}", "window must be a whole number"),
        ("/**: {ros__parameters: {namespace: 1a}}", "namespace cannot be"),
        ("patience: 5", "then ros__parameters"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        planned(tmp_path, text, for_others_too=True)


def test_a_parents_parameter_for_other_nodes_gets_a_note(tmp_path):
    assert (
        "robot_description"
        in planned(tmp_path, "", "-p", "robot_description:=x", for_others_too=True).notes[0]
    )
    with pytest.raises(InputError, match="Unknown parameter 'robot_description'"):
        planned(tmp_path, "", "-p", "robot_description:=x")


@pytest.mark.parametrize(
    ("pushed", "given", "whole"), [("/a", "b", "/a/b"), ("/a", "a", "/a"), ("/", "/b/", "/b")]
)
def test_namespaces_join_but_do_not_double(tmp_path, pushed, given, whole):
    plan = planned(tmp_path, "", "-r", f"__ns:={pushed}", namespace=given)
    assert plan.settings.namespace == whole
