import pytest
from support import EXAMPLES, plan_for


@pytest.mark.parametrize(
    ("scenario", "arguments", "method"),
    [
        ("small", {}, "accelerated"),
        ("ieee37", {}, "accelerated"),
        ("robots", {}, "accelerated"),
        ("ieee37", {"conditions": "field"}, "masked"),
        ("robots", {"conditions": "field"}, "masked"),
        ("feeder", {}, "masked"),
        ("external", {"transport": "ros"}, "masked"),
        ("logs", {"tolerance": 1e-3, "mask": 1}, "masked"),
        ("logs", {"mask": 0}, "accelerated"),
        ("logs", {"max_rounds": 500}, "accelerated"),
        ("logs", {"method": "adam"}, "adam"),
    ],
)
def test_users_own_data_get_the_private_method(tmp_path, scenario, arguments, method):
    source = EXAMPLES / scenario / "scenario.yaml"
    is_built_in = scenario in ("small", "ieee37", "robots")
    assert (
        plan_for(scenario if is_built_in else source, tmp_path, **arguments).settings.method
        == method
    )
