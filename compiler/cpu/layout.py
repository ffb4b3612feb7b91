"""The records that generated code and the runtime share."""

from __future__ import annotations

from ..ir.dtypes import INT32, INT64, LANES, UINT64
from ..llvm.values import Address, Array, Emitter, Field, Pointers, Struct, Val

ENTRY = "gb_program"
VECTOR, MATRIX, LIST_OF_CONTAINERS, LIST_OF_SCALARS, DENSE, PACKED, ENTRIES = range(1, 8)
FROZEN = -1  # the reference count of what Python owns: never changed, and never freed by a call
UNLISTED = -1
UNDIRECTED, DIRECTED, ASYMMETRIC = 1, 2, 4  # the bits of what is known of a matrix. See also `transposed`
SPARES = 32

# Statuses of a call. From DIAGNOSTIC on they count through the plan's diagnostics.
OK, NO_MEMORY, INTERRUPTED, OUTGROWN, DIAGNOSTIC = range(5)
MOST_NUMBERS = 4

# For checked calls: the kinds of region, and what can go wrong.
ALLOCATIONS, MOST_REGIONS = "gb_allocations", 1 << 20
HEAP, INPUT, FIXED = range(3)
READS, WRITES, WRITES_INPUT, STRAY, FREES, TOO_MANY = range(1, 7)

# For `Lines`: the kinds of column, and the classes of byte. A blank is white space that is no delimiter. A comment or
# a remark starts with a byte of its class, or with two that are DOUBLED. An empty line is a comment.
TEXT, INTEGER, NUMERAL = range(3)
WHITE, BLANK, SEPARATOR, ENDS_PLAIN, ENDS_QUOTED, COMMENT, REMARK, DOUBLED = (1 << k for k in range(8))


class Container(Struct):
    """A vector, a matrix or a list.

    A vector has dense `values` and a byte map, `present`. Row i of a matrix is the sorted run of
    `columns` and `values` from bounds[i << shift] to the next bound: with shift 0 that is CSR, and
    with shift 1 rows can lie anywhere, so threads can write them in any order and an update can move
    one. A list has `nvals` 8-byte items in `values`, and keeps a vector as a matrix of one row, unsorted.

    A dense matrix has a bit of `words` for each position, and a byte of `present` for each row. Its values are in
    `cells`, which is `values` aligned. Bool values are bits like the others. Otherwise rows are `stride` apart; or, if
    that is 0, it is paged: only the chunks of LANES positions that have an entry are stored, at the places that
    `columns` gives. Such a chunk has 0 at the row's other positions. A list keeps a dense matrix packed: the words of
    the `listed` rows, and the values of their entries.

    Between calls, a container with few entries for its shape is just its ENTRIES: their `rows`, `columns` and `values`.
    """

    refs = Field(Val)
    kind = Field(Val)
    nrows = Field(Val)
    ncols = Field(Val)
    nvals = Field(Val)
    width = Field(Val)  # of a value, in bytes
    iso = Field(Val)
    values = Field(Array)
    rows = Field(Array, INT32)  # those with entries, in any order
    listed = Field(Val)  # their number, or UNLISTED
    present = Field(Array)
    bounds = Field(Array, INT64)
    shift = Field(Val)
    columns = Field(Array, INT32)
    used = Field(Val)  # entries written so far, including those of rows that have since moved; or chunks
    capacity = Field(Val)  # in entries; or in bytes, if it is dense
    expected = Field(Val)  # the capacity to try first, once that is outgrown
    lock = Field(Val)
    copiers = Field(Val)
    transposed = Field(Address)  # cached; itself if symmetric
    regret = Field(Val)  # the work that the transpose would have saved so far
    symmetry = Field(Val)
    room = Field(Val)  # in rows
    loan = Field(Address)  # unless it is null, the bounds, the columns and any varied values are not its own
    previous = Field(Address)
    following = Field(Address)
    words = Field(Array, UINT64)
    cells = Field(Array)
    bits = Field(Val)  # whether the values are
    stride = Field(Val)
    occupied = Field(Val)  # the rows that have entries

    @property
    def rows_present(self) -> Val:
        """The number of marks in `present`."""
        return self.kind.eq(DENSE).choose(self.occupied, self.nvals)

    @property
    def row_words(self) -> Val:
        return (self.ncols + 63) >> 6

    @property
    def row_chunks(self) -> Val:
        return (self.ncols + (LANES - 1)) >> 3

    def row(self, i: Val) -> tuple[Val, Val]:
        pair = self.bounds + (i << self.shift)
        return pair[0], pair[1]


class Domain(Struct):
    """The rows that a kernel visits: `count` of them, from `rows`, or all if that is null."""

    rows = Field(Array, INT32)
    count = Field(Val)


class Loan(Struct):
    """What lets a call make a changed version of an input, at the cost of the rows that change.

    The version has `bounds`, which start as a copy of the input's. Its new rows go behind those of all other versions
    in the input's own arrays. Each change is logged as three numbers: the row, and its bounds before.
    """

    matrix = Field(Container)
    bounds = Field(Array, INT64)
    room = Field(Val)  # in rows
    shared = Field(Val)  # the entries that other versions may read
    capacity = Field(Val)
    log = Field(Array, INT64)
    log_room = Field(Val)
    logged = Field(Val)
    taken = Field(Val)


class Numbering(Struct):
    """Gives each index in use a position. `room` indices follow it, and then a hash table of their positions plus 1.

    It only grows, and calls may share it. The last position is never given, and stands for all the other indices.
    """

    room = Field(Val)
    bits = Field(Val)  # of the hash table's size
    count = Field(Val)  # of the positions that were asked for, even beyond the room

    @property
    def indices(self) -> Array:
        return self.of(INT64) + len(self.fields)

    @property
    def slots(self) -> Array:
        return (self.indices + self.room).of(INT32)


class Translation(Struct):
    """Many indices at once."""

    numbering = Field(Numbering)
    count = Field(Val)
    indices = Field(Array, INT64)
    positions = Field(Array, INT32)  # or null, to enter the numbering's own indices in its hash table


class Inspection(Struct):
    """A foreign matrix. Its offsets go to `bounds`, and its indices to `columns` unless they are those already."""

    faults = Field(Val)
    varied = Field(Val)
    nrows = Field(Val)
    ncols = Field(Val)
    nvals = Field(Val)
    offsets = Field(Array)
    offset_width = Field(Val)
    indices = Field(Array)
    values = Field(Array)
    width = Field(Val)
    bounds = Field(Array, INT64)
    columns = Field(Array, INT32)


class Lines(Struct):
    """Whole lines of a text, from `first` to `end`, with `width` cells in each.

    Column k has `stride` words of `cells`: a 0, and then its numbers, or the ends of its cells in its part of `texts`.
    """

    text = Field(Array)
    classes = Field(Array)  # of each byte
    kinds = Field(Array)  # of each column
    cells = Field(Array, INT64)
    texts = Field(Array)
    first = Field(Val)
    end = Field(Val)
    delimiter = Field(Val)  # a space stands for any run of blanks
    quote = Field(Val)
    width = Field(Val)
    stride = Field(Val)


class Workspace(Struct):
    """Memory that one call at a time uses, and leaves for the next. Room for SPARES addresses follows it."""

    most_bytes = Field(Val)  # to leave
    newest = Field(Address)  # the containers that the call owns form a doubly linked list
    spare_count = Field(Val)
    buffers = Field(Address)  # of the calling thread
    buffer_count = Field(Val)
    helpers = Field(Address)
    helper_count = Field(Val)

    @property
    def spares(self) -> Pointers[Container]:
        """Cleared containers, in the order of their release."""
        return containers_at(self.of(INT64) + len(self.fields))


class Call(Struct):
    threads = Field(Val)
    grain = Field(Val)  # less work than this stays on one thread
    pool = Field(Address)
    polls = Field(Val)  # whether signals reach this thread
    workspace = Field(Workspace)
    loans = Field(Address)
    loan_count = Field(Val)
    numbering = Field(Numbering)
    most_numbered = Field(Val)  # with more indices than this the results will not count,
    patience = Field(Val)  # and the call goes on for so many polls, only to find further ones
    printer = Field(Address)  # a Python function of a `print`'s number, and the address of its scalars
    failures = Field(Val)
    status = Field(Val)  # of the first failure
    number0 = Field(Val)
    number1 = Field(Val)
    number2 = Field(Val)
    number3 = Field(Val)
    statement = Field(Val)  # the one that is allocating, as `blame.statements` numbers them
    outer = Field(Address)  # the call whose rounds it runs, or itself
    signalled = Field(Val)  # whether a signal's handler has raised
    python = Field(Address)
    fuel = Field(Val)
    next_poll = Field(Val)
    work = Field(Val)  # of its kernels so far
    loops = Field(Val)  # whether it is in one
    requested = Field(Val)  # bytes, over all its allocations
    longest = Field(Val)  # of its containers, in rows
    pairs_up = Field(Val)  # whether small jobs get a second thread. The rest is how `adaptive_threading` decides that
    small_jobs = Field(Val)
    stretch_start = Field(Val)
    stretch_work = Field(Val)
    usual_cost = Field(Val)  # picoseconds for a unit of work
    until_trial = Field(Val)
    backoff = Field(Val)


class Worker(Struct):
    """One thread's part in a call."""

    call = Field(Call)
    thread_id = Field(Val)
    escape = Field(Address)  # where a failure jumps to
    buffers = Field(Address)
    buffer_count = Field(Val)


class Buffer(Struct):
    memory = Field(Array)
    size = Field(Val)


class Job(Struct):
    call = Field(Call)
    function = Field(Address)
    environment = Field(Address)
    count = Field(Val)
    step = Field(Val)
    team = Field(Val)
    joined = Field(Val)
    cursors = Field(Array, INT64)  # of its ranges, a cache line apart
    ranges = Field(Val)
    span = Field(Val)  # of each


class Pool(Struct):
    mutex = Field(Address)
    condition = Field(Address)
    busy = Field(Val)
    job = Field(Address)
    epoch = Field(Val)
    inside = Field(Val)
    sleepers = Field(Val)
    waker = Field(Val)  # the core from which they were last woken
    gauges = Field(Address)
    gauge_count = Field(Val)
    next_look = Field(Val)  # at them


class Gauge(Struct):
    """The memory that is left: `offset` + `scale` * the numbers after `key` and `other_key` in a text file.

    A file that lacks `key` sets no limit. `other_key` may be null, or missing from the file.
    """

    path = Field(Address)
    key = Field(Address)
    other_key = Field(Address)
    scale = Field(Val)
    offset = Field(Val)


class Region(Struct):
    start = Field(Val)
    size = Field(Val)
    kind = Field(Val)


class AllocationTable(Struct):
    lock = Field(Val)
    regions = Field(Address)
    count = Field(Val)
    call = Field(Call)
    inputs = Field(Address)
    input_count = Field(Val)
    zeros = Field(Address)  # what a wrong read gets
    bin = Field(Address)  # where a wrong write goes
    allocations = Field(Val)
    failing = Field(Val)  # which of them is to fail, if any
    fault = Field(Val)  # the first
    offset = Field(Val)
    size = Field(Val)
    room = Field(Val)


class Counters(Struct):
    """What a profile records of one kernel."""

    nanoseconds = Field(Val)
    calls = Field(Val)
    entries = Field(Val)
    first_method = Field(Val)  # push, or row-wise
    second_method = Field(Val)  # pull, or dot


def nth(b: Emitter, records: Address, kind: type[Struct], index: Val | int) -> Address:
    return records.of(INT64) + b.const(len(kind.fields)) * index


def containers_at(address: Address) -> Pointers[Container]:
    return Pointers(address.builder, address.raw, Container)
