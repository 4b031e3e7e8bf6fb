"""How often the verdict on a model errs, on problems whose true model is known."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

from benchmarks.common import header, row
from benchmarks.problems import SOUND, SPOILED, Problem, advised, exact_arx, problem, settled_error
from dmid_nodes.identification import Identification, identify
from dmid_nodes.identification.central_check import Joined
from dmid_nodes.report.results import relative_error

ROWS = (
    "sound ones of seven kinds, called poor",
    "exact ARX systems, called poor",
    "spoiled in eight ways and over 50% wrong, called poor",
    "of those, the first warning names the true cause",
    "too few lags and a settled gain over 50% wrong, called poor",
    "advised other features, which score better on held-out data",
)
FAR_OFF = 0.5


def _count(outcomes: Sequence[bool]) -> str:
    return f"{sum(outcomes)} of {len(outcomes)}"


def _held_out(given: Problem) -> float:
    """Every method finds the same model, but only `masked` scores it."""
    fit = identify(given.inputs, given.outputs, method="masked", features=given.features)
    assert fit.held_out is not None
    return float(fit.held_out.mean())


def column(method: str, systems: int, *, central_check: bool = True) -> list[str]:
    def fit(given: Problem) -> Identification:
        return identify(given.inputs, given.outputs, method=method, features=given.features)

    agents_alone = patch.object(Joined, "_review", lambda _, findings, __: findings)
    with nullcontext() if central_check else agents_alone:
        sound = [fit(problem(kind, seed)) for kind in SOUND for seed in range(16)]
        exact = [fit(exact_arx(seed)) for seed in range(systems)]
        spoiled = [(kind, problem(kind, seed)) for kind in SPOILED for seed in range(14)]
        wrong = [
            (kind, own)
            for kind, it in spoiled
            if relative_error((own := fit(it)).matrix, it.truth) > FAR_OFF
        ]
        short = [exact_arx(seed, lags_short_by=1 + seed % 4) for seed in range(100)]
        fits = list(zip(short, map(fit, short), strict=True))
        unsettled = [own for it, own in fits if settled_error(own, it.features, it.truth) > FAR_OFF]
        helped = [
            _held_out(it._replace(features=features)) > _held_out(it)
            for it, own in fits
            if (features := advised(own, it.features))
        ]
    return [
        *(_count([it.quality != "good" for it in own]) for own in (sound, exact)),
        _count([it.quality == "poor" for _, it in wrong]),
        _count([SPOILED[kind] in "".join(it.warnings[:1]) for kind, it in wrong]),
        _count([it.quality == "poor" for it in unsettled]),
        _count(helped),
    ]


def measure(out: Path) -> Iterator[str]:
    yield header("problems", "`masked`", "without the central check", "`accelerated`")
    with ProcessPoolExecutor(2) as pool:
        accelerated = pool.submit(column, "accelerated", 100)
        masked = [pool.submit(column, "masked", 300, central_check=it) for it in (True, False)]
        for cells in zip(ROWS, *(it.result() for it in (*masked, accelerated)), strict=True):
            yield row(*cells)
