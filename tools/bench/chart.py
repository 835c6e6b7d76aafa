"""The cost of a packet as an SVG bar chart."""

from typing import Mapping
from xml.sax.saxutils import escape

WIDTH, LEFT, RIGHT, TOP, ROW = 760, 220, 90, 46, 30
OURS, OTHERS, INK = "#1a6fb5", "#9aa3ab", "#1f2328"


def _text(x: float, y: float, text: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(text)}</text>'


def draw(title: str, bars: Mapping[str, float]) -> str:
    """Bars whose label starts with "latchd" are in colour."""
    height = TOP + ROW * len(bars) + 10
    scale = (WIDTH - LEFT - RIGHT) / max(bars.values())
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
             f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="14" '
             f'fill="{INK}">',
             f"<title>{escape(title)}</title>",
             '<rect width="100%" height="100%" fill="#fff"/>',
             _text(16, 26, title, 'font-weight="bold"')]
    for row, (label, value) in enumerate(sorted(bars.items(), key=lambda bar: -bar[1])):
        y, length = TOP + ROW * row, max(value * scale, 1)
        colour = OURS if label.startswith("latchd") else OTHERS
        parts += [_text(LEFT - 10, y + 15, label, 'text-anchor="end"'),
                  f'<rect x="{LEFT}" y="{y}" width="{length:.1f}" height="20" fill="{colour}"/>',
                  _text(LEFT + length + 8, y + 15, f"{value:.2f}")]
    return "\n".join([*parts, "</svg>", ""])
