"""Draws docs/gap.svg from the GAP tables in docs/performance.md: `python -m benchmarks.algorithms.chart`."""

import math
import re
from pathlib import Path

from ..networks import TUNED
from .gap import KERNELS

DOCS = Path(__file__).resolve().parents[2] / "docs"
_ROW = re.compile(r"^\| ([a-z ]+) \|((?: [\d.]+ \([\d.]+–[\d.]+\) \|){6})", re.MULTILINE)
_TICKS = (0.125, 0.25, 0.5, 1, 2, 4)
_LINE = 36


def _x(ratio):
    return round(390 + 90 * math.log2(ratio))


def draw(ratios):
    """`ratios` has each graph's, in the order of the kernels."""
    height = _LINE * len(KERNELS) + 70
    parts = [f'<rect width="640" height="{height}" fill="white"/>']
    parts.append(
        '<text x="10" y="20">gbdsl\'s time over GAP\'s on each graph: tuned ones hollow, untuned filled</text>'
    )
    for tick in _TICKS:
        parts.append(f'<path d="M{_x(tick)} 34V{height - 26}" stroke="{"#444" if tick == 1 else "#ddd"}"/>')
        parts.append(f'<text x="{_x(tick)}" y="{height - 10}" text-anchor="middle">{tick:g}</text>')
    for k, kernel in enumerate(KERNELS):
        parts.append(f'<text x="10" y="{(y := 56 + _LINE * k) + 4}">{kernel}</text>')
        for graph, own in ratios.items():
            colour = "#2a7ab0" if own[k] <= 1 else "#c8552b"
            fill, shift = ("none", -6) if graph in TUNED else (colour, 6)
            circle = f'<circle cx="{_x(own[k])}" cy="{y + shift}" r="4" fill="{fill}" stroke="{colour}">'
            parts.append(f"{circle}<title>{graph}</title></circle>")
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 {height}" font-family="sans-serif" font-size="13">'
    )
    return "\n".join([opening, *parts, "</svg>\n"])


if __name__ == "__main__":
    sections = (DOCS / "performance.md").read_text(encoding="utf-8").split("\n##")
    rows = _ROW.findall(next(text for text in sections if text.startswith(" The GAP benchmark")))
    medians = {graph: [float(x) for x in re.findall(r"([\d.]+) \(", cells)] for graph, cells in rows}
    (DOCS / "gap.svg").write_text(draw(medians), encoding="utf-8")
