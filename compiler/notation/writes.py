"""The one place that knows masks, accumulators and replace: every write becomes a `Map`."""

from __future__ import annotations

from dataclasses import dataclass

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, DType
from ..ir.errors import Error, Span
from ..ir.expr import FALSE, TRUE, Expr
from . import syntax as s
from .arithmetic import positions_here, promoted
from .emitter import quoted, shape_of
from .indexing import Index, Indexing, region_dims
from .operations import BY_POSITION, lone
from .terms import Container, Scalar, Term, describe


@dataclass(frozen=True)
class Write:
    """A statement's left side. The value `None` stands for `empty`."""

    old: Container
    declared: bool
    span: Span
    accumulator: s.Op | None = None
    mask: Container | None = None
    how: s.Mask | None = None
    op: str | None = "assign"

    @property
    def allowed(self) -> Expr:
        if not self.mask or not self.how:
            return TRUE
        test = ex.both(self.mask.has, TRUE if self.how.structural else ex.cast(self.mask.entry.expr, BOOL))
        return ex.negate(test) if self.how.complement else test

    @property
    def replaces(self) -> bool:
        return bool(self.how and self.how.replace)


class Writer:
    def __init__(self, indexing: Indexing) -> None:
        self.indexing, self.operations, self.emitter = indexing, indexing.operations, indexing.emitter
        self.arithmetic = indexing.operations.arithmetic

    def assign(self, write: Write, indices: list[Index], new: Term | None) -> Container:
        """`old<mask>(indices) accumulator= new`"""
        old, dims = write.old, region_dims(indices)
        self._check_mask(write, shape_of(old))
        self._check_value(write, dims, new)
        if all(index.form == "all" for index in indices):
            return self._merge(write, new, TRUE)
        if not dims and isinstance(new, Scalar) and not write.mask:
            return self._set_element(write, tuple(index.at for index in indices), new)
        inside = FALSE if write.accumulator or isinstance(new, Scalar) else self._region(indices, old.dims)
        return self._merge(write, new and self._placed(write, indices, new, TRUE), inside)

    def subassign(self, write: Write, indices: list[Index], new: Term | None) -> Container:
        """`old(indices)<mask> accumulator= new`"""
        old, dims = write.old, region_dims(indices)
        if not dims:
            raise Error("a single element cannot have a mask", write.span, "use `if`, or index with `i:i`")
        if all(index.form == "all" for index in indices):
            return self.assign(write, indices, new)
        self._check_mask(write, (f"the part {quoted(write.span)}", dims))
        self._check_value(write, dims, new)
        overwritten = FALSE if write.accumulator or isinstance(new, Scalar) else write.allowed
        cleared = ex.either(overwritten, ex.negate(write.allowed) if write.replaces else FALSE)
        if cleared is not FALSE:
            part = self.indexing.extract(old, indices, write.span)
            assert isinstance(part, Container)
            doomed = self.emitter.map(dims, ex.both(part.has, cleared), TRUE)
            cleared = self.indexing.scatter(doomed, indices, old.dims, self.operations.first(BOOL)).has
            old = self.emitter.map(old.dims, ex.both(old.has, ex.negate(cleared)), old.entry.expr)
        unmasked = Write(old, write.declared, write.span, write.accumulator, op="subassign")
        return self._merge(unmasked, new and self._placed(write, indices, new, write.allowed), FALSE)

    def _check_mask(self, write: Write, target: tuple[str, g.Dims]) -> None:
        if write.mask and write.how and not write.how.structural and (names := write.mask.dtype.names):
            text = write.mask.span.text
            fix = f"write `<{{{text}}}>` for where it has entries, or take a field: `<{text}.{names[0]}>`"
            raise Error("a record is neither true nor false, so it cannot be a mask by value", write.mask.span, fix)
        if write.mask:
            fix = "in `C<M>(I,J) = A` the mask has C's shape, and in `C(I,J)<M> = A` it has A's"
            fix = fix if "(" in write.span.text else "a mask has the shape of its target"
            if len(target[1]) > len(write.mask.dims):
                fix = (
                    "to keep the rows or columns that a vector marks, write `select(A, m(row))` or `select(A, m(col))`"
                )
            mask = f"the mask {quoted(write.mask.span)}", write.mask.dims
            self.emitter.same_shape(target, mask, write.mask.span, fix)

    def _check_value(self, write: Write, dims: g.Dims, new: Term | None) -> None:
        if isinstance(new, Container):
            if not dims:
                raise Error(f"an element cannot hold {describe(new)}", new.span, "write a scalar to it")
            fix = "a write with a mask, indices or an accumulator keeps the shape of its target"
            fix = BY_POSITION if len(dims) > len(new.dims) else fix
            self.emitter.same_shape((quoted(write.span), dims), shape_of(new), new.span, fix)

    def _region(self, indices: list[Index], dims: g.Dims) -> Expr:
        axes = [axis for axis, index in enumerate(indices) if index.form != "all"]
        return ex.both(*(ex.has(self.indexing.marks(indices[k], dims[k]).value, by_column=k == 1) for k in axes))

    def _placed(self, write: Write, indices: list[Index], new: Term, allowed: Expr) -> Container:
        """The new entries, at their positions in the target."""
        entry = new if isinstance(new, Scalar) else new.entry
        dtype = entry.dtype
        if write.accumulator or not write.declared:
            dtype = promoted(write.old.entry, entry)
        if not region_dims(indices):
            indices = [Index("range", ex.ONE, index.first) for index in indices]
        present = ex.both(allowed, TRUE if isinstance(new, Scalar) else new.has)
        part = self.emitter.map(region_dims(indices), present, ex.cast(entry.expr, dtype))
        repeats = write.accumulator if any(index.listed for index in indices) else None
        return self.indexing.scatter(part, indices, write.old.dims, self.arithmetic.folder(repeats, dtype))

    def _types(self, write: Write, old: Scalar, new: Scalar, at: g.Dims | None) -> tuple[DType, Expr, Expr]:
        """The target's next type; its value where old and new meet; and where new stands alone."""
        met, dtype = new, promoted(old, new)
        alone = new.expr
        if op := write.accumulator:
            here = positions_here(write.old.dims) if at is None else (*at, ex.ZERO)[:2] * 2
            met = self.arithmetic.apply(op, old, new, positions=(here[0], here[1], here[2], here[3]))
            # The operator's own result type wins where it holds the operands: a Python int fits int8.
            dtype = (
                promoted(old, met) if op.name in ("plus", "minus", "times") else promoted(Scalar(ex.left(dtype)), met)
            )
            alone = lone(op, new.expr, met.dtype) if op.name == "minus" else new.expr
        dtype = old.dtype if write.declared else dtype
        return dtype, self.emitter.converted(met.expr, dtype), self.emitter.converted(alone, dtype)

    def _merge(self, write: Write, new: Term | None, overwritten: Expr) -> Container:
        """Where the mask allows, new entries go in, and without an accumulator `overwritten` ones go."""
        old, allowed = write.old, write.allowed
        entry = new.entry if isinstance(new, Container) else new or Scalar(ex.const(0, old.dtype))
        arrives = new.has if isinstance(new, Container) else TRUE if new else FALSE
        dtype, met, alone = self._types(write, old.entry, entry, None)
        stays = old.has if write.accumulator else ex.both(old.has, ex.negate(overwritten))
        present = ex.choose(allowed, ex.either(arrives, stays), FALSE if write.replaces else old.has)
        written = ex.choose(old.has, met, alone) if write.accumulator else alone
        untouched = ex.both(old.has, ex.negate(ex.both(allowed, arrives)))
        value = ex.choose(ex.assume(untouched, [present]), ex.cast(old.entry.expr, dtype), written)
        return self.emitter.map(old.dims, present, ex.assume(value, [present]), write.op)

    def _set_element(self, write: Write, at: g.Dims, new: Scalar) -> Container:
        old = write.old
        current = self.indexing.element(old, at) if write.accumulator else old.entry
        dtype, met, value = self._types(write, current, new, at)
        if write.accumulator:
            value = ex.choose(self.indexing.has(old, at), met, value)
        widened = self.emitter.cast(old, dtype)
        return self.emitter.container(g.Put, dtype, old.dims, widened.value, at, value, op="setElement")
