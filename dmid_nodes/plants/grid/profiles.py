"""Irradiance and load over the day: seeded synthetic ones, or a user's CSV file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from dmid_nodes.devices.schedule import DAY
from dmid_nodes.plants.grid.profile_columns import Quantity
from dmid_nodes.plants.grid.profile_file import read_profile
from dmid_nodes.plants.grid.setup import SKIES, GridSettings
from dmid_nodes.settings import parse_time

FULL_SUN = 1000.0
SOLAR_NOON = 13 * 3600
_GRID = np.arange(0.0, DAY, 5.0)
_IRRADIANCE = Quantity(
    SKIES, r"ghi|irradian|global|poa|insolation|^g\([hi]\)", "W/m2", (50, 1600), (-50, 2500)
)
_LOAD = Quantity(
    ("synthetic",), "load|demand|mult", "multiples of the network's loads", (0.01, 5), (-5, 50)
)


@dataclass(frozen=True)
class Profile:
    """Linear between its points. A synthetic one repeats every day."""

    seconds: np.ndarray
    values: np.ndarray
    synthetic: bool
    doubts: Sequence[str] = ()

    def at(self, second: float) -> float:
        moment = second % DAY if self.synthetic else second
        return float(np.interp(moment, self.seconds, self.values))


def start_second(settings: GridSettings) -> int:
    return parse_time("start", settings.start)


def irradiance(settings: GridSettings) -> Profile:
    """In W/m2."""
    if settings.irradiance not in SKIES:
        return _from_file(settings.irradiance, _IRRADIANCE, settings)
    sun = FULL_SUN * np.cos((_GRID - SOLAR_NOON) / DAY * 2 * np.pi).clip(0)
    if settings.irradiance == "cloudy":
        cover = 1 / (1 + np.exp(-4 * _wander(settings.seed, stream=1, seconds=45)))
        sun *= 1 - 0.6 * cover
    return Profile(_GRID, sun, synthetic=True)


def load(settings: GridSettings, typical: Sequence[float]) -> Profile:
    """As a multiple of the network's loads. The synthetic one wanders by 5% around `typical`."""
    if settings.load != "synthetic":
        return _from_file(settings.load, _LOAD, settings)
    times = np.arange(len(typical)) * DAY / len(typical)
    usual = np.interp(_GRID, times, typical, period=DAY)
    values = usual * (1 + 0.05 * _wander(settings.seed, stream=2, seconds=120))
    return Profile(_GRID, values, synthetic=True)


def _wander(seed: int, stream: int, seconds: float) -> np.ndarray:
    """Smooth noise of unit variance."""
    white = np.random.default_rng([seed, stream]).standard_normal(len(_GRID))
    smooth = gaussian_filter1d(white, seconds / _GRID[1], mode="wrap")
    return smooth / smooth.std()


def _from_file(source: str, quantity: Quantity, settings: GridSettings) -> Profile:
    start = start_second(settings)
    first, last = (
        start + it * settings.period for it in (settings.first_step, settings.duration - 1)
    )
    seconds, values, doubts = read_profile(source, quantity, first, last)
    return Profile(seconds, values, synthetic=False, doubts=doubts)
