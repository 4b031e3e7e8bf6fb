"""Runs each tutorial as a reader would, apart from what needs the upstream ROS tools."""

import os
import re
import sys
from pathlib import Path

import pytest

PAGES = sorted((Path(__file__).parents[2] / "docs" / "tutorials").glob("*.md"))
BY_HAND = re.compile(r"^(ros2|make|pytest) ", re.MULTILINE)
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"
ON_THE_WALL_CLOCK = "own-ros-system"
END_OF_A_STEP = "--- end of a step ---"


def steps_of(page, folder):
    """Saves the page's files, and returns each command with the output that the page shows."""
    steps, was_run = [], False
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if name := re.match(r"# (\w+\.(?:py|yaml))\n", text):
            (folder / name[1]).write_text(text)
            was_run = False
        elif language == "text" and was_run:
            steps[-1][1] = text
        elif was_run := language == "sh" and not BY_HAND.search(text):
            steps.append([text, ""])
    return steps


def outputs_of(steps, spawn):
    """All in one shell, since a step may leave a job in the background."""
    script = "".join(f"{command}echo '{END_OF_A_STEP}'\n" for command, _ in steps)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    output = spawn("bash", "-ec", script, env=os.environ | {"PATH": path}).finish()
    return output.split(END_OF_A_STEP)[: len(steps)]


def wording(line):
    """Figures vary with the machine and the masks, and paths with the folder."""
    return " ".join(re.sub(r"\S*\.html|" + NUMBER, "#", line).split())


def figures(line):
    """Without the counts of messages and the rounding errors, which vary the most."""
    found = [] if line.startswith(("Effort", "Report")) else re.findall(NUMBER, line)
    return [float(it.replace(",", "")) for it in found if "e" not in it]


@pytest.mark.parametrize("page", PAGES, ids=lambda it: it.stem)
def test_it_runs_and_shows_what_the_page_says(page, spawn, tmp_path):
    steps = steps_of(page, tmp_path)
    assert any(shown for _, shown in steps)
    for (command, shown), output in zip(steps, outputs_of(steps, spawn), strict=True):
        for line in filter(None, shown.splitlines()):
            alike = [it for it in output.splitlines() if wording(it) == wording(line)]
            assert alike, f"{line}\n{command}{output}"
            if page.stem != ON_THE_WALL_CLOCK:
                near = pytest.approx(figures(line), rel=0.25, abs=0.15)
                assert any(figures(it) == near for it in alike), f"{line}\n{output}"
