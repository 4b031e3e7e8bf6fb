"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable

_PACKAGES = {
    "backports": "backports.zstd",
    "dateutil": "python-dateutil",
    "opendssdirect": "OpenDSSDirect.py",
    "PIL": "pillow",
    "sklearn": "scikit-learn",
    "sunspec2": "pysunspec2",
    "yaml": "pyyaml",
}


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the file and place."""


def remedy_for(error: ImportError) -> str:
    module = (error.name or "").split(".")[0]
    if module in ("", "dmid_nodes", "rclpy") or module.endswith(("_msgs", "_srvs", "_interfaces")):
        return (
            f"ROS 2 or the built messages are missing ({error}). Source your ROS installation and "
            "install this package in it, as in docs/install.md. Logs and simulators also run with "
            "transport:=memory."
        )
    package = _PACKAGES.get(module, module)
    return f"This needs {package}, which does not load ({error}): pip install {package}"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = {choice.casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(word.casefold(), choices, n=1)
    if nearest:
        return f"Did you mean '{choices[nearest[0]]}'?"
    return f"Choose from: {shortlist(choices.values(), 40)}."


def shortlist(names: Iterable[str], most: int = 8) -> str:
    """Names joined by commas, cut short where there are many."""
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest
