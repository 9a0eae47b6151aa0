"""Shows results in a notebook."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_INCHES = (6.0, 3.4)


def html_of(
    title: str, draw: Callable[[Figure], object] | None, rows: Iterable[Sequence[str]]
) -> str:
    """Returns a title, the picture that `draw` makes, and a table. All text is escaped."""
    cell = '<td style="text-align:left;white-space:pre-line">{}</td>'
    table = "".join(
        "<tr>" + "".join(cell.format(html.escape(text)) for text in row) + "</tr>" for row in rows
    )
    picture = f'<img alt="Spectrum" src="data:image/png;base64,{png_of(draw)}">' if draw else ""
    return f"<div><p><b>{html.escape(title)}</b></p>{picture}<table>{table}</table></div>"


def png_of(draw: Callable[[Figure], object]) -> str:
    # A figure that pyplot does not know of is not shown a second time.
    from matplotlib.figure import Figure

    figure = Figure(figsize=FIGURE_INCHES, layout="constrained")
    draw(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return base64.b64encode(image.getvalue()).decode()
