import fcntl
import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from dmid_nodes.process import collect_seldom, use_one_thread

# For benchmarks/. It comes last, since under colcon the sources lack the messages.
sys.path.append(str(Path(__file__).parents[1]))
use_one_thread()
collect_seldom()
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)
# A domain for each test worker, so that a test of the live graph sees its own nodes alone.
os.environ["ROS_DOMAIN_ID"] = str(60 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 30)

# The launch tests run in a ROS installation, which need not have it.
if find_spec("hypothesis"):
    from hypothesis import settings

    settings.register_profile(
        "seeded", derandomize=True, deadline=None, database=None, max_examples=40
    )
    settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """At the start, a test marked `alone` has no long test to wait for.

    Those that wait for the wall clock come next. So one worker has them, while the others compute.
    """
    waiting = ("manual", "nodes")
    items.sort(
        key=lambda it: (not it.get_closest_marker("alone"), it.path.parent.name not in waiting)
    )


@pytest.fixture(autouse=True)
def share_of_the_machine(request):
    """A test marked `alone` waits until no other worker is in a test, and keeps them out."""
    is_alone = request.node.get_closest_marker("alone")
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX if is_alone else fcntl.LOCK_SH)
        yield


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path, monkeypatch):
    """For what is kept about SunSpec devices from run to run."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference voltages and measured profiles are not in ../shared/data")
    return folder


@pytest.fixture
def spawn(tmp_path):
    """Starts commands, and ends whatever is left of them after the test."""
    from support import Command

    commands = []

    def start(*words, **options):
        commands.append(Command(words, tmp_path / f"command-{len(commands)}.log", **options))
        return commands[-1]

    yield start
    for command in commands:
        command.end()


@pytest.fixture
def serve():
    """Puts SunSpec register maps behind servers on loopback."""
    from sunspec_rig import Rig

    rigs = []

    def start(memory, **options):
        rigs.append(Rig(memory, **options))
        return rigs[-1]

    yield start
    for rig in rigs:
        rig.stop()


@pytest.fixture
def probe():
    import rclpy
    from support import Probe

    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    yield Probe(rclpy.create_node("probe"))
    rclpy.shutdown()
