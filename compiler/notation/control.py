"""Branches and loops. Types widen round a loop, so its body is checked until they hold still."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.errors import Error, Span
from ..ir.expr import Expr
from .emitter import Restart, unfit_shapes
from .frame import Frame, OpenLoop
from .terms import describe
from .variables import Conflict, Form, Join, Names, Variable

_MAX_ATTEMPTS = 40


def branch(
    frame: Frame, test: Expr, then: Callable[[], None], otherwise: Callable[[], None], guards_loop: bool = False
) -> None:
    emitter, before, statement = frame.emitter, frame.names, frame.emitter.statement
    join, blocks = Join(emitter), []
    for fill in (then, otherwise):
        frame.resume(before)
        with emitter.inside([]) as block:
            fill()
            frame.leave(join)
        blocks.append(block)
    emitter.statement = statement
    frame.resume(join.close())
    emitter.emit(g.If(join.label, test, blocks[0], blocks[1], guards_loop))


def scope(frame: Frame, join: Join, body: g.Block) -> None:
    """Adds `body`, whose paths end at `join`. If only its last line does, it needs no node."""
    if len(join.paths) == 1 and join.paths[0][0] is body:
        frame.emitter.splice(body)
        frame.resume(join.paths[0][1])
    else:
        frame.resume(join.close())
        frame.emitter.emit(g.Scope(join.label, body))


def loop(frame: Frame, written: list[str], body: Callable[[], None], again: Callable[[], Expr], closing: Span) -> None:
    """Runs `body`, and then again for as long as `again` holds."""
    emitter, header = frame.emitter, frame.emitter.statement
    before: Names = dict(frame.names)
    forms = {name: Form.of(old, emitter) for name in written if isinstance(old := before.get(name), Variable)}
    for _ in range(_MAX_ATTEMPTS):
        head, back, exit = g.Label(), Join(emitter), Join(emitter)
        with emitter.inside([]) as block:
            carried = {name: form.bind(name, head, emitter) for name, form in forms.items()}
            frame.resume({**before, **carried})
            _one_round(frame, OpenLoop(written, Join(emitter), exit), body)
            if frame.reachable:
                emitter.statement = closing
                if (goes_on := again()) is not ex.TRUE:
                    branch(frame, ex.negate(goes_on), partial(frame.leave, exit), lambda: None)
                frame.leave(back)
        emitter.statement = header
        ending = back.paths[0][1] if back.paths else {}
        widened = _widened(frame, forms, carried, before, {name: ending[name] for name in written if name in ending})
        if widened == forms:
            break
        forms = widened
        frame.forget(block)
    else:
        raise Error("the types in this loop do not settle", header, "declare them, as in `u = fp64(n)`")
    if back.paths:
        with emitter.inside(block):
            _check_shapes(frame, forms, ending, header)
            block.append(g.Jump(head, _arguments(frame, forms, ending)))
    inits = _arguments(frame, forms, before)
    frame.resume(exit.close())
    reshapes = any((header, name) in emitter.hindsight.reshaped for name in forms)
    emitter.emit(g.Loop(exit.label, head, inits, block, reshapes))


def _one_round(frame: Frame, open_loop: OpenLoop, body: Callable[[], None]) -> None:
    header = frame.emitter.statement
    frame.loops.append(open_loop)
    with frame.emitter.inside([]) as block:
        body()
        frame.leave(open_loop.next_round)
    frame.emitter.statement = header
    scope(frame, open_loop.next_round, block)
    frame.loops.pop()


def _widened(
    frame: Frame, forms: dict[str, Form], carried: dict[str, Variable], before: Names, ending: Names
) -> dict[str, Form]:
    """The forms that hold at the loop's head, given what the end of a round brings back."""
    widened, header = dict(forms), frame.emitter.statement
    for name, last in ending.items():
        was_read = name in carried and carried[name] in frame.read
        form = None if isinstance(last, Conflict) else Form.of(last, frame.emitter)
        if form and name in forms and forms[name].same_kind(form):
            keeps_shape = was_read and (header, name) not in frame.emitter.hindsight.reshaped  # until proved wrong
            widened[name] = forms[name].merged(
                dataclasses.replace(form, dims=forms[name].dims) if keeps_shape else form
            )
            continue
        if was_read:
            now = last.kinds if isinstance(last, Conflict) else describe(last.term)
            message = f"`{name}` enters this loop as {describe(carried[name].term)}, but ends a round as {now}"
            raise Error(message, header, "use a different name for each")
        if form:
            before.pop(name, None)
            widened[name] = form.perhaps_unset(frame.emitter)
        else:
            before[name] = last
            widened.pop(name, None)
    return widened


def _check_shapes(frame: Frame, forms: dict[str, Form], ending: Names, header: Span) -> None:
    """These checks guide the inference of shapes. `reshaping` then makes sure that none of them can fail."""
    emitter = frame.emitter
    for name, form in forms.items():
        if form.dims and isinstance(last := ending[name], Variable):
            same = ex.both(*(ex.call("eq", *pair) for pair in zip(form.dims, last.dims, strict=True)))
            if same is ex.FALSE:
                emitter.hindsight.reshaped.add((header, name))
                raise Restart
            shapes = [(f"`{name}` before the loop", form.dims), (f"`{name}` after a round", last.dims)]
            emitter.kept_shapes[diagnostic := unfit_shapes(shapes, header, "give it a shape before the loop")] = name
            emitter.check(same, diagnostic, *form.dims, *last.dims, about="shape")


def _arguments(frame: Frame, forms: dict[str, Form], names: Names) -> tuple[g.Operand, ...]:
    arguments: list[g.Operand] = []
    for name, form in forms.items():
        variable = names.get(name)
        arguments += form.arguments(variable if isinstance(variable, Variable) else None, frame.emitter)
    return tuple(arguments)
