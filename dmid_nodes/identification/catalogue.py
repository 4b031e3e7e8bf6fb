"""The methods by name, and the words for how a fit ended."""

from collections.abc import Sequence

from dmid_nodes.errors import InputError, shortlist, suggest
from dmid_nodes.identification.accelerated import Accelerated
from dmid_nodes.identification.masked import Masked
from dmid_nodes.identification.method import Method, Status, Verdict
from dmid_nodes.identification.paper import Adam, AdamAsPrinted, Gradient

METHODS: dict[str, type[Method]] = {
    "accelerated": Accelerated,
    "masked": Masked,
    "gradient": Gradient,
    "adam": Adam,
    "adam-as-printed": AdamAsPrinted,
}
PAPER_METHODS = tuple(name for name, method in METHODS.items() if issubclass(method, Gradient))

AS_PRINTED_WARNING = (
    "adam-as-printed follows Algorithm 1 to the letter and is not expected to converge; "
    "docs/methods.md says why. Use adam or accelerated for a model."
)


def resolve_mask(method: str, mask: bool | None, step: float | None) -> bool:
    """Whether `method` starts from secrets. Refuses options that it would have to ignore."""
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. {suggest(method, METHODS)}")
    if step is not None and method not in PAPER_METHODS:
        raise InputError(f"{method} has no step; only {shortlist(PAPER_METHODS)} take one.")
    if method == "masked" and mask is False:
        raise InputError("masked cannot run without its masks: leave out mask:=0.")
    return method != "adam-as-printed" if mask is None else mask


def explain(
    verdict: Verdict,
    method: str,
    names: Sequence[str],
    inputs: Sequence[str],
    *,
    probed: bool = False,
) -> str:
    """What happened and, unless the fit converged, what to change. `names` are the agents'."""
    status, error = verdict.status, f"{verdict.error:.0e}"
    if status == Status.CONVERGED:
        return f"Converged, with an estimated relative error of {error}."
    if status == Status.INTERRUPTED:
        return "The run was stopped before the fit had ended."
    if status == Status.UNDETERMINED:
        culprits = shortlist(names[agent] for agent in verdict.culprits)
        collinear = shortlist((inputs[k] for k in verdict.collinear), 16) or "of different agents"
        cause = (
            f"the inputs of {culprits} are constant or collinear"
            if culprits
            else f"the inputs {collinear} are collinear, or nearly so"
        )
        remedy = (
            "Move the inputs independently (probing:=0.02), or use more samples."
            if probed
            else "Leave the redundant inputs out, or use data in which they move independently."
        )
        stronger = " method:=masked copes with more." if method != "masked" and not culprits else ""
        return f"The data do not determine A: {cause}. {remedy}{stronger}"
    if method == "adam-as-printed":
        return f"Not converged ({status}). {AS_PRINTED_WARNING}"
    if status == Status.DIVERGED:
        return "The iteration diverged. Lower step:=, leave it out, or use method:=accelerated."
    if status == Status.IMPRECISE:
        return (
            f"Rounding error holds the estimated error at {error}. Raise tolerance:=, "
            "or rescale the inputs whose effect on the outputs is very small."
        )
    faster = "masked" if method == "accelerated" else "accelerated"
    return (
        f"Out of rounds, at an estimated error of {error}. "
        f"Raise max_rounds:= or tolerance:=, or use method:={faster}."
    )
