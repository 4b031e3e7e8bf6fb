"""Draws the sheet from above. MuJoCo's own renderer would need OpenGL."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure


def draw(
    path: str,
    shapes: Mapping[str, np.ndarray],
    markers: Sequence[int],
    targets: np.ndarray,
    errors: Sequence[float],
) -> None:
    figure = Figure(figsize=(9.6, 3.2), layout="constrained")
    *panels, course = figure.subplots(1, len(shapes) + 1)
    for axes, (title, points) in zip(panels, shapes.items(), strict=True):
        x, y = points.T.reshape(2, 9, 9)
        axes.plot(x, y, x.T, y.T, color="#bbbbbb", lw=0.7)
        axes.plot(x[::8, ::8], y[::8, ::8], "s", color="#0072B2", ms=9)
        axes.plot(*targets.T, "o", color="#009E73", mfc="none", ms=9)
        axes.plot(*points[list(markers)].T, "o", color="#D55E00", ms=4)
        axes.set(title=title, aspect="equal", xlim=(-0.68, 0.68), ylim=(-0.68, 0.68))
        axes.set_axis_off()
    course.semilogy(1e3 * np.array(errors), color="#0072B2")
    course.set(xlabel="simulated seconds", ylabel="shape error (mm)")
    course.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)
