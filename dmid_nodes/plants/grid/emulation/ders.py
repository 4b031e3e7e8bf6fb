"""An inverter or a battery that behaves as EPRI's OpenDER says, with its default settings."""

from __future__ import annotations

from opender import DER, DER_BESS, DER_PV, DERCommonFileFormat, DERCommonFileFormatBESS

from dmid_nodes.plants.grid.emulation.firmware import Firmware
from dmid_nodes.plants.grid.emulation.maps import REACTIVE_SHARE
from dmid_nodes.plants.grid.setup import Site

HERTZ = 60.0
"""OpenDER's trip settings are North America's."""


class Der:
    def __init__(self, site: Site, firmware: Firmware, seconds: float) -> None:
        """`seconds` is the length of a step, which all OpenDER models share."""
        DER.t_s, va = seconds, 1e6 * site.rating
        ratings = {"NP_P_MAX": va, "NP_VA_MAX": va, "NP_V_DC": 800, "NP_AC_V_NOM": 400}
        ratings |= dict.fromkeys(("NP_P_MAX_OVER_PF", "NP_P_MAX_UNDER_PF"), 0.9 * va)
        ratings |= dict.fromkeys(("NP_Q_MAX_INJ", "NP_Q_MAX_ABS"), REACTIVE_SHARE * va)
        charging = va if site.storage else 0
        ratings |= dict.fromkeys(("NP_P_MAX_CHARGE", "NP_APPARENT_POWER_CHARGE_MAX"), charging)
        if storage := site.storage:
            ratings |= {"NP_BESS_CAPACITY": 1e3 * storage.kwh, "SOC_INIT": storage.charge}
            self._model = DER_BESS(DERCommonFileFormatBESS(**ratings))
        else:
            self._model = DER_PV(DERCommonFileFormat(**ratings))
        self._firmware, self._va, self._is_a_battery = firmware, va, bool(storage)
        self.trips = 0

    @property
    def charge(self) -> float:
        return float(self._model.bess_soc)

    def obey(self) -> None:
        """Takes the settings that its registers hold now."""
        settings, firmware = self._model.der_file, self._firmware
        limit, var = firmware.limit, firmware.var
        settings.AP_LIMIT_ENABLE, settings.AP_LIMIT = (
            limit is not None,
            1 if limit is None else limit,
        )
        settings.CONST_Q_MODE_ENABLE, settings.CONST_Q = var is not None, (var or 0) / self._va
        if self._is_a_battery:
            self._model.update_der_input(p_dem_w=firmware.battery_watts)

    def run(self, pu: float, available_mw: float) -> tuple[float, float]:
        """One step. Returns MW and Mvar."""
        model, had_tripped = self._model, self._model.der_status == "Trip"
        sun = {} if self._is_a_battery else {"p_dc_w": 1e6 * available_mw}
        model.update_der_input(v_pu=pu, f=HERTZ, **sun)
        watts, var = model.run()
        self.trips += model.der_status == "Trip" and not had_tripped
        return watts / 1e6, var / 1e6
