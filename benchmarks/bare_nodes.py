"""The yardstick for round_rate: nodes on a ring that only exchange messages, in lock step.

Like the agents, they bypass the generated message objects.

python -m benchmarks.bare_nodes AGENTS VALUES OWN...  prints node 0's round now and then.
"""

from __future__ import annotations

import sys
import time
from collections import defaultdict
from functools import partial

import numpy as np
import rclpy
from rclpy.node import Node

from dmid_nodes.msg import Z
from dmid_nodes.nodes.spin import fastest_executor
from dmid_nodes.protocol import codec
from dmid_nodes.protocol.messages import Round

MARK_EVERY = 20


class BareNode(Node):
    def __init__(self, agent: int, agents: int, values: int) -> None:
        super().__init__(f"bare_{agent}")
        self.round, self._prints = -1, agent == 0
        self._payload = np.random.default_rng(agent).random(values)
        self._heard: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        self._publisher = self.create_publisher(Z, f"bare_{agent}/z", 10)
        for other in ((agent - 1) % agents, (agent + 1) % agents):
            self.create_subscription(Z, f"bare_{other}/z", partial(self._hear, other), 10, raw=True)
        self._timer = self.create_timer(0.2, self._start)

    def _start(self) -> None:
        """Repeats its round until things move, since discovery takes a while."""
        if self.round > 2:
            self._timer.cancel()
            return
        self.round = max(self.round, 0)
        for round_ in range(self.round + 1):
            self._send(round_)

    def _send(self, round_: int) -> None:
        self._publisher.publish(codec.encode(Round((0, 0), 0, round_, self._payload)))

    def _hear(self, sender: int, data: bytes) -> None:
        message = codec.decode_z(data)
        assert isinstance(message, Round)
        self._heard[message.round][sender] = message.payload
        while len(self._heard[self.round]) == 2:
            del self._heard[self.round]
            self.round += 1
            self._send(self.round)
            if self._prints and self.round % MARK_EVERY == 0:
                print(f"{time.time()} {self.round}", flush=True)


def main() -> None:
    agents, values, *own = map(int, sys.argv[1:])
    rclpy.init()
    executor = fastest_executor()
    for agent in own:
        executor.add_node(BareNode(agent, agents, values))
    while rclpy.ok():
        executor.spin_until_future_complete(rclpy.Future(), timeout_sec=1.0)


if __name__ == "__main__":
    main()
