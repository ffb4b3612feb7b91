"""Lists of rows: choosing a kernel's domain, and keeping a container's list true afterwards."""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import BOOL, INT32, UINT64, WORD
from ...llvm.builder import Builder, Routine
from ...llvm.lanes import as_bits
from ...llvm.values import Address, Array, Val
from ..layout import MATRIX, UNLISTED, Container, Domain, Worker, containers_at
from .memory import new_vector, release, scratch
from .polling import afford

DOMAIN_SLOT, MARKS_SLOT, SPARE_SLOT = 0, 1, 2
FIRST_FREE_SLOT = 4
NEWLY_PRESENT = 2  # in a presence map, until `finish_update` has listed the entry


@Routine
def choose_domain(b: Builder, w: Worker, domain: Domain, nrows: Val, terms: Address, ends: Val) -> None:
    """Picks the cover with the fewest rows, and lists them if they are few.

    `terms` holds the covers' members, and `ends` has a bit set at each cover's last. Null means all rows.
    """
    members, too_many = containers_at(terms), nrows // costs.VISITED_ONE_IN + 1
    least, chosen, chosen_end, total, start = b.var(too_many), b.var(0), b.var(0), b.var(0), b.var(0)
    with b.for_(0, b.const(64) - ends.leading_zeros()) as k:
        member, listed = members[k], b.var(UNLISTED)
        with b.if_(~member.is_null):
            listed.value = member.listed
        total.value += listed.value.eq(UNLISTED).choose(too_many, listed.value)
        with b.if_(((ends >> k) & 1).ne(0)):
            with b.if_(total.value < least.value):
                least.value, chosen.value, chosen_end.value = total.value, start.value, k + 1
            total.value, start.value = 0, k + 1
    domain.rows, domain.count = Array.null(b), nrows
    with b.if_(chosen_end.value.eq(0)):
        b.return_()
    rows = scratch(b, w, DOMAIN_SLOT, least.value * 4).of(INT32)
    domain.rows, domain.count = rows, least.value
    with b.if_((chosen.value + 1).eq(chosen_end.value)):
        b.copy(rows, members[chosen.value].rows, least.value * 4)
        b.return_()
    marks, count = scratch(b, w, MARKS_SLOT, nrows), b.var(0)
    with b.for_(chosen.value, chosen_end.value) as k:
        own = members[k].rows
        with b.for_(0, members[k].listed) as p:
            rows[count.value] = i = own.index(p)
            count.value += marks.index(i) ^ 1
            marks[i] = 1
    with b.for_(0, count.value) as p:
        marks[rows.index(p)] = 0
    domain.count = count.value


@Routine
def shift_domain(b: Builder, w: Worker, domain: Domain, v: Container, shift: Val, size: Val) -> None:
    """Makes it the positions i below `size` at which v has an entry i + shift, if v lists fewer than it has."""
    with b.if_(v.listed.ne(UNLISTED) & (v.listed < domain.count)):
        rows, count = scratch(b, w, DOMAIN_SLOT, v.listed * 4).of(INT32), b.var(0)
        with b.for_(0, v.listed) as k:
            rows[count.value] = i = v.rows.index(k) - shift
            count.value += ((i >= 0) & (i < size)).to(k.dtype)
        domain.rows, domain.count = rows, count.value


@Routine
def list_present(b: Builder, present: Array, size: Val, rows: Array) -> Val:
    """Writes the positions of the ones in a byte map, in order, and gives their number."""
    count, words, out = b.var(0), present.of(UINT64), rows.of(INT32)
    with b.for_(0, (size + 7) >> 3) as k, b.each_bit(words[k]) as bit:
        out[count.value] = k * 8 + (bit >> 3)
        count.value += 1
    return count.value


@Routine
def packed_presence(b: Builder, w: Worker, v: Container, slot: Val) -> Array:
    """A bit for each position, in scratch memory."""
    words = scratch(b, w, slot, v.nrows // 8 + 8).of(UINT64)
    with b.for_(0, v.nrows, WORD) as first:
        words[first >> 6] = as_bits((v.present.of(BOOL) + first).in_lanes(WORD))
    return words


@Routine
def list_rows(b: Builder, x: Container, candidates: Array, count: Val) -> None:
    """Makes x's list from the candidates that have entries. With none given, it does so if they are few."""
    rows, found, everywhere = x.rows, b.var(0), candidates.is_null
    few = x.nrows // costs.LISTED_ONE_IN
    with b.if_else(x.kind.ne(MATRIX)) as (mapped, matrix):
        with mapped:
            present, marked = x.present, x.rows_present
            with b.if_(everywhere):
                x.listed = UNLISTED
                with b.if_(marked <= few):
                    x.listed = list_present(b, present, x.nrows, rows)
                b.return_()
            with b.if_(marked.eq(count) | marked.eq(0)):
                b.copy(rows, candidates, marked * 4)
                x.listed = marked
                b.return_()
            with b.for_(0, count) as k:
                rows[found.value] = i = candidates.of(INT32).index(k)
                found.value += present.index(i)
        with matrix, b.for_(0, count) as k:
            i = row_at(b, candidates.of(INT32), k)
            first, end = x.row(i)
            rows[found.value] = i
            found.value += (end > first).to(k.dtype)
            with b.if_(end.eq(first)):  # only listed rows are cleared for the next use
                x.bounds[i * 2] = x.bounds[i * 2 + 1] = 0
            with b.if_(everywhere & (found.value > few)):
                found.value = UNLISTED
                b.break_()
    x.listed = found.value


def row_at(b: Builder, rows: Array, k: Val) -> Val:
    """The k-th row of a domain."""
    return b.when(~rows.is_null, lambda: rows.index(k), k)


def rows_in_use(b: Builder, x: Container) -> tuple[Array, Val]:
    """As a domain."""
    listed = x.listed.ne(UNLISTED)
    return listed.choose(x.rows, Array.null(b).of(INT32)), listed.choose(x.listed, x.nrows)


@Routine
def finish_update(b: Builder, v: Container, domain: Domain) -> None:
    """Mends the list of a vector or a dense matrix after a kernel has changed it in place."""
    candidates, rows, present, listed = domain.rows, v.rows, v.present, b.var(v.listed)
    with b.if_(candidates.is_null | listed.value.eq(UNLISTED)):
        with b.if_(candidates.is_null | (v.rows_present < v.nrows // costs.RELISTED_ONE_IN)):
            list_rows(b, v, Array.null(b), v.nrows)
        b.return_()
    with b.for_(0, domain.count) as k:
        rows[listed.value] = i = candidates.index(k)
        mark = present[i]
        listed.value += mark.eq(NEWLY_PRESENT).to(k.dtype)
        present[i] = mark.to(BOOL)
    v.listed = (v.rows_present > v.nrows // costs.VISITED_ONE_IN).choose(UNLISTED, listed.value)
    with b.if_(v.listed > v.rows_present):
        list_rows(b, v, rows, v.listed)


@Routine
def own_vector(b: Builder, w: Worker, v: Container) -> Container:
    """Takes a reference, and gives a vector that may be changed: the same one, or a copy if it is shared."""
    with b.if_(v.refs.eq(1)):
        b.return_(v)
    n, width, listed = v.nrows, v.width, v.listed
    dense = listed.eq(UNLISTED).choose(n, 0)
    afford(b, w, dense * (width + 1))
    copy = new_vector(b, w, n, width)
    copy.nvals, copy.listed = v.nvals, listed
    b.copy(copy.present, v.present, dense)
    b.copy(copy.values, v.values, dense * width)
    w.call.fuel -= dense >> 8
    with b.for_(0, listed) as k:
        copy.rows[k] = i = v.rows.index(k)
        copy.present[i] = 1
        b.copy(copy.values + i * width, v.values + i * width, width)
    release(b, w, v)
    return copy
