"""Bags as recorders leave them: killed, split, or with a clock that jumps."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from bags import write_bag
from geometry_msgs.msg import Vector3, Vector3Stamped
from rclpy.time import Time
from std_msgs.msg import Char, Float64, Header
from support import saved_matrix, simulate, write_scenario

from dmid_nodes.errors import InputError
from dmid_nodes.plants.logs.bag import BagFile
from dmid_nodes.team import Member

TRUTH, EPOCH = np.array([[1.0, 2.0], [3.0, -4.0]]), 1_800_000_000 * 10**9
COUNT, TENTH = 200, 10**8
STEADY = TENTH * np.arange(COUNT)
SYSTEM_TIME = EPOCH + STEADY
TWICE = np.tile(STEADY[: COUNT // 2], 2)
INPUTS = np.random.default_rng(0).standard_normal((2, COUNT))
SIGNALS = {"a": (INPUTS[0], TRUTH[0] @ INPUTS), "b": (INPUTS[1], TRUTH[1] @ INPUTS)}
ROS_HASH_OF_CHAR = "RIHS01_3ad2d04dd29ba19d04b16659afa3ccaedd691914b02a64e82e252f2fa6a586a9"
both_storages = pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])


def header_at(stamp):
    return Header(stamp=Time(nanoseconds=int(stamp)).to_msg())


def records(stamps=STEADY, received=SYSTEM_TIME):
    """Each agent's topic has its input in x and its output in y."""
    headers = list(map(header_at, stamps))
    return [
        (f"/{name}", int(at), Vector3Stamped(header=header, vector=Vector3(x=u[k], y=y[k])))
        for k, (header, at) in enumerate(zip(headers, received, strict=True))
        for name, (u, y) in SIGNALS.items()
    ]


def split_bag(folder, storage, parts=12):
    """Without metadata.yaml. With over ten files, their names sort in the wrong order."""
    folder.mkdir()
    every = records(TWICE, TWICE)
    for k, places in enumerate(np.array_split(range(len(every)), parts)):
        part = write_bag(folder.with_name(f"bag_{k}"), [every[it] for it in places], storage)
        shutil.move(file_of(part), folder)
    return folder


def file_of(bag):
    return next(it for it in bag.iterdir() if it.name != "metadata.yaml")


def read(bag, output=("a", "vector.y")):
    bindings = [{"topic": topic, "field": field} for topic, field in (("a", "vector.x"), output)]
    return BagFile(str(bag), bindings=bindings, period=0.1).read(Member("a", ("u",), ("y",)))


def fit(tmp_path, *bags):
    agents = {
        name: {
            "log": str(bag),
            "inputs": {"u": {"topic": name, "field": "vector.x"}},
            "outputs": {"y": {"topic": name, "field": "vector.y"}},
        }
        for name, bag in zip("ab", bags * 2, strict=False)
    }
    plant = {"kind": "logs", "period": 0.1}
    scenario = write_scenario(tmp_path, plant=plant, agents=agents, features="differences")
    return simulate(scenario, tmp_path / "out")


def assert_whole(log):
    assert np.vstack([log.samples.inputs, log.samples.outputs]).tolist() == [
        it.tolist() for it in SIGNALS["a"]
    ]


@both_storages
def test_a_type_with_the_hash_that_ros_gives_it_is_no_obstacle(tmp_path, storage):
    letters = [("/letter", EPOCH + int(it), Char(data=65)) for it in STEADY]
    every, hashes = [*records(EPOCH + STEADY), *letters], {"std_msgs/msg/Char": ROS_HASH_OF_CHAR}
    bag = write_bag(tmp_path / "bag", every, storage, hashes=hashes)
    assert_whole(read(bag))
    assert read(bag, ("letter", "data")).samples.outputs.tolist() == [[65] * COUNT]


@both_storages
@pytest.mark.parametrize("compression", ["NONE", "FILE", "MESSAGE"])
def test_a_bag_is_read_whatever_is_left_of_its_metadata(tmp_path, storage, compression):
    bag = write_bag(tmp_path / "bag", records(), storage, compression)
    metadata = bag / "metadata.yaml"
    whole = metadata.read_text()
    no_storage = whole.replace(f"identifier: {storage.lower()}", "identifier: ''")
    assert no_storage != whole
    for text in (no_storage, whole[:150], ""):
        metadata.write_text(text)
        assert_whole(read(bag))
    metadata.unlink()
    assert_whole(log := read(bag))
    assert (log.warnings, "read from its files" in log.notes[0]) == ([], True)


@both_storages
def test_a_split_bag_is_read_in_order_and_an_empty_last_file_is_named(tmp_path, storage):
    bag = split_bag(tmp_path / "bag", storage)
    (last := bag / f"bag_12{file_of(bag).suffix}").touch()
    assert_whole(log := read(bag))
    assert f"{last} is cut short" in log.warnings[0]
    shutil.copy(tmp_path / "bag_0" / "metadata.yaml", bag)
    assert_whole(read(bag))
    next(bag.glob("bag_0.*")).unlink()
    assert "lacks bag_0." in read(bag).warnings[0]


def test_a_folder_that_is_not_one_recording_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds no \.mcap or \.db3 file"):
        read(tmp_path)
    for name in ("monday_0.mcap", "tuesday_0.mcap"):
        (tmp_path / name).write_text("not a bag")
    with pytest.raises(InputError, match="several recordings: monday, tuesday"):
        read(tmp_path)
    with pytest.raises(InputError, match="it is no MCAP file"):
        read(tmp_path / "monday_0.mcap")


@both_storages
def test_a_file_that_is_cut_anywhere_is_read_up_to_the_cut(tmp_path, storage):
    file = file_of(bag := write_bag(tmp_path / "bag", records(), storage))
    whole, counts = file.read_bytes(), []
    for length in range(0, len(whole), len(whole) // 23):
        file.write_bytes(whole[:length])
        try:
            log = read(bag)
        except InputError as error:
            assert "is cut short" in str(error) and not counts
            continue
        counts.append(count := len(log.samples.labels))
        assert log.samples.outputs[0].tolist() == SIGNALS["a"][1][:count].tolist()
        assert "is cut short" in log.warnings[0]
        assert log.rows == COUNT
        assert count == COUNT or f"lacks {COUNT - count} message" in log.warnings[1]
    assert counts == sorted(counts) and len(set(counts)) > 3


def test_zeros_after_the_cut_are_not_taken_for_values(tmp_path):
    file = file_of(bag := write_bag(tmp_path / "bag", records()))
    whole = file.read_bytes()
    cut = whole.index(SIGNALS["a"][1][150].tobytes())
    file.write_bytes(whole[:cut].ljust(len(whole), b"\0"))
    assert read(bag).samples.outputs[0].tolist() == SIGNALS["a"][1][:150].tolist()


def test_a_compressed_chunk_is_read_up_to_the_cut(tmp_path):
    noise = np.random.default_rng(0)
    every = records()
    for _, _, message in every:
        message.header.frame_id = noise.bytes(500).hex()
    file = file_of(bag := write_bag(tmp_path / "bag", every, compression="STORAGE"))
    assert_whole(read(bag))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    outputs = read(bag).samples.outputs[0].tolist()
    assert len(outputs) > COUNT / 2 and outputs == SIGNALS["a"][1][: len(outputs)].tolist()


def test_messages_that_are_only_in_the_write_ahead_log_are_read(tmp_path):
    file = file_of(bag := write_bag(tmp_path / "bag", records(), "SQLITE3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as recorder:
        recorder.executescript(
            "CREATE TEMP TABLE late AS SELECT * FROM messages WHERE id > 20;"
            "DELETE FROM messages WHERE id > 20; PRAGMA journal_mode = WAL;"
            "INSERT INTO messages SELECT * FROM late;"
        )
        killed = shutil.copytree(bag, tmp_path / "killed")
    before = {it: it.read_bytes() for it in killed.iterdir()}
    assert_whole(read(killed))
    assert {it: it.read_bytes() for it in killed.iterdir()} == before


@both_storages
@pytest.mark.parametrize("received", [EPOCH + STEADY, TWICE], ids=["system", "simulated"])
def test_both_stretches_of_a_clock_that_starts_again_are_used(tmp_path, storage, received):
    run = fit(tmp_path, write_bag(tmp_path / "bag", records(TWICE, received), storage))
    assert saved_matrix(tmp_path / "out") == pytest.approx(TRUTH)
    assert run["samples"] >= COUNT - 2
    assert run["sample_time"] == 0.1
    assert "goes back from 9.9 s to 0 s" in run["warnings"][0]


@pytest.mark.parametrize(
    "stamps",
    [
        np.tile(STEADY[: COUNT // 4], 4),
        EPOCH + STEADY - 8 * TENTH * (np.arange(COUNT) >= 60),
        STEADY + 10**16 * (np.arange(COUNT) >= 60),
    ],
    ids=["three resets", "set back a little", "set far ahead"],
)
def test_no_sample_is_lost_to_a_jump_of_the_clock(tmp_path, stamps):
    assert_whole(log := read(write_bag(tmp_path / "bag", records(stamps))))
    assert log.rows == COUNT


def test_a_stretch_that_one_topic_lacks_is_counted_and_named(tmp_path):
    forces = [("/force", EPOCH + int(it), Float64(data=1.0)) for it in STEADY]
    log = read(write_bag(tmp_path / "bag", records(EPOCH + TWICE) + forces), ("force", "data"))
    assert log.samples.inputs[0].tolist() == INPUTS[0, :100].tolist()
    assert log.rows == COUNT
    assert "1 of the 2 stretches" in log.warnings[0]
    assert "dropped 100 messages on a" in log.warnings[1]


def test_stretches_that_were_shuffled_into_each_other_are_named(tmp_path):
    shuffled = sorted(records(TWICE, TWICE), key=lambda it: it[1])
    (warning,) = read(write_bag(tmp_path / "bag", shuffled)).warnings
    assert "dropped 100 messages on a with the stamp of an earlier one" in warning


def test_agents_whose_clocks_go_back_differently_are_refused(tmp_path):
    bags = write_bag(tmp_path / "one", records(TWICE)), write_bag(tmp_path / "two", records())
    with pytest.raises(InputError, match="the clock of a goes back more often than that of b"):
        fit(tmp_path, *bags)


@both_storages
def test_one_stamp_of_system_time_is_dropped_and_named(tmp_path, storage):
    stamps = np.where(np.arange(COUNT) == 70, EPOCH, STEADY)
    run = fit(tmp_path, write_bag(tmp_path / "bag", records(stamps), storage))
    assert "dropped 1 message on a with a stray stamp" in run["warnings"][0]
    assert "1800000000 s" in run["warnings"][0]
    assert saved_matrix(tmp_path / "out") == pytest.approx(TRUTH)
    assert run["dropped_rows"] == {"a": 1, "b": 1}


@pytest.mark.parametrize(
    ("start", "places", "stray"),
    [
        (0, [0], EPOCH),
        (0, [COUNT - 1], EPOCH),
        (0, range(30), EPOCH),
        (0, [COUNT - 1], 10**15),
        (0, [150], 0),
        (0, [20, 21], 17 * 10**9),
        (0, [0], 17 * 10**9),
        (EPOCH, [70], 7 * 10**9),
        (EPOCH, [0], EPOCH - 10**15),
    ],
)
def test_any_stray_stamp_is_dropped_and_named(tmp_path, start, places, stray):
    stamps = start + STEADY
    stamps[places] = stray
    log = read(write_bag(tmp_path / "bag", records(stamps)))
    assert log.samples.inputs[0].tolist() == np.delete(INPUTS[0], places).tolist()
    assert log.rows == COUNT
    (warning,) = log.warnings
    assert f"dropped {len(places)} message" in warning


def test_a_fill_value_is_a_gap(tmp_path):
    every = records()
    for _, _, message in every[40::40]:
        message.vector.y = -9999.0
    log = read(write_bag(tmp_path / "bag", every))
    assert log.samples.outputs[0].tolist() == np.delete(SIGNALS["a"][1], np.s_[20::20]).tolist()
    assert "vector.y on a is -9999 in 9 of 200" in log.warnings[0]


def test_a_fill_value_is_found_before_scale_and_offset(tmp_path):
    every = records()
    for _, _, message in every[40::40]:
        message.vector.y = -9999.0
    bag = write_bag(tmp_path / "bag", every)
    bindings = [{"topic": "a", "field": "vector.y", "scale": 0.01, "offset": 273.15}]
    for fill in (None, [-9999]):
        log = BagFile(str(bag), bindings=bindings, fill=fill).read(Member("a", (), ("y",)))
        expected = 0.01 * np.delete(SIGNALS["a"][1], np.s_[20::20]) + 273.15
        assert log.samples.outputs[0] == pytest.approx(expected)


@pytest.mark.parametrize("milliseconds", [83, 250, 480])
def test_a_small_step_back_that_only_a_fast_topic_shows_loses_no_stretch(tmp_path, milliseconds):
    fast = np.arange(10 * COUNT) * TENTH // 10
    stamps = EPOCH + fast - 10**6 * milliseconds * (fast >= 100 * TENTH)
    forces = [
        ("/force", EPOCH + int(at), Vector3Stamped(header=header_at(stamp), vector=Vector3(x=1.0)))
        for at, stamp in zip(fast, stamps, strict=True)
    ]
    every = sorted([*records(stamps[::10]), *forces], key=lambda it: it[1])
    log = read(write_bag(tmp_path / "bag", every), ("force", "vector.x"))
    assert (log.restarts, len(log.samples.labels) >= COUNT - 7) == (0, True)
    assert any("set back a little" in it for it in log.warnings)


@pytest.mark.parametrize(("size", "way"), [(3 * TENTH, "forward by 0.3"), (-TENTH, "back by 0.1")])
def test_a_step_in_one_agents_stamps_is_named(tmp_path, size, way):
    stepped = SYSTEM_TIME + size * (np.arange(COUNT) >= 150)
    bags = (
        write_bag(tmp_path / "one", records(stepped)),
        write_bag(tmp_path / "two", records(SYSTEM_TIME)),
    )
    assert any(f"the stamps on a step {way} s" in it for it in fit(tmp_path, *bags)["warnings"])


@pytest.mark.parametrize(
    ("stamps", "received"),
    [
        (SYSTEM_TIME + 50 * TENTH * (np.arange(COUNT) >= 150), SYSTEM_TIME),
        (STEADY, SYSTEM_TIME + 50 * TENTH * (np.arange(COUNT) >= 150)),
        (SYSTEM_TIME, SYSTEM_TIME + np.random.default_rng(0).integers(0, TENTH, COUNT)),
    ],
    ids=["all leap together", "a paused simulation", "late messages"],
)
def test_harmless_times_get_no_warning(tmp_path, stamps, received):
    assert fit(tmp_path, write_bag(tmp_path / "bag", records(stamps, received)))["warnings"] == []


def test_bags_of_different_runs_of_a_simulation_are_named(tmp_path):
    bags = (
        write_bag(tmp_path / "one", records()),
        write_bag(tmp_path / "two", records(received=SYSTEM_TIME + 3600 * 10**9)),
    )
    assert any("recorded 3600 s apart" in it for it in fit(tmp_path, *bags)["warnings"])
