"""Network faults for experiments. Every transport draws them here."""

from __future__ import annotations

import random
from dataclasses import dataclass

from dmid_nodes.settings import Settings


@dataclass
class Faults:
    generator: random.Random
    loss: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    repeat: float = 0.0

    @staticmethod
    def of(settings: Settings, receiver: str = "") -> Faults | None:
        if not (settings.loss or settings.delay or settings.jitter):
            return None
        generator = random.Random(f"{settings.seed} {receiver}")
        return Faults(generator, settings.loss, settings.delay, settings.jitter)

    def delays(self) -> list[float]:
        """After how long each copy of one message arrives. Empty if it is lost."""
        draw = self.generator.random
        copies = 1 + (draw() < self.repeat)
        return [self.delay + self.jitter * draw() for _ in range(copies) if draw() >= self.loss]
