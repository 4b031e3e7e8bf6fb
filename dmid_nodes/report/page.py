"""One self-contained HTML page, and the look of its figures."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from functools import cache
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmid_nodes.files.folder import Folder, replacing, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_FIGURES = "The report has no figures, since Matplotlib is missing: pip install matplotlib."
# Okabe and Ito's colours, which stay distinct to colour-blind readers.
BLUE, ORANGE, GREEN, PINK, YELLOW, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#8a8a8a",
)  # fmt: skip
COLOURS = (BLUE, ORANGE, GREEN, PINK, YELLOW)
DPI = 110

_LOOK: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
}

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse } img { max-width: 100% } figure { margin: 0 }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top;
         border-bottom: 1px solid #ddd } th { white-space: nowrap }
summary { font-size: 1.5em; font-weight: bold; margin: .8em 0; cursor: pointer }
figcaption { color: #555 } .alert { background: #fdeee4; padding: .6rem 1rem }
"""


def plain(name: str) -> str:
    """A name for a figure: short, and not to be read as TeX."""
    return (name if len(name) <= 28 else f"{name[:26]}...").replace("$", r"\$")


@cache
def can_draw() -> bool:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        return False
    return True


def new_figure(height: float) -> Figure:
    """Matplotlib is imported here, so that all else works without it."""
    import matplotlib as mpl
    from matplotlib.figure import Figure

    mpl.rcParams.update(_LOOK)
    return Figure(figsize=(9.6, height), layout="constrained")


class Page:
    def __init__(self, folder: Folder, title: str) -> None:
        self.folder, self._title = folder, title
        self._parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, *, alert: bool = False) -> None:
        self._parts.append(f"<p{' class=alert' if alert else ''}>{escape(text)}</p>")

    def link(self, text: str, target: str) -> None:
        self._parts.append(f'<p><a href="{escape(target)}">{escape(text)}</a></p>')

    def table(self, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
        """The first cell of each row is its heading."""
        lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)] if header else []
        for first, *rest in rows:
            lines.append(
                f"<th>{escape(first)}</th>" + "".join(f"<td>{escape(c)}</td>" for c in rest)
            )
        self._parts.append("<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>")

    def folded_table(self, title: str, rows: Iterable[Sequence[str]]) -> None:
        """It opens on a click."""
        self._parts.append(f"<details><summary>{escape(title)}</summary>")
        self.table(rows)
        self._parts.append("</details>")

    def figure(self, figure: Figure, name: str, title: str, caption: str) -> None:
        """Also saves it as figures/<name>.png."""
        path = self.folder.figures / f"{name}.png"
        if engine := figure.get_layout_engine():  # Or savefig would draw twice, to lay it out.
            figure.set_dpi(DPI)
            engine.execute(figure)
            figure.set_layout_engine(None)
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
        self.picture(path, title, caption)

    def picture(self, path: Path, title: str, caption: str) -> None:
        data = base64.b64encode(path.read_bytes()).decode()
        self.heading(title)
        self._parts.append(
            f'<figure><img alt="{escape(title)}" src="data:image/{path.suffix[1:]};base64,{data}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def write(self) -> None:
        head = f'<meta charset="utf-8"><title>{escape(self._title)}</title><style>{_STYLE}</style>'
        body = "\n".join(self._parts)
        write_text(
            self.folder.report, f'<!doctype html>\n<html lang="en">{head}\n{body}\n</html>\n'
        )
