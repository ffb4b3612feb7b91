"""Says of each kernel's results why they are stored, and why their readers did not fuse with it."""

from __future__ import annotations

from ..analysis import patterns
from ..ir import dataflow, monoids
from ..ir import graph as g
from ..ir.expr import Value
from ..ir.plan import Fold, Kernel, Schedule, Sink, Update


def remarks(schedule: Schedule, refusals: dict[Value, str], fuse: bool) -> dict[g.Node, list[str]]:
    graph = schedule.graph
    users = dataflow.users(graph.body)
    heads = {node.head for node in g.walk(graph.body) if isinstance(node, g.Loop)}

    def uses(value: Value, kernel: Kernel, block: g.Block) -> list[str]:
        """The reasons, following the value through the labels that it is sent to."""
        reasons = []
        for user in users.get(value, ()):
            if isinstance(user, g.Loop):
                reasons.append("the loop starts from it")
            elif not isinstance(user, g.Jump):
                reasons += [] if isinstance(user, g.Count) else [_reader(user, value, kernel, block, fuse)]
            elif user.label in heads:
                reasons.append("the next round reads it")
            elif user.label is graph.exit:
                reasons.append("it is returned")
            else:
                sent = (param for param, arg in zip(user.label.params, user.args, strict=True) if arg is value)
                reasons += (reason for param in sent for reason in uses(param, kernel, block))
        return reasons

    def about(sink: Sink, kernel: Kernel, block: g.Block) -> str:
        name = sink.out.name or "the result"
        reasons = [refusals[sink.out]] if sink.out in refusals else uses(sink.out, kernel, block)
        in_part = isinstance(sink, Update) and patterns.changes_of(sink, sink.old)
        how = "is updated in place" if in_part else "is stored"
        return f"{name} {how}: {'; '.join(dict.fromkeys(reasons)) or 'its entries are counted later'}"

    found: dict[g.Node, list[str]] = {
        node: [*(about(sink, node, block) for sink in node.sinks if not isinstance(sink, Fold)), *_on_folding(node)]
        for block in dataflow.blocks_in(graph.body)
        for node in block
        if isinstance(node, Kernel)
    }
    for loop in schedule.relaxations.values():
        found[loop.kernel].append("on one machine's CPU, the loop ends as a worklist that sends the best entries first")
    for node in schedule.parallel_loops:
        first = next(inner for inner in g.walk([node]) if isinstance(inner, Kernel))
        found[first].append(_in_parallel(node))
    return found


def _in_parallel(loop: g.Node) -> str:
    place = loop.origins[0].statement.place
    return f"on one machine's CPU, threads take whole rounds of the loop at {place}, since none reads another's result"


def _reader(user: g.Node, value: Value, kernel: Kernel, block: g.Block, fuse: bool) -> str:
    line = user.origins[-1].statement.place
    if not isinstance(user, Kernel):
        return f"{line} needs it whole"
    if user.source and value in user.source.reads:
        line = user.source.node.origins[0].statement.place
        return f"{line} reads it at other positions, or more than once" if fuse else "fusion is off"
    between = block[block.index(kernel) : block.index(user)] if user in block else None
    if between is None or any(isinstance(node, g.Region) for node in between):
        return f"a loop or branch lies between here and {line}"
    return f"{line} reads it again" if fuse else "fusion is off"


def _on_folding(kernel: Kernel) -> list[str]:
    product = kernel.source and kernel.source.node
    if kernel.folds_terms:
        return ["the product's terms go straight to the reduction"]
    if not isinstance(product, g.MatMat):
        return []
    others = {
        sink.monoid.name for sink in kernel.sinks if isinstance(sink, Fold) and sink.monoid is not monoids.COUNTING
    } - {product.monoid.name}
    first = "each entry is finished before it is reduced"
    return [f"{first}: {name} is not the product's monoid, {product.monoid.name}" for name in sorted(others)]
