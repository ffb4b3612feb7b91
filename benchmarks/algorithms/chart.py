"""Draws docs/gap.svg from the GAP table in docs/performance.md: `python -m benchmarks.algorithms.chart`."""

import math
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"
_ROW = re.compile(r"^\| (\w+) \| ([A-Z]+) \| [\d,.]+ \| ([\d.]+) \(([\d.]+)–([\d.]+)\)", re.MULTILINE)
_TICKS = (0.125, 0.25, 0.5, 1, 2, 4)
_LINE = 20


def _x(ratio):
    return round(420 + 85 * math.log2(ratio))


def draw(cells):
    height = _LINE * len(cells) + 70
    parts = [f'<rect width="640" height="{height}" fill="white"/>']
    parts.append('<text x="10" y="20">gbdsl\'s time over GAP\'s: the median, and the range of the rounds</text>')
    for tick in _TICKS:
        parts.append(f'<path d="M{_x(tick)} 34V{height - 26}" stroke="{"#444" if tick == 1 else "#ddd"}"/>')
        parts.append(f'<text x="{_x(tick)}" y="{height - 10}" text-anchor="middle">{tick:g}</text>')
    for k, (graph, kernel, *figures) in enumerate(sorted(cells, key=lambda cell: cell[1])):
        (ratio, low, high), y = map(float, figures), 48 + _LINE * k
        colour = "#2a7ab0" if ratio <= 1 else "#c8552b"
        parts.append(f'<text x="10" y="{y + 4}">{kernel}, {graph}</text>')
        parts.append(f'<path d="M{_x(1)} {y}H{_x(ratio)}" stroke="{colour}" stroke-width="13"/>')
        parts.append(f'<path d="M{_x(low)} {y}H{_x(high)}" stroke="black"/>')
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 {height}" font-family="sans-serif" font-size="13">'
    )
    return "\n".join([opening, *parts, "</svg>\n"])


if __name__ == "__main__":
    section = (DOCS / "performance.md").read_text(encoding="utf-8").split("\n## ")
    table = next(text for text in section if text.startswith("The GAP benchmark"))
    (DOCS / "gap.svg").write_text(draw(_ROW.findall(table)[:18]), encoding="utf-8")
