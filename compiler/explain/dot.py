"""A plan for Graphviz. Kernels are boxes, loops and branches are clusters, and an edge is a stored value."""

from __future__ import annotations

from collections.abc import Sequence

from ..ir.plan import Schedule
from .flows import RESULT, flows, input_nodes, node_of, visible
from .render import Entry, KernelSummary, comments, outline


def as_dot(schedule: Schedule, kernels: Sequence[KernelSummary]) -> str:
    lines = ["digraph plan {", '  node [shape=box, fontname="monospace"];']
    lines += (
        f"  {node} [shape=ellipse, label={_quoted([v.name or ''])}];" for v, node in input_nodes(schedule).items()
    )

    def draw(entries: list[Entry], indent: str) -> None:
        for entry in entries:
            if kernel := entry.kernel:
                lines.append(f"{indent}{node_of(kernel)} [label={_quoted(entry.code + comments(kernel))}];")
            elif entry.body:
                lines.append(f"{indent}subgraph cluster{len(lines)} {{ label={_quoted(entry.code)};")
                draw(entry.body, indent + "  ")
                lines.append(indent + "}")

    draw(outline(schedule, kernels), "  ")
    lines.append(f'  {RESULT} [shape=ellipse, label="result"];')
    lines += (f"  {maker} -> {reader} [label={_quoted([name])}];" for maker, reader, name in flows(schedule, kernels))
    return "\n".join([*lines, "}"])


def _quoted(lines: list[str]) -> str:
    escaped = [visible(line).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines]
    return '"' + ("".join(line + "\\l" for line in escaped) if len(lines) > 1 else escaped[0]) + '"'
