"""A plan as SVG.

Kernels stand in one column, in the order in which they run. A value goes straight down to the next kernel, or else
along a lane: on the right if it goes forward, and on the left if it goes back to a loop's next round.
"""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..ir.plan import Schedule
from .flows import RESULT, Flow, flows, input_nodes, node_of
from .markup import escaped, hue
from .render import Entry, KernelSummary, measurement, outline, placed_method

_CHARACTER = 7.3  # pixels, in the page's monospace font
_LINE, _OPERATION, _PORT, _LANE, _PAD, _INDENT, _ARROW = 16, 24, 15, 11, 8, 9, 26
_WIDTH = 440  # of the most deeply nested box
_LONGEST_NAME = 14


@dataclass
class _Box:
    top: float
    bottom: float
    inset: int
    ports: dict[tuple[bool, bool], int] = field(default_factory=lambda: defaultdict(int))

    def port(self, forward: bool, leaving: bool) -> float:
        """The height of its next free port. Values enter near the top and leave near the bottom."""
        offset = 12 + _PORT * self.ports[forward, leaving]
        self.ports[forward, leaving] += 1
        return self.bottom - offset if leaving else self.top + offset


def _cut(text: str, most: float) -> str:
    return text if len(text) <= most else text[: max(int(most) - 1, 0)] + "…"


def _depth(entries: list[Entry]) -> int:
    return max((1 + _depth(entry.body) for entry in entries if entry.body), default=0)


def as_svg(schedule: Schedule, kernels: Sequence[KernelSummary]) -> str:
    return _Diagram(schedule, kernels).svg()


class _Diagram:
    def __init__(self, schedule: Schedule, kernels: Sequence[KernelSummary]) -> None:
        entries = outline(schedule, kernels)
        self.flows = flows(schedule, kernels)
        self.width, self.y = _WIDTH + 2 * _INDENT * _depth(entries), 0.0
        self.seconds = sum(kernel.profile.seconds for kernel in kernels if kernel.profile)
        self.shapes: list[str] = []
        self.boxes: dict[str, _Box] = {}
        self.above: str | None = None  # the kernel that was drawn last, if nothing has been since
        for value, node in input_nodes(schedule).items():
            self._terminal(node, f"input {value.name}")
        self._entries(entries, 0)
        self._terminal(RESULT, "result")

    def _text(self, x: float, y: float, text: str, style: str = "", room: float = _WIDTH) -> None:
        shown = _cut(text, room / _CHARACTER)
        tip = f"<title>{escaped(text)}</title>" * (shown != text)
        self.shapes.append(f'<text x="{x:.0f}" y="{y:.0f}" class="{style}">{escaped(shown)}{tip}</text>')

    def _rectangle(self, inset: float, top: float, bottom: float, style: str, share: float = 1) -> str:
        size = f'width="{(self.width - 2 * inset) * share:.0f}" height="{bottom - top:.0f}"'
        return f'<rect x="{inset:.0f}" y="{top:.0f}" {size} rx="5" class="{style}"/>'

    def _enter(self, node: str) -> float:
        """Draws the arrows from the kernel just above, and gives the height that the other edges need."""
        direct = [flow for flow in self.flows if (flow.maker, flow.reader) == (self.above, node)][:3]
        self.y += _ARROW if direct else _PAD
        for k, flow in enumerate(direct):
            x = self.width / 2 + (k - len(direct) / 2 + 0.3) * 120
            self.flows.remove(flow)
            self.shapes.append(f'<g class="flow {flow.maker} {flow.reader}">')
            self.shapes.append(f'<path d="M{x:.0f} {self.y - _ARROW:.0f}v{_ARROW}m-3 -6l3 6l3 -6"/>')
            self._text(x + 7, self.y - 9, _cut(flow.name, _LONGEST_NAME))
            self.shapes.append("</g>")
        sides: dict[bool, set[object]] = {True: set(), False: set()}
        for flow in self.flows:
            if flow.reader == node:
                sides[flow.maker in self.boxes].add(flow)
            if flow.maker == node:
                sides[flow.reader != node and flow.reader not in self.boxes].add(flow.name)
        return 9 + _PORT * max(1, *map(len, sides.values()))

    def _terminal(self, node: str, text: str) -> None:
        height = self._enter(node)
        self.boxes[node] = box = _Box(self.y, self.y + height, 0)
        self.shapes.append(self._rectangle(0, box.top, box.bottom, "terminal"))
        self._text(self.width / 2, self.y + height / 2 + 4, text, "centred")
        self.y, self.above = box.bottom, None

    def _entries(self, entries: list[Entry], inset: int) -> None:
        for entry in entries:
            if entry.kernel:
                self._kernel(entry.kernel, inset)
                continue
            self.y += _PAD if entry.body else 2
            top, first, self.above = self.y, len(self.shapes), None
            self.y += _LINE
            room = self.width - 2 * (inset + _PAD)
            self._text(inset + _PAD, self.y, " ".join(entry.code), "strong" if entry.body else "faint", room)
            if entry.body:
                self._entries(entry.body, inset + _INDENT)
                self.y, self.above = self.y + _PAD, None
                self.shapes.insert(first, self._rectangle(inset, top, self.y, "region"))

    def _kernel(self, kernel: KernelSummary, inset: int) -> None:
        node, left = node_of(kernel), inset + _PAD
        least, room = self._enter(node), self.width - 2 * left
        self.shapes.append(f'<g class="kernel {node}" style="--hue:{hue(kernel)}">')
        top, first = self.y, len(self.shapes)
        self._paragraph(left, f"kernel {kernel._number}: {placed_method(kernel)}", "strong")
        self.y += 4
        origins = dict.fromkeys(kernel._node.origins)
        named = {origin.statement for origin in origins if origin.op}
        start = (max((len(op) for op in kernel.ops), default=0) + 2) * _CHARACTER + _PAD
        for origin in (origin for origin in origins if origin.op or origin.statement not in named):
            op, self.y = origin.op or "assign", self.y + _OPERATION + 3
            self.shapes.append(self._rectangle(left, self.y - _OPERATION, self.y, "operation"))
            self._text(left + _PAD, self.y - 8, op, "strong")
            self._text(left + start, self.y - 8, origin.statement.text, room=room - start - 2)
        if seen := kernel.profile:
            share, self.y = seen.seconds / (self.seconds or 1), self.y + 11
            self.shapes.append(self._rectangle(left, self.y - 5, self.y, "track"))
            self.shapes.append(self._rectangle(left, self.y - 5, self.y, "time", share))
            self._paragraph(left, f"{share:.0%}: {measurement(seen)}", "")
        for remark in kernel._remarks:
            self._paragraph(left, remark, "faint")
        self.y, self.above = max(self.y + _PAD, top + least), node
        self.boxes[node] = _Box(top, self.y, inset)
        self.shapes.insert(first, self._rectangle(inset, top, self.y, "box"))
        self.shapes.append("</g>")

    def _paragraph(self, left: int, text: str, style: str) -> None:
        for k, line in enumerate(textwrap.wrap(text, int((self.width - 2 * left) / _CHARACTER) - 2)):
            self.y += _LINE
            self._text(left + 2 * _CHARACTER * bool(k), self.y, line, style, self.width)

    def _lanes(self, forward: bool) -> float:
        """Draws the edges of one side, and gives the width that they take."""
        groups: dict[tuple[str, str], list[Flow]] = defaultdict(list)
        for flow in self.flows:
            if (self.boxes[flow.maker].top < self.boxes[flow.reader].top) == forward:
                groups[flow.maker, flow.name].append(flow)
        names = 12 + _CHARACTER * max((min(len(name), _LONGEST_NAME) for _, name in groups), default=0)
        edge, sign = (self.width, 1) if forward else (0, -1)
        lanes: list[list[tuple[float, float]]] = []

        def extent(group: list[Flow]) -> float:
            return max(abs(self.boxes[flow.reader].top - self.boxes[flow.maker].top) for flow in group)

        for group in sorted(groups.values(), key=extent):
            maker = self.boxes[group[0].maker]
            start = maker.port(forward, leaving=True)
            ends = [self.boxes[flow.reader].port(forward, leaving=False) for flow in group]
            low, high = min(start, *ends), max(start, *ends)
            free = (k for k, taken in enumerate(lanes) if all(high < a or b < low for a, b in taken))
            if (lane := next(free, len(lanes))) == len(lanes):
                lanes.append([])
            lanes[lane].append((low, high))
            x = edge + sign * (names + _LANE * (lane + 1))
            for flow, end in zip(group, ends, strict=True):
                turn, tip = 5 * sign, edge - sign * self.boxes[flow.reader].inset
                path = f"M{edge - sign * maker.inset} {start:.0f}H{x - turn:.0f}q{turn} 0 {turn} {turn}"
                path += f"V{end - turn:.0f}q0 {turn} {-turn} {turn}H{tip}"
                self.shapes.append(f'<g class="flow {flow.maker} {flow.reader}{" back" * (not forward)}">')
                self.shapes.append(
                    f'<path d="{path}"/><path d="M{tip + 6 * sign} {end - 3:.0f}l{-6 * sign} 3l{6 * sign} 3"/>'
                )
                self._text(edge + 9 * sign, end - 3, _cut(flow.name, _LONGEST_NAME))
                self.shapes.append("</g>")
        return names + _LANE * len(lanes) + 2 if lanes else 2

    def svg(self) -> str:
        left, right = self._lanes(forward=False), self._lanes(forward=True)
        width, height = round(left + self.width + right), round(self.y + 2)
        size = f'width="{width}" viewBox="{-left:.0f} 0 {width} {height}"'
        return (
            f'<svg {size} role="img" aria-label="the kernels, and the values between them">{"".join(self.shapes)}</svg>'
        )
