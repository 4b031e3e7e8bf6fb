"""`models/<agent>.json`: what an agent knows of its model, beyond the coefficients."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from dmid_nodes.errors import InputError
from dmid_nodes.files.folder import read_json, write_json
from dmid_nodes.identification.responses import Responses


@dataclass(frozen=True)
class Facts:
    """None stands for what is not known."""

    converged: bool | None = None
    quality: str | None = None
    warnings: list[str] = field(default_factory=list)
    uncertainty: float | None = None
    features: str | None = None
    lags: int | None = None
    sample_time: float | None = None
    agents: list[str] | None = None
    """Those that took part in the fit, in the team's order."""
    means: dict[str, float] | None = None
    """What was taken from each own input and output before the fit."""
    r_squared: dict[str, float | None] | None = None
    held_out: dict[str, float | None] | None = None
    standard_errors: list[list[float | None]] | None = None
    unchecked: list[str] | None = None
    """The tests of the verdict that were not made."""
    left_out: list[str] = field(default_factory=list)
    """The team's outputs that were not in the fit. Their rows are from earlier fits, or NaN."""
    step_responses: dict[str, Any] | None = None
    """Of a slow plant. docs/slow-plants.md lists its keys."""

    @property
    def responses(self) -> Responses | None:
        return Responses.from_arrays(self.step_responses or {})


def save_facts(model: Path, facts: Facts) -> None:
    """Beside the CSV file `model`."""
    write_json(model.with_suffix(".json"), asdict(facts))


def load_facts(model: Path) -> Facts:
    """For the CSV file `model`."""
    path = model.with_suffix(".json")
    if not path.exists():
        return _from_release_1(model)
    try:
        data = read_json(path)
        facts = Facts(**{it.name: data[it.name] for it in fields(Facts) if it.name in data})
        if facts.step_responses and not facts.responses:
            raise ValueError("its step responses are not whole")
        return facts
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise InputError(
            f"{path}: not the JSON file that was saved with a model: {error}"
        ) from None


def _from_release_1(model: Path) -> Facts:
    """Release 1 wrote no such file, but the run's summary may still stand beside its models."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        summary: dict[str, Any] = read_json(model.parents[1] / "summary.json")
        settings = summary["settings"]
        # A model that failed was never saved in place of an earlier one.
        had_one = summary["fits"] > summary["failed_fits"] or bool(settings.get("models"))
        converged = True if had_one else summary["converged"]
        return Facts(converged, features=settings["features"], lags=settings.get("lags", 0))
    return Facts()
