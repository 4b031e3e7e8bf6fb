"""Agents on a plant that does not wait for them: how soon they answer, and their memory."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import rclpy
from rclpy.node import Node
from rclpy.task import Future

import dmid_nodes.msg as msg
from benchmarks.common import Array, header, resident_megabytes, row, scratch, started
from benchmarks.feeders import FIELD, plan_for
from dmid_nodes import run
from dmid_nodes.nodes.spin import fastest_executor
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.messages import Measurement, Reading

PERIOD, TIMED_SAMPLES = 0.1, 900
MARKS = (20_000, 50_000, 100_000, 200_000)
Physics = Callable[[int, Sequence[Array | None]], Sequence[Reading]]


class Plant(Node):
    def __init__(self, names: Sequence[str], physics: Physics) -> None:
        super().__init__("plant")
        self.step, self._physics = 0, physics
        self.commands: list[Array | None] = [None] * len(names)
        self.on_answer: Callable[[int, int], None] = lambda agent, step: None
        self._topics = [
            self.create_publisher(msg.Measurement, f"{it}/measurement", 10) for it in names
        ]
        for agent, name in enumerate(names):
            obey = partial(self._obey, agent)
            self.create_subscription(msg.Setpoint, f"{name}/setpoint", obey, 10, raw=True)

    def measure(self) -> float:
        """Returns when the first measurement left."""
        self.step += 1
        readings, now = self._physics(self.step, self.commands), time.monotonic()
        for topic, reading in zip(self._topics, readings, strict=True):
            topic.publish(codec.encode_measurement(Measurement(0, self.step, reading)))
        return now

    def _obey(self, agent: int, data: bytes) -> None:
        if setpoint := codec.decode_setpoint(data):
            self.commands[agent] = setpoint.inputs if len(setpoint.inputs) else None
            self.on_answer(agent, setpoint.step)


@contextmanager
def hosted(names: Sequence[str], physics: Physics) -> Iterator[tuple[Plant, Callable[..., None]]]:
    """And a function that spins it until a condition holds."""
    rclpy.init()
    plant, executor = Plant(names, physics), fastest_executor()
    executor.add_node(plant)

    def spin_until(condition: Callable[[], bool]) -> None:
        while not condition():
            executor.spin_until_future_complete(Future(), timeout_sec=0.2)

    try:
        yield plant, spin_until
    finally:
        executor.shutdown()
        plant.destroy_node()
        rclpy.shutdown()


def latencies(transport: str) -> tuple[Array, Array]:
    """From each measurement to its command's arrival, in s; and whether a fit was under way."""
    with scratch() as folder:
        plan = plan_for("IEEE 37", folder, FIELD | {"duration": 10**5}, period=PERIOD)
        grid, names = plan.plant.simulator(plan.settings), plan.team.names
        run("ieee37", duration=1, method="masked", out=folder / "known")
        agents = {it: {"inverter": {"kva": plan.devices[it].options["kva"]}} for it in names}  # type: ignore[attr-defined]
        edges = [[names[a], names[b]] for a, b in plan.team.graph.edges]
        scenario = {"version": 2, "plant": {"kind": "external", "period": PERIOD}, "graph": edges}
        (folder / "site.yaml").write_text(json.dumps(scenario | {"agents": agents}))
        often = {"control": "online", "window": 140, "refresh": 30, "models": folder / "known"}
        sent: dict[int, float] = {}
        answered: dict[tuple[int, int], float] = {}
        fitting: set[int] = set()
        with (
            hosted(names, lambda step, it: grid.sensed(grid.step(step, it))) as (plant, spin_until),
            started(folder / "site.yaml", folder / "run", transport=transport, **often),
        ):
            plant.on_answer = lambda *key: answered.update({key: time.monotonic()})
            plant.create_timer(PERIOD, lambda: sent.update({plant.step + 1: plant.measure()}))
            for name in names:
                plant.create_subscription(
                    msg.Z, f"{name}/z", lambda _: fitting.add(plant.step), 10, raw=True
                )
            spin_until(lambda: all(it is not None for it in plant.commands))
            first = plant.step + 150
            spin_until(lambda: plant.step > first + TIMED_SAMPLES + 10)
    steps = range(first, first + TIMED_SAMPLES)
    seconds = [
        [answered.get((k, it), np.inf) - sent[it] for k in range(len(names))] for it in steps
    ]
    return np.array(seconds), np.array([it in fitting for it in steps])


def memory() -> Iterator[tuple[int, float]]:
    """Of three agents in one process, on a plant that measures again as soon as all answer."""
    names, noise = ("near", "middle", "far"), np.random.default_rng(0)
    slopes = np.kron(np.minimum.outer([1, 2, 3], [1, 2, 3]), [0.04, 0.03])

    def physics(_: int, commands: Sequence[Array | None]) -> list[Reading]:
        powers = np.array([(0.27, 0.0) if it is None else it for it in commands]).clip(max=0.27)
        voltages = noise.normal(1.01 + slopes @ powers.ravel(), 2e-4)[:, None]
        return [Reading(*it, np.array([0.27])) for it in zip(powers, voltages, strict=True)]

    with scratch() as folder, hosted(names, physics) as (plant, spin_until):
        agents = {it: {"inverter": {"kva": 300}} for it in names}
        scenario = {"version": 2, "plant": {"kind": "external", "period": 1}, "agents": agents}
        (folder / "site.yaml").write_text(json.dumps(scenario))
        heard: set[int] = set()

        def on_answer(agent: int, step: int) -> None:
            heard.update([agent] * (step == plant.step))
            if len(heard) == len(names):
                go_on()

        def go_on() -> None:
            heard.clear()
            plant.measure()

        plant.on_answer = on_answer
        plant.create_timer(1.0, go_on)
        with started(folder / "site.yaml", folder / "run", control="online") as team:
            for mark in MARKS:
                spin_until(lambda mark=mark: plant.step >= mark or team.poll() is not None)
                yield mark, resident_megabytes(team.pid)


def measure(out: Path) -> Iterator[str]:
    yield header("transport", "samples", "commands", "within one period", "99th percentile, ms")
    for transport in ("ros", "processes"):
        seconds, is_fitting = latencies(transport)
        for name, own in (("all", seconds), ("during fits", seconds[is_fitting])):
            late = f"{1e3 * np.quantile(own, 0.99, method='higher'):.0f}"
            yield row(
                f"`{transport}`", name, f"{own.size:,}", f"{np.mean(own <= PERIOD):.2%}", late
            )
    yield header("samples", "resident MB", "over the first")
    first = 0.0
    for samples, megabytes in memory():
        first = first or megabytes
        yield row(f"{samples:,}", f"{megabytes:.1f}", f"{megabytes / first:.3f}")
