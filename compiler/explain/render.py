"""A plan as text and JSON. They come from one outline of it, as its drawings do."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import Layout
from ..ir.errors import Span

_WIDEST_CODE = 52
_LAYOUTS = "compressed rows", "dense rows", "dense columns"
_SOURCES = {
    g.Relabel: "by the labels of the columns",
    g.Gather: "gather",
    g.Scatter: "scatter",
    g.TopK: "top-k of each row",
    g.Sample: "draws from each row",
}
_TEST = re.compile(r"^(?:if|while|until)\b ?(.*?)(?: then| do)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Measurement:
    seconds: float
    calls: int
    entries: int
    directions: dict[str, int]


@dataclass(frozen=True)
class Traffic:
    """The time is the slowest rank's, with its waiting. Bytes and messages are of all ranks."""

    seconds: float
    calls: int
    bytes: int
    messages: int


@dataclass(frozen=True)
class ExchangeSummary:
    number: int
    node: g.Node
    text: str
    profile: Traffic | None = None

    def __str__(self) -> str:
        heading = f"exchange {self.number}: {self.text}"
        if not (seen := self.profile):
            return heading
        calls = f"{seen.calls:,} call{'s' * (seen.calls != 1)}"
        return f"{heading} ({seen.seconds * 1e3:.3f} ms, {calls}, {seen.bytes:,} bytes in {seen.messages:,} messages)"


@dataclass(frozen=True)
class Placement:
    """How a kernel differs on a GPU, or on the ranks of MPI."""

    method: str | None = None
    stored: tuple[str, ...] = ()  # what the CPU would never store
    in_place: bool = True  # whether it can update a container
    why_cpu: str | None = None
    to_host: tuple[str, ...] = ()
    back: tuple[str, ...] = ()
    on: Literal["gpu", "ranks"] = "gpu"

    def reworded(self, remarks: list[str]) -> list[str]:
        if self.why_cpu:
            copies = [f"{', '.join(self.to_host)} to the host"] * bool(self.to_host)
            copies += [f"{', '.join(self.back)} to the GPU"] * bool(self.back)
            remarks = [self.why_cpu, *[f"copies {', then '.join(copies)}"] * bool(copies), *remarks]
        elif self.stored:
            remarks = [remark for remark in remarks if remark.removesuffix(" is never stored") not in self.stored]
            why = (
                "the GPU makes it in a launch of its own"
                if self.on == "gpu"
                else "the ranks must first know its columns"
            )
            remarks += [f"{name} is stored: {why}" for name in self.stored]
        return remarks if self.in_place else [remark.replace("is updated in place", "is stored") for remark in remarks]


@dataclass(frozen=True)
class KernelSummary:
    """One kernel of a plan. `profile` is set in the plan that `Plan.profile` gives."""

    ops: tuple[str, ...]
    lines: tuple[int, ...]
    _number: int = field(repr=False)
    _node: g.Node = field(repr=False)
    _remarks: tuple[str, ...] = field(repr=False)
    profile: Measurement | None = field(default=None, repr=False)
    _placement: Placement | None = field(default=None, repr=False)


@dataclass
class Entry:
    """A kernel, a statement without one, or the line that opens a block."""

    statements: list[Span]
    kernel: KernelSummary | None = None
    body: list[Entry] = field(default_factory=list)
    text: str | None = None
    exchanges: list[ExchangeSummary] = field(default_factory=list)  # a kernel has its own among its remarks

    @property
    def code(self) -> list[str]:
        """A kernel that computes a loop's or a branch's test shows the test alone."""
        lines = [self.text] if self.text else [statement.text for statement in self.statements]
        return (
            [_TEST.sub(r"\1", line) for line in lines] if self.kernel or (self.exchanges and not self.body) else lines
        )


def methods_of(node: g.Node) -> tuple[str, str] | None:
    """The two methods that a kernel's product chooses between as it runs."""
    source = node.source.node if isinstance(node, plan.Kernel) and node.source else None
    if not isinstance(source, g.MatVec | g.MatMat):
        return None
    return ("push", "pull") if isinstance(source, g.MatVec) or source.out.is_dense else ("row-wise", "dot")


def summarise(
    schedule: plan.Schedule,
    profile: Sequence[Measurement] | None,
    placements: Mapping[g.Node, Placement] = {},
    exchanges: Sequence[ExchangeSummary] = (),
) -> list[KernelSummary]:
    summaries = []
    for k, node in enumerate(schedule.passes):
        named = dict.fromkeys(origin for origin in node.origins if origin.op)
        ops = tuple(origin.op for origin in named if origin.op) or ("assign",)
        statements = [origin.statement for origin in node.origins]
        lines = tuple(sorted({statement.line for statement in statements if not statement.source.is_used}))
        remarks = _used_lines(statements)
        remarks += [f"{name} is never stored" for name in node.unstored] if isinstance(node, plan.Kernel) else []
        remarks[:0] = dict.fromkeys(origin.remark for origin in node.origins if origin.remark)
        remarks += schedule.remarks.get(node, [])
        measured, placed = profile[k] if profile else None, placements.get(node)
        remarks = placed.reworded(remarks) if placed else remarks
        remarks[:0] = (str(exchange) for exchange in exchanges if exchange.node is node)
        summaries.append(KernelSummary(ops, lines, k + 1, node, tuple(remarks), measured, placed))
    return summaries


def _used_lines(statements: list[Span]) -> list[str]:
    remarks = []
    for source in dict.fromkeys(statement.source for statement in statements if statement.source.is_used):
        lines = sorted({statement.line for statement in statements if statement.source == source})
        remarks.append(f"from line{'s' * (len(lines) > 1)} {', '.join(map(str, lines))} of {source.file}")
    return remarks


def _method(node: g.Node) -> str:
    if isinstance(node, g.Convert):
        return f"to {_LAYOUTS[node.out.layout]}"
    if isinstance(node, g.Tuples) and node.part == "order":
        return "radix sort"
    if not isinstance(node, plan.Kernel):
        return "cached with the matrix" if isinstance(node, g.Transpose) else "one pass"
    methods = [_source_method(link) for link in reversed(list(node.source.chain()))] if node.source else ["one pass"]
    product = node.source.node if node.source else None
    layout = product.matrix.layout if isinstance(product, g.MatVec) else node.layout
    return "; ".join([*map(_method, node.held), *[_LAYOUTS[layout]] * bool(layout), *methods])


def placed_method(kernel: KernelSummary) -> str:
    if not (placed := kernel._placement):
        return _method(kernel._node)
    if placed.on == "ranks":
        return f"on {'rank 0' if placed.why_cpu else 'each rank'}: {_method(kernel._node)}"
    return f"on the {'CPU' if placed.why_cpu else 'GPU'}: {placed.method or _method(kernel._node)}"


def _source_method(source: plan.Source) -> str:
    node = source.node
    masked = "masked, " if isinstance(node, g.MatVec | g.MatMat) and node.mask is not ex.TRUE else ""
    if isinstance(node, g.MatMat) and node.out.is_dense:
        return masked + ("pull" if source.feed or (node.x.is_dense and node.y.is_dense) else "push or pull")
    if isinstance(node, g.MatMat):
        return "masked, dot of dense rows" if node.x.is_dense else "masked, dot or row-wise" if masked else "row-wise"
    if isinstance(node, g.MatVec) and node.matrix.is_dense:
        return masked + ("pull" if node.transposed == (node.matrix.layout is Layout.BY_COLUMNS) else "push")
    if isinstance(node, g.MatVec):
        one_way = source.feed or not (node.vector or node.transposed)
        return masked + (("push" if node.transposed else "pull") if one_way else "push or pull")
    if isinstance(node, g.Prefix) and len(node.dims) == 1:
        return "in blocks"
    return _SOURCES.get(type(node), "row by row")


def _outline(
    block: g.Block,
    kernels: Mapping[g.Node, KernelSummary],
    exchanges: Sequence[ExchangeSummary],
    header: Span | None = None,
) -> list[Entry]:
    shown = {origin.statement for node in block if node in kernels for origin in node.origins}
    entries: list[Entry] = []
    for node in block:
        statements = list(dict.fromkeys(origin.statement for origin in node.origins))
        own = [exchange for exchange in exchanges if exchange.node is node]
        if node in kernels:
            entries.append(Entry(statements, kernels[node]))
        elif isinstance(node, g.Scope) or (isinstance(node, g.If) and node.guards_loop):
            entries += _outline(node.blocks[0], kernels, exchanges, header)
        elif isinstance(node, g.Loop):
            body = _outline(node.body, kernels, exchanges, statements[0])
            closing = [body.pop()] if body and _keyword(body[-1]) in ("until", "while") and not body[-1].body else []
            entries += [
                Entry(statements, body=body, exchanges=own),
                *(entry for entry in closing if entry.statements != statements),
            ]
        elif isinstance(node, g.If):
            then, otherwise = (_outline(inner, kernels, exchanges) for inner in node.blocks)
            if statements != [header] and _keyword(Entry(statements)) in ("if", "until", "while"):
                entries.append(Entry(statements, body=then))
                entries += [Entry([], body=otherwise, text="else")] if otherwise else []
            else:  # the end of a round, or the right side of `and` or `or`
                entries += then + otherwise
        elif (
            own
            and entries
            and entries[-1].exchanges
            and not entries[-1].body
            and entries[-1].statements == statements[-1:]
        ):
            entries[-1].exchanges += own
        elif own:
            entries.append(Entry(statements[-1:], exchanges=own))
            shown.update(statements[-1:])
        elif statements and statements[-1] not in shown:
            if isinstance(node, g.Note | g.Put | g.Print) or _keyword(Entry(statements)) == "require":
                entries.append(Entry(statements[-1:]))
                shown.add(statements[-1])
    return entries


def _keyword(entry: Entry) -> str:
    return (
        ""
        if entry.kernel or entry.exchanges or not entry.statements
        else entry.statements[0].text.replace("(", " ").split()[0].lower()
    )


def measurement(seen: Measurement) -> str:
    directions = "".join(f", {count:,} {name}" for name, count in seen.directions.items() if count)
    calls = f"{seen.calls:,} call{'s' * (seen.calls != 1)}"
    return f"{seen.seconds * 1e3:.3f} ms, {calls}, {seen.entries:,} entries{directions}"


def comments(kernel: KernelSummary) -> list[str]:
    details = [*([measurement(kernel.profile)] if kernel.profile else []), *kernel._remarks]
    heading = f"kernel {kernel._number}: {'+'.join(kernel.ops)} ({placed_method(kernel)})"
    return [heading, *(f"  {detail}" for detail in details)]


def _lines(entries: list[Entry], indent: str) -> Iterator[tuple[str, str]]:
    for entry in entries:
        code = [indent + text for text in entry.code]
        notes = comments(entry.kernel) if entry.kernel else list(map(str, entry.exchanges))
        for k in range(max(len(code), len(notes))):
            comment = notes[k] if k < len(notes) else "  (the same kernel)" if entry.kernel else ""
            yield code[k] if k < len(code) else "", comment
        yield from _lines(entry.body, indent + "    ")


def outline(
    schedule: plan.Schedule, kernels: Sequence[KernelSummary], exchanges: Sequence[ExchangeSummary] = ()
) -> list[Entry]:
    return _outline(schedule.graph.body, {kernel._node: kernel for kernel in kernels}, exchanges)


def as_text(schedule: plan.Schedule, kernels: Sequence[KernelSummary], exchanges: Sequence[ExchangeSummary]) -> str:
    lines = list(_lines(outline(schedule, kernels, exchanges), "")) or [("# nothing to compute", "")]
    width = max((len(code) for code, comment in lines if comment and len(code) <= _WIDEST_CODE), default=0)
    return "\n".join(f"{code:{width}}  # {comment}" if comment else code for code, comment in lines)


def as_json(schedule: plan.Schedule, kernels: Sequence[KernelSummary], exchanges: Sequence[ExchangeSummary]) -> str:
    def step(entry: Entry) -> dict[str, Any]:
        fields: dict[str, Any] = {"code": entry.code}
        fields |= {"kernel": entry.kernel._number} if entry.kernel else {}
        fields |= {"exchanges": [exchange.number for exchange in entry.exchanges]} if entry.exchanges else {}
        return fields | ({"body": list(map(step, entry.body))} if entry.body else {})

    def described(kernel: KernelSummary) -> dict[str, Any]:
        node, placed = kernel._node, kernel._placement or Placement()
        unstored = node.unstored if isinstance(node, plan.Kernel) else ()
        return {
            "number": kernel._number,
            "ops": kernel.ops,
            "lines": kernel.lines,
            "method": placed.method or _method(node),
            "runs_on": placed.on if kernel._placement and not placed.why_cpu else "cpu",
            "reads": [value.name for value in node.uses if value.name and not value.is_scalar],
            "stores": [value.name for value in node.defines if value.name and not value.is_scalar],
            "never_stored": [name for name in unstored if name not in placed.stored],
            "remarks": kernel._remarks,
        } | ({"profile": vars(kernel.profile)} if kernel.profile else {})

    def told(exchange: ExchangeSummary) -> dict[str, Any]:
        kernel = next((kernel._number for kernel in kernels if kernel._node is exchange.node), None)
        fields = {"number": exchange.number, "kernel": kernel, "what": exchange.text}
        return fields | ({"profile": vars(exchange.profile)} if exchange.profile else {})

    whole = {"kernels": list(map(described, kernels)), "steps": list(map(step, outline(schedule, kernels, exchanges)))}
    return json.dumps(
        whole | ({"exchanges": list(map(told, exchanges))} if exchanges else {}), indent=2, ensure_ascii=False
    )
