"""The register maps of made-up devices, in the 100 series and the 700 series of models."""

from __future__ import annotations

from typing import Any

from dmid_nodes.plants.grid.emulation.memory import Memory, Models

NOMINAL_VOLTS = 400 / 3**0.5
REACTIVE_SHARE = 0.44
"""Of the rating: what IEEE 1547-2018 asks of category B."""
# Powers come in steps of 10 W, and voltages in steps of 0.1 V, as on real devices.
WATTS, VOLTS = 1, -1
_READINGS = {"W_SF": WATTS, "V_SF": VOLTS}
_704 = ("WMaxLimPct", "WSet", "VarSet")


def _common(maker: str, model: str, serial: str) -> Models:
    return {1: {"Mn": maker, "Md": model, "SN": serial, "Vr": "1.0"}}


def series_100(va: float, wh: float = 0, phases: int = 3, **named: str) -> dict[int, Any]:
    """With `wh` it is a battery."""
    var = REACTIVE_SHARE * va
    models = {
        **_common(named.get("maker", "Emulated"), "100 series", named.get("serial", "1")),
        100 + phases: _READINGS | {"VAr_SF": WATTS, "St": 4},
        120: {"DERTyp": 82 if wh else 4, "WRtg": va, "VARtg": va, "VArRtgQ1": var, "VArRtgQ4": -var}
        | dict.fromkeys(("WRtg_SF", "VARtg_SF", "VArRtg_SF", "WHRtg_SF"), WATTS)
        | ({"WHRtg": wh} if wh else {}),
        121: {"WMax": va, "WMax_SF": WATTS, "VRef": NOMINAL_VOLTS, "VRef_SF": VOLTS},
        123: {"Conn": 1, "WMaxLimPct": 100, "WMaxLimPct_SF": -2, "VArPct_SF": -1, "VArPct_Mod": 2}
        | dict.fromkeys(("WMaxLim_Ena", "WMaxLimPct_RvrtTms", "OutPFSet_Ena"), 0)
        | dict.fromkeys(("VArMaxPct", "VArPct_Ena", "VArPct_RvrtTms"), 0),
    }
    storage = {"WChaMax": va, "WChaMax_SF": WATTS, "ChaState": 50, "ChaState_SF": -2}
    storage |= {"InWRte": 100, "OutWRte": 100, "InOutWRte_SF": -2}
    return models | ({124: storage | {"StorCtl_Mod": 0, "InOutWRte_RvrtTms": 0}} if wh else {})


def series_700(va: float, wh: float = 0, phases: int = 3, **named: str) -> dict[int, Any]:
    var, nominal = REACTIVE_SHARE * va, NOMINAL_VOLTS * {1: 1, 2: 2, 3: 3**0.5}[phases]
    off = {it + end: 0 for it in _704 for end in ("", "Ena", "Rvrt", "EnaRvrt", "RvrtTms")}
    models = {
        **_common(named.get("maker", "Emulated"), "700 series", named.get("serial", "1")),
        701: _READINGS | {"Var_SF": WATTS, "ACType": phases - 1, "St": 1, "InvSt": 3},
        702: {"WMaxRtg": va, "VAMaxRtg": va, "VarMaxInjRtg": var, "VarMaxAbsRtg": var}
        | {"VNomRtg": nominal, "VA_SF": WATTS, "Var_SF": WATTS, **_READINGS},
        704: off
        | {"WMaxLimPct": 100, "WSetMod": 1, "VarSetMod": 4}
        | {"WMaxLimPct_SF": -1, "WSet_SF": WATTS, "VarSet_SF": WATTS},
    }
    storage = {"WHRtg": wh, "WH_SF": WATTS, "SoC": 50, "Pct_SF": -2}
    return models | ({713: storage} if wh else {})


def meter(phases: int = 3, **named: str) -> dict[int, Any]:
    common = _common(named.get("maker", "Emulated"), "meter", named.get("serial", "1"))
    return {**common, 200 + phases: _READINGS | {"VAR_SF": WATTS}}


def show(memory: Memory, watts: float, var: float, volts: list[float]) -> None:
    """Puts readings into whichever model the device has for them."""
    model = next(it for it in (701, 101, 102, 103, 201, 202, 203) if memory.has(it))
    reactive = "Var" if model == 701 else "VAr" if model < 200 else "VAR"
    names = ("VL1", "VL2", "VL3") if model == 701 else ("PhVphA", "PhVphB", "PhVphC")
    memory.set(model, W=watts, **{reactive: var}, **dict(zip(names, volts, strict=False)))


def show_charge(memory: Memory, share: float) -> None:
    model, point = (713, "SoC") if memory.has(713) else (124, "ChaState")
    memory.set(model, **{point: 100 * share})
