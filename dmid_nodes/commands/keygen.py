"""`dmid keygen`: an agent's key."""

from pathlib import Path

from dmid_nodes.files.keys import create_key, public_hex
from dmid_nodes.process import OK, say


def keygen(file: Path) -> int:
    say(f"public_key: {public_hex(create_key(file))}")
    return OK
