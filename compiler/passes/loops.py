"""Rewrites of loops."""

from __future__ import annotations

import dataclasses

from ..analysis import loops, patterns
from ..ir import dataflow, renaming
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import INT64
from ..ir.expr import FALSE, TRUE, Call, Const, Expr, Kind, Value


def _insert_before(block: g.Block, anchor: g.Node, nodes: g.Block) -> None:
    k = block.index(anchor)
    block[k:k] = nodes


def hoist_invariants(graph: g.Graph) -> None:
    """What no round changes is computed before the loop, after the test that the loop runs at all."""
    for block in dataflow.blocks_in(graph.body):
        for node in list(block):
            if isinstance(node, g.Loop):
                _insert_before(block, node, _lift(node.body, dataflow.defined_within(node), certain=True))
            elif isinstance(node, g.If) and node.guards_loop:
                inside = dataflow.defined_within(node)
                checks = [n for n in node.then if _is_shape_check(n) and inside.isdisjoint(n.uses)]
                node.then[:] = [n for n in node.then if n not in checks]
                _insert_before(block, node, checks)


def _is_shape_check(node: g.Node) -> bool:
    return isinstance(node, g.Check) and node.about == "shape"


def _lift(block: g.Block, varying: set[Value], certain: bool) -> g.Block:
    """Takes the invariant nodes out of `block`. One that can fail moves only if it is `certain` to run."""
    lifted: g.Block = []
    for node in list(block):
        if isinstance(node, g.Scope) or (isinstance(node, g.If) and node.guards_loop):
            lifted += _lift(node.blocks[0], varying, certain and isinstance(node, g.Scope))
        certain &= not (dataflow.escapes(node) or g.prints([node]))
        if not isinstance(node, g.Op | g.Check) or isinstance(node, g.Empty) or not varying.isdisjoint(node.uses):
            continue
        if certain or _is_shape_check(node) or not isinstance(node, g.Check | g.Indices):
            block.remove(node)
            lifted.append(node)
            varying.difference_update(node.defines)
        elif isinstance(node, g.Check) and node.about == "range":
            break  # it guards what follows
    return lifted


def stop_when_idle(graph: g.Graph) -> None:
    """A counted loop ends once a container is empty, if every later round would then change nothing."""
    for _, loop in loops.all_loops(graph):
        if not (counted := loops.counted(loop)):
            continue
        counter, closing, leave, following = counted.counter, counted.closing, counted.leave, loops.next_values(loop)
        work, inside = loop.body[:-2], dataflow.defined_within(loop)
        state = {param: value for param, value in following.items() if param is not counter}
        results_settle = all(arg in state.values() or inside.isdisjoint(g.values_in(arg)) for arg in leave.args)
        checks = [node for node in g.walk(work) if _can_fail(node)]
        if not results_settle or not all(map(_is_plain, work)) or (checks and _steers(counter, work)):
            continue
        for param, value in state.items():
            if isinstance(value, Value) and _may_drain(work, param, value) and _idles(work, param, state):
                # One idle round makes every check that the later ones would.
                count = g.Count(Value(Kind.SCALAR, INT64), param if checks else value, origins=closing.origins)
                test = ex.either(closing.test, ex.call("eq", ex.ref(count.out), ex.ZERO))
                loop.body[-2] = dataclasses.replace(closing, test=test)
                loop.body.insert(0 if checks else -2, count)
                break


def _can_fail(node: g.Node) -> bool:
    return isinstance(node, g.Indices) or (isinstance(node, g.Check) and node.about != "assumption")


def _is_plain(node: g.Node) -> bool:
    """Whether it is no region and prints nothing, or is a branch that has no loop and is left only at its end."""
    if not isinstance(node, g.If):
        return not isinstance(node, g.Region | g.Print)
    return not dataflow.escapes(node) and all(_is_plain(inner) for arm in node.blocks for inner in arm)


def _steers(counter: Value, work: g.Block) -> bool:
    """Whether a check or a branch of a round depends on its number."""
    varying = {counter}
    for node in g.walk(work):
        if not varying.isdisjoint(node.uses):
            if _can_fail(node) or isinstance(node, g.If):
                return True
            varying.update(node.label.params if isinstance(node, g.Jump) else node.defines)
    return False


def _may_drain(work: g.Block, param: Value, following: Value) -> bool:
    """Not if every round keeps all the positions that it had."""
    kept = {param}
    for node in work:
        if isinstance(node, g.Map) and ex.substitute(node.present, {ex.has(x): TRUE for x in kept}) is TRUE:
            kept.add(node.out)
    return not following.is_list and following not in kept


def _idles(work: g.Block, drained: Value, state: dict[Value, g.Operand]) -> bool:
    """Whether a round that starts with `drained` empty leaves it empty, and all else as it was."""
    empty, same = {drained}, dict[Value, g.Operand]()
    _follow_emptiness(work, empty, same)
    rest = (param for param in state if param is not drained)
    return state[drained] in empty and all(renaming.renamed_operand(state[p], same) is g.operand_of(p) for p in rest)


def _follow_emptiness(block: g.Block, empty: set[Value], same: dict[Value, g.Operand]) -> None:
    """Adds the values that are empty since others are, and those that are then the `same` as an earlier one."""
    for node in block:
        node = renaming.renamed(node, same)
        if isinstance(node, g.Map):
            present, value = (patterns.without(x, tuple(empty)) for x in (node.present, node.value))
            empty |= {node.out} if present is FALSE else set()
            if isinstance(present, ex.Has) and patterns.equals(present, value, present.value):
                same[node.out] = present.value
        elif isinstance(node, g.MatVec) and {node.matrix, node.vector} & empty:
            empty.add(node.out)
        elif isinstance(node, g.MatMat) and {node.x, node.y} & empty:
            empty.add(node.out)
        elif isinstance(node, g.If):
            for arm in node.blocks:
                _follow_emptiness(arm, empty, same)
            sent = dataflow.arrivals([node])
            for param in node.exit.params:
                arrivals = {renaming.renamed_operand(arg, same) for arg in sent.get(param, ())}
                if empty.issuperset(arrivals):
                    empty.add(param)
                elif len(arrivals) == 1:
                    same[param] = arrivals.pop()


def rotate_loops(graph: g.Graph) -> None:
    """loop { X; P } = X; loop { P; X if there is another round }, so that X can fuse with product P.

    X must update one carried container from another that P makes. The test for another round has to
    be known before P runs, except for `nvals(…) > 0`: with nothing to write, X does nothing anyway.
    """
    for block, loop in loops.all_loops(graph):
        body, following = loop.body, loops.next_values(loop)
        first = next((node for node in body if not isinstance(node, g.Note)), None)
        if not isinstance(first, g.Map) or not (old := patterns.overwritten(first)):
            continue
        if following.get(old) is not first.out or len(dataflow.users(body)[old]) > 1:
            continue
        for cover in patterns.changes(first.present, first.value, old):
            driver = following.get(cover[0])
            if len(cover) == 1 and isinstance(driver, Value) and _rotate(block, loop, first, old, driver):
                break


def _rotate(block: g.Block, loop: g.Loop, update: g.Map, old: Value, driver: Value) -> bool:
    body, following = loop.body, loops.next_values(loop)
    made = next((k for k, node in enumerate(body) if driver in node.defines), None)
    if made is None or not any(isinstance(node, g.MatVec | g.MatMat) for node in body[: made + 1]):
        return False
    cut = next(k for k in range(made + 1, len(body)) if dataflow.escapes(body[k]))
    exits = [node for node in body[cut:-1] if dataflow.escapes(node)]
    if not all(map(loops.exit_jump, exits)):
        return False
    tests = [node.test for node in exits if isinstance(node, g.If)]
    counts = {ex.ref(node.out) for node in body if isinstance(node, g.Count) and node.x is driver}
    goes_on = ex.both(*(ex.negate(_given_entries(test, counts)) for test in tests))
    ahead = renaming.renamed(update, {**following, old: update.out})
    present = ex.choose(goes_on, ahead.present, ex.has(update.out))
    value = ex.choose(goes_on, ahead.value, ex.at(update.out))
    ahead = dataclasses.replace(ahead, out=dataclasses.replace(update.out), present=present, value=value)
    rest = [node for node in body[cut:-1] if node not in exits]
    too_late = {value for node in body[made:] for value in node.defines} - {driver}
    if not too_late.isdisjoint(ahead.uses) or any(update.out in dataflow.all_uses(node) for node in rest):
        return False
    if update.out in g.values_in(tuple(tests)) or list(following.values()).count(update.out) > 1:
        return False

    entering = dict(zip(loop.head.params, loop.inits, strict=True))
    peeled = dataclasses.replace(renaming.renamed(update, entering), out=dataclasses.replace(update.out))
    head, tail = [*(node for node in body[:cut] if node is not update), ahead], body[cut:]
    renaming.rename(head, {update.out: old})
    renaming.rename(tail, {update.out: ahead.out})
    body[:] = head + tail
    k = block.index(loop)
    block[k : k + 1] = [peeled, dataclasses.replace(loop, inits=tuple({**entering, old: peeled.out}.values()))]
    return True


def _given_entries(test: Expr, counts: set[Expr]) -> Expr:
    """`test`, given that each of `counts` is at least 1."""

    def rule(x: Expr) -> Expr | None:
        if isinstance(x, Call) and x.op.name in ("eq", "ne", "lt", "le", "gt", "ge"):
            for count, limit in (x.args, x.args[::-1]):
                if count in counts and isinstance(limit, Const) and limit.number <= 1:
                    one, more = (ex.substitute(x, {count: ex.const(k)}) for k in (1, 2))
                    return one if one is more else None
        return None

    return ex.rewrite(test, rule)
