"""Dense matrices: making room for their values, copying them, and converting from and to the other forms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ...analysis import costs
from ...ir.dtypes import BOOL, INT32, INT64, LANES, UINT8, UINT64, WORD
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Array, Val
from ..layout import DENSE, MATRIX, PACKED, UNLISTED, Container, Worker
from .matrices import new_matrix, stored_width
from .memory import MOSTLY_UNUSED, allocate, copy_value, new_container, new_header, release, scratch
from .polling import Meter, afford
from .row_lists import SPARE_SLOT, list_rows, row_at, rows_in_use
from .threads import run, team_size

_LINE = 64  # bytes, to which the cells are aligned
_MOST_PAGES = 1 << 30  # their numbers have 32 bits


def is_filled(x: Container, entries: Val) -> Val:
    """Whether so many entries are worth a value for each of x's positions."""
    return entries >= x.nrows * x.ncols // costs.FILLED_ONE_IN


def chunk_bits(word: Val, first: Val) -> Val:
    return (word >> first.to(UINT64)) & ((1 << LANES) - 1)


@contextmanager
def each_chunk(b: Builder, word: Val) -> Iterator[Val]:
    """Loops over the chunks in which a word has a bit set, with the place of each one's first bit."""
    rest = b.var(word)
    with b.while_(lambda: rest.value.ne(0)):
        first = rest.value.trailing_zeros() & (WORD - LANES)
        rest.value &= ~(first.like((1 << LANES) - 1) << first)
        yield first.to(INT64)


@Routine
def _grow(b: Builder, w: Worker, x: Container, size: Val) -> None:
    """To so many bytes of cells, of which the chunks that are in use keep their contents."""
    with b.if_(size + _LINE > x.capacity):
        before, room = x.cells.number - x.values.number, (size + _LINE).max(x.capacity * 2)
        x.values = values = allocate(b, w, x.values, room, 0)
        x.cells, x.capacity = values + (-values.number & (_LINE - 1)), room
        with b.if_(~x.cells.is_(values + before)):
            b.copy(x.cells, values + before, x.used * LANES * x.width)


@Routine
def _make_room(b: Builder, w: Worker, x: Container, chunks: Val) -> None:
    """For so many further chunks, if x is paged."""
    with b.if_(x.stride.eq(0) & x.iso.eq(0) & x.bits.eq(0)):
        with b.if_(x.columns.is_null):
            x.columns = allocate(b, w, Address.null(b), x.nrows * x.row_chunks * 4, MOSTLY_UNUSED)
        _grow(b, w, x, (x.used + chunks) * LANES * x.width)


@Routine
def new_dense(
    b: Builder, w: Worker, nrows: Val, ncols: Val, width: Val, bits: Val, iso: Val, entries: Val, chunks: Val
) -> Container:
    """It is paged, with room for so many `chunks`, unless about so many `entries` would fill it."""
    x = new_container(b, w, DENSE, nrows, ncols, width, 1)
    x.bits, x.iso, x.stride, x.used, x.occupied = bits, iso, 0, 0, 0
    own_values = iso.eq(0) & bits.eq(0)
    with b.if_(own_values & (is_filled(x, entries) | (nrows * x.row_chunks > _MOST_PAGES))):
        x.stride = x.row_chunks * LANES
    _grow(b, w, x, (iso.eq(0) & bits.ne(0)).choose(x.row_words * 8, x.stride * width) * nrows)
    _make_room(b, w, x, chunks)
    return x


def _chunk(b: Builder, x: Container, i: Val, j: Val) -> Array:
    """The address of the chunk that starts at (i, j), and has an entry."""
    paged = b.when(x.stride.eq(0), lambda: x.columns.index(i * x.row_chunks + (j >> 3)) * LANES, i * x.stride + j)
    return x.cells + paged * x.width


def _new_chunk(b: Builder, x: Container, i: Val, j: Val) -> None:
    with b.if_(x.stride.eq(0)):
        x.columns[i * x.row_chunks + (j >> 3)] = x.used
        x.used += 1


@contextmanager
def _rows(b: Builder, w: Worker, x: Container) -> Iterator[Val]:
    """Loops over the rows that may have entries."""
    (rows, count), meter = rows_in_use(b, x), Meter(b, w)
    mean = x.nvals // count.max(1)
    with b.for_(0, count) as k:
        yield row_at(b, rows, k)
        meter.check(mean + 1)


@contextmanager
def _entries(b: Builder, x: Container, i: Val) -> Iterator[tuple[Val, Array]]:
    """Loops over a dense row's entries, with the column of each and the address of its value."""
    truth, iso, bits, width = b.stack(UINT8, 1), x.iso.ne(0), x.bits.ne(0), x.width
    with b.for_(0, x.row_words) as k, each_chunk(b, word := x.words[i * x.row_words + k]) as first:
        chunk = b.when(~(iso | bits), lambda: _chunk(b, x, i, k * WORD + first), iso.choose(x.values, truth))
        truths = b.when(bits & ~iso, lambda: x.cells.of(UINT64)[i * x.row_words + k], word)
        with b.each_bit(chunk_bits(word, first)) as lane:
            truth[0] = chunk_bits(truths, first + lane) & 1
            yield k * WORD + first + lane, chunk + (iso | bits).choose(0, lane * width)


@Routine
def _set(b: Builder, x: Container, i: Val, j: Val, value: Array) -> None:
    """There must be room for a chunk. It keeps the list of rows, however long that gets."""
    place, lane = i * x.row_words + (j >> 6), j & (LANES - 1)
    word, bit = x.words[place], b.const(1, UINT64) << (j & (WORD - 1)).to(UINT64)
    x.words[place] = word | bit
    x.nvals += (word & bit).eq(0).to(INT64)
    with b.if_(x.present[i].eq(0)):
        x.present[i] = 1
        x.occupied += 1
        with b.if_(x.listed.ne(UNLISTED)):
            x.rows[x.listed] = i
            x.listed += 1
    with b.if_(x.iso.eq(0)), b.if_else(x.bits.ne(0)) as (one_bit, in_chunk):
        with one_bit:
            truths = x.cells.of(UINT64)
            truths[place] = value.of(BOOL)[0].choose(truths[place] | bit, truths[place] & ~bit)
        with in_chunk:
            with b.if_(chunk_bits(word, j & (WORD - LANES)).eq(0)):
                _new_chunk(b, x, i, j - lane)
                b.fill(_chunk(b, x, i, j - lane), 0, x.width * LANES)
            copy_value(b, _chunk(b, x, i, j - lane) + lane * x.width, value, x.width)


def _unlist_if_many(x: Container) -> None:
    x.listed = (x.occupied > x.nrows // costs.VISITED_ONE_IN).choose(UNLISTED, x.listed)


@Routine
def own_dense(b: Builder, w: Worker, x: Container, entries: Val, chunks: Val) -> Container:
    """Takes a reference, and gives a matrix that may be changed, with a value for each entry and room for more.

    It is a copy if x is shared or iso, or if it is paged and about to be filled.
    """
    whole, width, iso, bits = x.nrows * x.row_chunks, x.width, x.iso.ne(0), x.bits.ne(0)
    entries = (x.used > whole >> 1).choose(whole * LANES, x.nvals.max(entries))
    with b.if_(x.refs.eq(1) & ~iso & (bits | x.stride.ne(0) | ~is_filled(x, entries))):
        _make_room(b, w, x, chunks)
        b.return_(x)
    copy = new_dense(b, w, x.nrows, x.ncols, width, x.bits, 0, entries, x.nvals.min(whole) + chunks)
    with _rows(b, w, x) as i, b.if_(x.present[i].ne(0)), b.for_(0, x.row_words) as k:
        copy.present[i] = 1
        copy.words[place := i * x.row_words + k] = word = x.words[i * x.row_words + k]
        with b.if_(bits):
            truths = b.when(~iso, lambda: x.cells.of(UINT64)[place], -x.values[0].ne(0).to(UINT64))
            copy.cells.of(UINT64)[place] = truths
        with each_chunk(b, bits.choose(0, word)) as first:
            _new_chunk(b, copy, i, j := k * WORD + first)
            chunk = _chunk(b, copy, i, j)
            with b.if_else(iso) as (equal, varied):
                with equal:
                    b.fill(chunk, 0, width * LANES)
                    with b.each_bit(chunk_bits(word, first)) as lane:
                        copy_value(b, chunk + lane * width, x.values, width)
                with varied:
                    b.copy(chunk, _chunk(b, x, i, j), width * LANES)
    copy.nvals, copy.occupied, copy.listed = x.nvals, x.occupied, x.listed
    b.copy(copy.rows, x.rows, x.listed.max(0) * 4)
    release(b, w, x)
    return copy


@Routine
def live_columns(b: Builder, w: Worker, x: Container, slot: Val) -> Array:
    """The words of the columns that have an entry, in a scratch array."""
    row_words, words = x.row_words, x.words
    live, missing = scratch(b, w, slot, row_words * 8).of(UINT64), b.var(x.ncols)
    b.fill(live, 0, row_words * 8)
    with _rows(b, w, x) as i, b.if_(x.present[i].ne(0)):
        with b.for_(0, row_words) as k, b.if_((fresh := words[i * row_words + k] & ~live[k]).ne(0)):
            live[k] |= fresh
            missing.value -= fresh.intrinsic("ctpop").to(INT64)
        with b.if_(missing.value.eq(0)):
            b.break_()
    return live.bytes


@Routine
def put_dense(b: Builder, w: Worker, old: Container, i: Val, j: Val, value: Array) -> Container:
    """Takes a reference, and gives the matrix with one element set."""
    x = own_dense(b, w, old, 0, 1)
    _set(b, x, i, j, value)
    return x


@Routine
def to_dense(b: Builder, w: Worker, x: Container, flip: Val, bits: Val) -> Container:
    """A compressed or dense matrix, or with `flip` its transpose, as a dense one."""

    def turned(i: Val, j: Val) -> tuple[Val, Val]:
        return flip.ne(0).choose(j, i), flip.ne(0).choose(i, j)

    made = new_dense(b, w, *turned(x.nrows, x.ncols), x.width, bits, x.iso, x.nvals, x.nvals)
    b.copy(made.values, x.values, x.width - stored_width(x))
    with b.if_(x.kind.eq(DENSE) & made.stride.ne(0)):
        _turn_filled(b, w, x, made)
        b.return_(made)
    with _rows(b, w, x) as i, b.if_else(x.kind.eq(MATRIX)) as (compressed, dense):
        with compressed, b.for_(*x.row(i)) as p:
            _set(b, made, *turned(i, x.columns.index(p)), x.values + p * stored_width(x))
        with dense, _entries(b, x, i) as (j, value):
            _set(b, made, *turned(i, j), value)
    _unlist_if_many(made)
    return made


def _turn_filled(b: Builder, w: Worker, x: Container, made: Container) -> None:
    """Writes x's transpose. Each thread takes as many of x's rows at a time as make one word of each new row."""
    width, words, cells, row_words, stride = x.width, made.words, made.cells, made.row_words, made.stride
    with b.task("turn") as task, b.for_(task.first, task.end) as k, b.for_(0, x.ncols) as j:
        target, word, count = cells + (j * stride + k * WORD) * width, b.var(0), (x.nrows - k * WORD).min(WORD)
        source, source_words, lane = x.words + (j >> 6), x.row_words, j & (LANES - 1)
        b.fill(target, 0, (stride - k * WORD).min(WORD) * width)
        with b.for_(0, count) as bit:
            i = k * WORD + bit
            with b.if_((chunk_bits(source[i * source_words], j & (WORD - 1)) & 1).ne(0)):
                word.value |= bit.like(1) << bit
                copy_value(b, target + bit * width, _chunk(b, x, i, j - lane) + lane * width, width)
        words[j * row_words + k] = word.value
    run(b, w, task, row_words, x.nvals * costs.TRANSPOSED_ENTRY)
    made.nvals, made.listed = x.nvals, UNLISTED
    with b.for_(0, x.ncols) as j, b.for_(0, row_words) as k, b.if_(words[j * row_words + k].ne(0)):
        made.present[j] = 1
        made.occupied += 1
        b.break_()


@Routine
def compress_rows(b: Builder, w: Worker, x: Container) -> Container:
    listed, fill, width = x.listed.ne(UNLISTED), b.var(0), stored_width(x)
    made = new_matrix(b, w, x.nrows, x.ncols, x.width, x.iso, x.nvals, listed)
    columns, values, bounds = made.columns, made.values, made.bounds
    b.copy(values, x.values, x.width - width)
    with _rows(b, w, x) as i:
        bounds[i * 2] = fill.value
        with _entries(b, x, i) as (j, value):
            columns[fill.value] = j
            copy_value(b, values + fill.value * width, value, width)
            fill.value += 1
        bounds[i * 2 + 1] = fill.value
    made.nvals = made.used = x.nvals
    list_rows(b, made, *rows_in_use(b, x))
    return made


@Routine
def compress_columns(b: Builder, w: Worker, x: Container) -> Container:
    """The transpose, in compressed rows. Each thread counts, and then moves, the entries of a block of x's rows."""
    nrows, ncols, width, row_words = x.nrows, x.ncols, stored_width(x), x.row_words
    afford(b, w, x.nvals * (width + 4))
    made, parts = new_matrix(b, w, ncols, nrows, x.width, x.iso, x.nvals, 0), team_size(w, x.nvals)
    columns, values, bounds, present, words = made.columns, made.values, made.bounds, x.present, x.words
    b.copy(values, x.values, x.width - width)
    cursors = scratch(b, w, SPARE_SLOT, parts * row_words * WORD * 8).of(INT64)
    b.fill(cursors, 0, parts * row_words * WORD * 8)

    @contextmanager
    def blocks(name: str) -> Iterator[tuple[Val, Array]]:
        with b.task(name) as task, b.for_(task.first, task.end) as k:
            meter = Meter(b, task.worker.as_(Worker))
            with b.for_(nrows * k // parts, nrows * (k + 1) // parts) as i, b.if_(present[i].ne(0)):
                yield i, cursors + k * row_words * WORD
                meter.check(ncols)
        run(b, w, task, parts, x.nvals, parts)

    with blocks("count_columns") as (i, own), b.for_(0, row_words) as k, b.each_bit(words[i * row_words + k]) as bit:
        own[k * WORD + bit] += 1
    total = b.var(0)
    with b.for_(0, ncols) as j:
        bounds[j * 2] = total.value
        with b.for_(0, parts) as k:
            cursor = cursors + (k * row_words * WORD + j)
            count, cursor[0] = cursor[0], total.value
            total.value += count
        bounds[j * 2 + 1] = total.value
    with blocks("move_entries") as (i, own), _entries(b, x, i) as (j, value):
        p, own[j] = own[j], own[j] + 1
        columns[p] = i
        copy_value(b, values + p * width, value, width)
    made.nvals = made.used = x.nvals
    list_rows(b, made, Array.null(b), ncols)
    return made


@Routine
def pack(b: Builder, w: Worker, x: Container) -> Container:
    """A copy that takes no room for the rows and the positions that are empty."""
    width, row_words, bits, null = x.width, x.row_words, x.bits.ne(0), Address.null(b)
    made, size = new_header(b, w, PACKED, x.nrows, x.ncols, width), x.occupied * row_words * 8
    made.nvals, made.bits, made.capacity = x.nvals, x.bits, bits.choose(size, x.nvals * width)
    afford(b, w, size + made.capacity)
    made.rows = rows = allocate(b, w, null, x.occupied * 4, 0).of(INT32)
    made.words = words = allocate(b, w, null, size, 0).of(UINT64)
    made.values = values = allocate(b, w, null, made.capacity, 0)
    count, fill = b.var(0), b.var(0)
    same = b.when(x.iso.ne(0), lambda: -x.values[0].ne(0).to(UINT64), b.const(0, UINT64))
    with _rows(b, w, x) as i, b.if_(x.present[i].ne(0)):
        rows[count.value] = i
        with b.for_(0, row_words) as k:
            source, target = i * row_words + k, count.value * row_words + k
            words[target] = x.words[source]
            with b.if_(bits):
                values.of(UINT64)[target] = b.when(x.iso.eq(0), lambda: x.cells.of(UINT64)[source], same)
        with b.if_(~bits), _entries(b, x, i) as (_, value):
            copy_value(b, values + fill.value * width, value, width)
            fill.value += 1
        count.value += 1
    made.listed = count.value
    return made


@Routine
def unpack(b: Builder, w: Worker, x: Container) -> Container:
    width, row_words, bits, fill = x.width, x.row_words, x.bits.ne(0), b.var(0)
    made, meter = new_dense(b, w, x.nrows, x.ncols, width, x.bits, 0, x.nvals, x.nvals), Meter(b, w)
    rows, words, present, own_words = x.rows, x.words, made.present, made.words
    with b.for_(0, x.listed) as place:
        present[i := rows.index(place)] = 1
        with b.for_(0, row_words) as k:
            own_words[i * row_words + k] = word = words[place * row_words + k]
            with b.if_(bits):
                made.cells.of(UINT64)[i * row_words + k] = x.values.of(UINT64)[place * row_words + k]
            with each_chunk(b, bits.choose(0, word)) as first:
                _new_chunk(b, made, i, k * WORD + first)
                b.fill(chunk := _chunk(b, made, i, k * WORD + first), 0, width * LANES)
                with b.each_bit(chunk_bits(word, first)) as lane:
                    copy_value(b, chunk + lane * width, x.values + fill.value * width, width)
                    fill.value += 1
        meter.check(row_words * costs.ROW_JUMP)
    b.copy(made.rows, rows, x.listed * 4)
    made.nvals, made.occupied, made.listed = x.nvals, x.listed, x.listed
    _unlist_if_many(made)
    return made
