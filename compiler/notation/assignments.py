"""Statements that give a name a value."""

from __future__ import annotations

import dataclasses

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, INT64, TYPES, is_record
from ..ir.errors import Error, Span
from ..ir.expr import FALSE, TRUE, Kind
from . import syntax as s
from .arithmetic import promoted, widened
from .emitter import Restart, Unknown, quoted, shape_of
from .expressions import Evaluator
from .indexing import Index, region_dims
from .operations import lone
from .terms import Container, Scalar, Strength, Term, describe, is_list
from .variables import Names, Variable
from .writes import Write, Writer


class Assigner:
    def __init__(self, evaluator: Evaluator) -> None:
        self.ev, self.emitter = evaluator, evaluator.emitter
        self.list_types = self.emitter.hindsight.list_types
        self.writer = Writer(evaluator.indexing)

    def assign(self, node: s.Assign) -> None:
        frame, target = self.ev.frame, node.target
        if target.item is not None:
            self._assign_item(node, target.item)
            return
        plain = _is_plain(node)
        known = frame.names.get(target.name)
        old = (known if isinstance(known, Variable) else None) if plain else frame.variable(target.name, target.span)
        if old and is_list(old.term) and not plain:
            raise Error(f"`{target.name}` is a list", target.span, f"pick an item: `{target.name}[0]`")
        self.bind(target.name, self._updated(node, old))

    def bind(self, name: str, variable: Variable) -> None:
        term = variable.term
        if isinstance(term, Scalar):
            term = Scalar(self.emitter.shallow(term.expr), term.strength)
            self.emitter.emit(g.Note(term.expr))
        else:
            term.value.name = term.value.name or name
        self.ev.frame.names[name] = dataclasses.replace(variable, term=term)

    def rebound(self, old: Variable | None, new: Term) -> Variable:
        """A plain `=`. A declared name keeps its type."""
        if not old or not old.declared or is_list(new):
            return Variable(new)
        dtype = old.term.dtype
        if isinstance(new, Scalar):
            return Variable(Scalar(self.emitter.converted(new.expr, dtype)), declared=True)
        return Variable(self.emitter.cast(new, dtype), declared=True)

    def _updated(self, node: s.Assign, old: Variable | None) -> Variable:
        target, value, frame = node.target, node.value, self.ev.frame
        partial = bool(target.mask or target.indices is not None)
        if old and not _is_plain(node) and not isinstance(value, s.Braces):  # a build can give it a shape
            old = frame.with_a_shape(target.name, target.span, old)
        new = self._value(node, old)
        if _is_plain(node) and new:
            if _is_declaration(value, frame.names):
                if isinstance(new, Scalar):
                    frame.starts_empty.add(target.name)
                return Variable(new, True, FALSE if isinstance(new, Scalar) else TRUE)
            return self.rebound(old, new)
        old = old or frame.start_empty(target.name, target.span, self._first_kind(target, new))
        old = frame.with_a_shape(target.name, target.span, old)
        if isinstance(old.term, Scalar):
            return self._accumulate_scalar(node, old, old.term, new)
        container = Container(old.term.value, old.term.dims, _name_span(target))
        if new and is_record(new.dtype) and container.dtype == BOOL and not old.declared:
            container = dataclasses.replace(self.emitter.cast(container, new.dtype), span=container.span)
        if not partial and node.accumulator and isinstance(new, Scalar):
            result = self.ev.operations.intersection(node.accumulator, container, new)
            return self.rebound(old, result)
        return Variable(self._write(node, container, old.declared, new), old.declared)

    def _value(self, node: s.Assign, old: Variable | None) -> Term | None:
        """The right side. None stands for `empty`."""
        value, target = node.value, node.target
        if isinstance(value, s.Name) and value.name.lower() == "empty" and value.name not in self.ev.frame.names:
            return None
        if isinstance(value, s.Braces):
            return self._build(node, value, old)
        if isinstance(value, s.Reduction):
            by_rows = self._target_kind(target, old) is Kind.VECTOR
            result = self.ev.reduction(value, by_rows)
            return dataclasses.replace(result, span=value.span) if isinstance(result, Container) else result
        return self.ev.anything(value) if _is_plain(node) and not target.item else self.ev.term(value)

    def _target_kind(self, target: s.Target, old: Variable | None) -> Kind | None:
        """The kind of the part that is written, as far as the left side tells."""
        if target.indices is not None and old and isinstance(old.term, Container):
            named = dataclasses.replace(old.term, span=_name_span(target))
            return Kind(len(region_dims(self.ev.indices(target.indices, named, target.span))))
        if old and not is_list(old.term):
            return old.term.kind
        return self._mask_kind(target.mask) if target.mask else None

    def _mask_kind(self, mask: s.Mask) -> Kind:
        unmet = isinstance(mask.operand, s.Name) and mask.operand.name not in self.ev.frame.names
        return Kind.VECTOR if unmet else self.ev.container(mask.operand).kind

    def _first_kind(self, target: s.Target, new: Term | None) -> Kind:
        if target.indices is not None:
            if len(target.indices) not in (1, 2):
                raise Error("a target takes one index or two", target.span, "write `w(i)` or `C(i, j)`")
            return Kind(max(len(target.indices), new.kind.value if new else 0))
        if isinstance(new, Container):
            return new.kind
        if new is None and not target.mask:
            raise Error(f"`{target.name}` has no shape yet", target.span, "declare it, as in `u = fp64(n)`")
        return self._mask_kind(target.mask) if target.mask else Kind.SCALAR

    def _accumulate_scalar(self, node: s.Assign, old: Variable, current: Scalar, new: Term | None) -> Variable:
        target, op = node.target, node.accumulator
        if target.mask or target.indices is not None or not op or new is None:
            fix = f"declare it, as in `{target.name} = fp64(n)`"
            raise Error(f"`{target.name}` is a scalar, so it has no entries to write", target.span, fix)
        if isinstance(new, Container):
            fix = f"reduce the right side, as in `[+ u]`, or declare `{target.name}` as {describe(new)}"
            raise Error(f"`{target.name}` is a scalar, but the right side is {describe(new)}", new.span, fix)
        if old.is_set is not TRUE and not old.declared and current.dtype == BOOL and new.dtype != BOOL:
            current = Scalar(ex.cast(FALSE if is_record(new.dtype) else current.expr, new.dtype), new.strength)
        met = self.ev.arithmetic.apply(op, current, new)
        dtype = current.dtype if old.declared else met.dtype
        alone = self.emitter.converted(lone(op, new.expr, met.dtype), dtype)
        value = ex.choose(old.is_set, self.emitter.converted(met.expr, dtype), alone)
        return Variable(Scalar(value, Strength.STRONG if old.declared else met.strength), old.declared)

    def _write(self, node: s.Assign, old: Container, declared: bool, new: Term | None) -> Container:
        target = node.target
        indices = self.ev.indices(target.indices or (s.Slice(target.span),), old, target.span)
        mask = None
        if target.mask:
            kind = Kind(len(region_dims(indices)) or 1) if target.subassign else old.kind
            mask = self._mask(target.mask.operand, kind)
        # A mask or accumulator on a computed value is part of that operation, as in GraphBLAS.
        computed = isinstance(new, Container) and not isinstance(node.value, s.Name | s.Item)
        op = None if computed and target.indices is None else "assign"
        if isinstance(new, Scalar) and not declared:
            new = self.ev.arithmetic.fitted(new, old.dtype)
        write = Write(old, declared, target.span, node.accumulator, mask, target.mask, op)
        return (self.writer.subassign if target.subassign else self.writer.assign)(write, indices, new)

    def _mask(self, node: s.Expression, kind: Kind) -> Container:
        frame = self.ev.frame
        if isinstance(node, s.Name) and node.name not in frame.names:
            if frame.loops and node.name in frame.loops[0].written:
                frame.start_empty(node.name, node.span, kind)
        return self.ev.container(node)

    def _build(self, node: s.Assign, braces: s.Braces, old: Variable | None) -> Container:
        """`{I, X}` or `{I, J, X}`. With no shape to go by, it ends at the largest index."""
        ev, emitter = self.ev, self.emitter
        if len(braces.items) not in (2, 3):
            raise Error("a build takes indices and values", braces.span, "write `{I, X}` or `{I, J, X}`")
        lists = [ev.container(item, Kind.VECTOR) for item in braces.items[:-1]]
        values = ev.term(braces.items[-1])
        if isinstance(values, Scalar):
            values = dataclasses.replace(emitter.map(lists[0].dims, TRUE, values.expr), span=braces.span)
        for other in (*lists[1:], values):
            emitter.same_shape(shape_of(lists[0]), shape_of(other), braces.span, "give lists of one length")
        shaped = old and old.is_set is TRUE and len(old.dims) == len(lists) and node.target.indices is None
        dims = old.dims if old and shaped else tuple(self._inferred_bound(node.target, x) for x in lists)
        axes = ("positions",) if len(lists) == 1 else ("rows", "columns")
        owner = quoted(_name_span(node.target))
        indices = [ev.indexing.index(x, x.span, n, owner, axis) for x, n, axis in zip(lists, dims, axes, strict=True)]
        if len(lists) == 2 and lists[0].value in emitter.ranges and lists[0].dims == dims[:1]:
            indices[0] = Index("all", dims[0])
        joined = old.term.entry if node.accumulator and old and isinstance(old.term, Container) else values.entry
        folder = ev.arithmetic.folder(node.accumulator, widened(joined, values.entry))
        if len(dims) == 1:
            built = ev.indexing.scatter(values, indices, dims, folder)
        else:
            built = ev.indexing.built(values, indices, dims, folder)
        return dataclasses.replace(emitter.map(dims, built.has, built.entry.expr, "build"), span=braces.span)

    def _inferred_bound(self, target: s.Target, indices: Container) -> ex.Expr:
        largest = self.ev.operations.reduce(s.Op(indices.span, "max"), self.emitter.cast(indices, INT64)).expr
        bound = ex.call("plus", ex.call("max", largest, ex.const(-1)), ex.ONE)
        return self.emitter.unknown(Unknown(target.name, target.span, [bound]))

    def _assign_item(self, node: s.Assign, position: s.Expression) -> None:
        frame, target, emitter = self.ev.frame, node.target, self.emitter
        index = self.ev.integer(position, "a list's index")
        diagnostic = g.Diagnostic("a list cannot have an item {0}", position.span, "items count from 0")
        emitter.check(ex.within(index, ex.ZERO, ex.const(2**31)), diagnostic, index)
        items, old = frame.variable(target.name, target.span), None
        if items:
            if not isinstance(items.term, Container) or not is_list(items.term):
                fix = "an element is written with round brackets: `u(i)`, `A(i, j)`"
                raise Error(f"`{target.name}` is {describe(items.term)}, not a list", target.span, fix)
            if not _is_plain(node) or isinstance(node.value, s.Braces):  # or else the value can give it a shape
                items = frame.with_a_shape(target.name, target.span, items)
            assert isinstance(items.term, Container)
            is_set = ex.call("lt", index, self.ev.length(items.term)) if items.term.kind is Kind.SCALAR else TRUE
            old = Variable(self.ev.item(items.term, index), items.declared, is_set)
        new = self._updated(node, old)
        if not items:
            dtype = self.list_types.setdefault((frame.calls, target.name), new.term.dtype)
            items = frame.start_empty(target.name, target.span, new.term.kind, dtype, is_list=True)
        items = frame.with_a_shape(target.name, target.span, items)
        assert isinstance(items.term, Container)
        stored = self._put(target, items.term, index, new.term)
        frame.names[target.name] = Variable(stored, new.declared)
        frame.starts_empty.add(target.name)

    def _put(self, target: s.Target, items: Container, index: ex.Expr, item: Term) -> Container:
        if item.kind is not items.kind:
            message = f"the items of `{target.name}` are of the kind {items.kind}, but this is {describe(item)}"
            raise Error(message, target.span, "keep one kind of item in a list")
        if isinstance(item, Scalar) and is_record(item.dtype):
            fix = f"keep them in a vector, as in `{target.name}(k) = …`, or keep a list for each field"
            raise Error("a list cannot hold single records", target.span, fix)
        wide = promoted(items.entry, item if isinstance(item, Scalar) else item.entry)
        if wide != items.dtype:
            key = self.ev.frame.calls, target.name
            if key in self.list_types and self.list_types[key] == wide:
                raise Error(f"the items of `{target.name}` cannot widen", target.span, "cast the new item")
            self.list_types[key] = wide
            raise Restart
        if isinstance(item, Container):
            shapes = (f"each item of `{target.name}`", items.dims), shape_of(item)
            self.emitter.same_shape(*shapes, target.span, "the items of a list share one shape")
        operand = ex.cast(item.expr, wide) if isinstance(item, Scalar) else self.emitter.cast(item, wide).value
        stored = self.emitter.container(g.Put, wide, items.dims, items.value, (index,), operand)
        stored.value.is_list, stored.value.name = True, target.name
        return stored


def _is_plain(node: s.Assign) -> bool:
    """Whether it keeps nothing of its target."""
    return not (node.target.mask or node.target.indices is not None or node.accumulator)


def _is_declaration(value: s.Expression, names: Names) -> bool:
    callee = value.callee if isinstance(value, s.Call) else None
    return isinstance(callee, s.Name) and callee.name.lower() in TYPES and callee.name not in names


def _name_span(target: s.Target) -> Span:
    return dataclasses.replace(target.span, end=target.span.start + len(target.name))
