"""A plan as HTML: the program beside its diagram. It has no script, and loads nothing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..ir.errors import Source
from ..ir.plan import Schedule
from ..notation.colouring import pieces
from .diagram import as_svg
from .flows import node_of
from .markup import escaped, hue
from .render import KernelSummary


def as_fragment(schedule: Schedule, kernels: Sequence[KernelSummary], sources: Sequence[Source]) -> str:
    """For a notebook, whose colours it takes on."""
    style = Path(__file__).with_name("page.css").read_text("ascii")
    style += "".join(f".gbdsl-plan:has(.{node}:hover) .{node}{{--lit:1}}" for node in map(node_of, kernels))
    summary = f"{len(kernels)} kernel{'s' * (len(kernels) != 1)}"
    if profiles := [kernel.profile for kernel in kernels if kernel.profile]:
        summary += f", {sum(profile.seconds for profile in profiles) * 1e3:.3f} ms in all"
    legend = "The operations in a box are fused. An arrow is a stored value; a dashed one goes to a loop's next round."
    program = "".join(_listing(source, kernels) for source in sources)
    return (
        f'<div class="gbdsl-plan tex2jax_ignore mathjax_ignore"><style>{style}</style>\n'
        f"<p><b>{summary}.</b> {legend}</p>\n"
        f'<div class="sides"><div class="program">{program}</div>\n{as_svg(schedule, kernels)}</div></div>'
    )


def as_page(schedule: Schedule, kernels: Sequence[KernelSummary], sources: Sequence[Source]) -> str:
    title = ", ".join(source.file for source in sources if source.file) or "a program"
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>The plan of {escaped(title)}</title>
</head>
<body style="margin:16px 24px">
{as_fragment(schedule, kernels, sources)}
</body>
</html>"""


def _listing(source: Source, kernels: Sequence[KernelSummary]) -> str:
    """Each line has the numbers of the kernels that it is part of."""
    made_by: dict[int, list[KernelSummary]] = defaultdict(list)
    for kernel in kernels:
        for number in {origin.statement.line for origin in kernel._node.origins if origin.statement.source == source}:
            made_by[number].append(kernel)
    rows = []
    for number, line in enumerate(source.text.rstrip().split("\n"), 1):
        marks = "".join(f'<b style="--hue:{hue(kernel)}">{kernel._number}</b> ' for kernel in made_by[number])
        code = "".join(f'<span class="{kind}">{escaped(x)}</span>' if kind else escaped(x) for kind, x in pieces(line))
        hang = len(line.expandtabs(4)) - len(line.expandtabs(4).lstrip()) + 3
        cells = f'<span class="line">{number}</span><span class="marks">{marks}</span>'
        cells += f'<span class="code" style="--hang:{hang}ch">{code}</span>'
        rows.append(f'<div class="{" ".join(["statement", *map(node_of, made_by[number])])}">{cells}</div>\n')
    heading = f"<p>{escaped(source.file)}</p>" if source.file else ""
    return f'{heading}<div class="listing">{"".join(rows)}</div>'
