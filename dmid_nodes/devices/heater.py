"""An electric heater that keeps one room's temperature in its range, and to itself."""

from __future__ import annotations

from dmid_nodes.devices.device import Device, Input, Output, Sample
from dmid_nodes.devices.meter import DRAWN
from dmid_nodes.devices.schedule import Steps, local_time_of_day, value_at, values_of
from dmid_nodes.errors import InputError

PLAUSIBLE_AIR = -30.0, 60.0


class Heater(Device):
    references = ("lowest", "highest")
    needs_references = False
    # Many that start at once must not outrun the limit of their connection.
    fastest = 0.4
    _feeds_the_grid = True
    _is_private = True

    def __init__(
        self, kw: float, lowest: Steps | float = 20.0, highest: Steps | float = 24.0
    ) -> None:
        """
        Args:
            kw: Its full power.
            lowest: The lowest temperature in degrees Celsius: a number, or a daily schedule like
                `{"06:30": 20, "22:00": 17}`.
            highest: The highest, in the same way.
        """
        if kw <= 0:
            raise InputError("kw must be above 0.")
        self._ends = lowest, highest
        narrowest = max(values_of(lowest)), min(values_of(highest))
        if narrowest[0] >= narrowest[1]:
            raise InputError("lowest must be below highest, at any time of day.")
        super().__init__(
            [Input("p", (0, kw), prefer=0, unit=DRAWN)],
            [Output("air", narrowest, unit="C", plausible=PLAUSIBLE_AIR)],
        )

    def observe(self, sample: Sample) -> None:
        ends = sample.reference.tolist()
        lowest, highest = ends or (value_at(it, local_time_of_day()) for it in self._ends)
        self.ranges[0] = lowest, max(lowest, highest)
