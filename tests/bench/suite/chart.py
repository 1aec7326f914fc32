"""A table as an SVG bar chart: a panel for each row, a bar for each server or policy."""

from collections.abc import Iterator
from html import escape

from .servers import PRODUCTS, Kind, is_ours, product_of
from .table import Table

# Mid-tones on no background, which read on a white page and on a dark one.
INK = "#777f8a"
OUR_BAR = 'fill="#2f81f7"'
PEER_BAR = 'fill="#8b949e"'
FLOOR_BAR = 'fill="none" stroke="#8b949e" stroke-dasharray="3 2"'

PANELS_ACROSS = 2
PANEL_WIDTH = 400
NAME_WIDTH = 100
MAX_BAR_WIDTH = 230
BAR_HEIGHT = 14
LINE = 22


def _text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(words)}</text>'


def _is_server(name: str) -> bool:
    return name.partition(":")[0] in PRODUCTS


def _paint(name: str) -> str:
    if not _is_server(name):
        return OUR_BAR
    if product_of(name).kind is Kind.FLOOR:
        return FLOOR_BAR
    return OUR_BAR if is_ours(name) else PEER_BAR


def _panel(title: str, figures: dict[str, float]) -> Iterator[str]:
    yield _text(0, 0, title, 'font-weight="bold"')
    for place, (name, figure) in enumerate(figures.items(), start=1):
        baseline = place * LINE
        length = MAX_BAR_WIDTH * figure / (max(figures.values()) or 1)
        weight = f'font-weight="{"bold" if _is_server(name) and is_ours(name) else "normal"}"'
        yield _text(NAME_WIDTH - 8, baseline, name, f'text-anchor="end" {weight}')
        yield (
            f'<rect x="{NAME_WIDTH}" y="{baseline - BAR_HEIGHT + 2}" width="{length:.1f}"'
            f' height="{BAR_HEIGHT}" rx="2" {_paint(name)}/>'
        )
        yield _text(NAME_WIDTH + length + 6, baseline, f"{figure:,.0f}", weight)


def svg(table: Table, title: str) -> str:
    rows = list(table.figures().items())
    body = [_text(8, LINE, title, 'font-size="15"')]
    top = 2 * LINE + 10
    for first in range(0, len(rows), PANELS_ACROSS):
        band = rows[first:first + PANELS_ACROSS]
        for place, (row, figures) in enumerate(band):
            body.append(f'<g transform="translate({8 + place * PANEL_WIDTH} {top})">')
            body.extend(f"  {element}" for element in _panel(row, figures))
            body.append("</g>")
        top += (max(len(figures) for _, figures in band) + 2) * LINE
    width, height = PANELS_ACROSS * PANEL_WIDTH, top - LINE
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        f' viewBox="0 0 {width} {height}" role="img"'
        f' font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{INK}">'
    )
    return "\n".join([opening, f"<title>{escape(title)}</title>", *body, "</svg>", ""])
