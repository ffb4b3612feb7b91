"""The cost model: the numbers from which generated code chooses a method, each with its reason.

None of them changes a result, beyond the order of a reduction's terms. Each is an estimate from the reason beside it:
no sweep of its values is on record. To judge a change, run `python -m benchmarks` before and after.

The unit of work is one stored entry that a kernel reads in order, such as a pulled term.
"""

# Work

SCANNED_PER_UNIT = 2  # positions of a dense vector: its loop is vector code
TESTED_PER_UNIT = 4  # positions or values that are only tested or summed, which writes nothing
ROW_JUMP = 4  # going to a row or a position that an index names, which is likely to miss the cache
SEARCHED_ENTRY = 16  # of a matrix, by row and column: a jump to the row, and a bisection of it
PULLED_ROW = 2  # beyond its terms: reading its bounds, and handing its sum to the sinks
PUSHED_TERM = 4  # it reads, tests and writes a random position, where a pulled one adds in a register
FILTERED_TERM = 1  # a pushed term that the sinks' own test may drop before it is written
SCATTERED_ENTRY = 2  # of `w(I) ⊕= x`: one read in order, and one write anywhere
RANKED_ENTRY = 2  # `topk` passes over a row twice
FOLLOWED_POINTER = 2  # `roots` reads a position's parent, and that one's
TRANSPOSED_ENTRY = 4  # counted and moved to a random place, or compared with its mirror. An empty column costs the same
REGRETTED_ENTRY = 5  # for want of a transpose, before it is made. One search pushes every entry, and should not make it

# Lists of rows

LISTED_ONE_IN = 16  # a new container lists its rows if at most one in so many has entries
VISITED_ONE_IN = 8  # a list is kept and visited up to this share: a listed row costs ROW_JUMP * SCANNED_PER_UNIT others
RELISTED_ONE_IN = 32  # a vector that lost its list gets one again below this, so that it does not go back and forth
CLEARED_ONE_IN = 32  # below this share a released vector is cleared entry by entry; above, `memset` is quicker

# Few entries in many positions

SCANT_ONE_IN = 64  # up to this share of its longer side, a container leaves a call as its entries, which take sorting
SMALLEST_SCANT = 1 << 12  # and that side needs this length: shorter arrays come from `malloc` with no page faults
GROWTH_ONE_IN = 16  # arrays that long get so much further room, so that those of a growing graph can be used again
CHEAP_SPARES = 12  # released containers to keep in a loop, of those that the call's own work would pay for again
KEPT_BYTES = 1 << 26  # of those containers, outside loops and between calls. Page faults were 30% of some calls
FAULTED_BOUNDS = 64  # work for each row of a cleared matrix, whose few rows each fault a small page
KEPT_BUFFER = 1 << 25  # bytes of scratch memory that are always left for the next call
ALWAYS_NARROW = 1 << 24  # positions along an axis. Arrays so long are mostly untouched, and so cost little
NARROW_PER_ENTRY = 16  # and so many more for each entry of a call's inputs. The indices of a longer axis are renumbered
UNNAMED_ONE_IN = 16  # further positions in a numbering, for the indices that calls and batches bring

# Changing graphs

SMALLEST_VERSIONED = 1 << 13  # entries. Fewer are copied in less time than it takes to keep track of versions
APPENDED_ONE_IN = 2  # room for changed rows behind a matrix's entries, which bounds the memory that old ones waste
MOVED_ONE_IN = 128  # rows that may move, for each entry, before a fresh copy: each is a cache miss in a full pass

# Push or pull

SAMPLED_ENTRIES = 32  # about so many of a listed vector's entries tell the mean length of the rows that it names
SAMPLED_POSITIONS = 512  # the same for a vector with no list, of whose positions as few as 1 in 16 may have entries
GPU_PUSH_ONE_IN = 8  # the GPU pushes a vector with a smaller share of entries: each of its terms costs an atomic
GPU_EARLY_PUSH_ONE_IN = 32  # the same where a pull stops at its first term, and so costs less

# Worklists

WORKLIST_ONE_IN = 2  # of a vector's length: a loop's work from which copying the vector in and out is worth it
WORKLIST_VISIT = 64  # taking a vertex and its row, which is some cache misses and the steps of a batch
SENDERS_AT_ONCE = 32  # at least, in a batch, so that their cache misses overlap
SENDERS_AHEAD = 6  # to prefetch the rest of a row. 12 measured the same
SAMPLED_KEYS = 32  # at least, to tell a phase's limit
SMALLEST_PHASE_ONE_IN = 128  # of the pile, which each phase passes over. 32 was up to a fifth slower on hubs
REPEATED_ONE_IN = 12  # of a phase's vertices may be lowered again before its share shrinks. 4 was up to 6% slower
WHOLE_PHASE_DEGREE = 6  # with longer rows the share is less in proportion, since a repeat costs more. 16 lost on hubs
QUEUED_PER_TAKEN = 4  # a thread follows so many new vertices for each that it took, and leaves the rest for sharing
LEAST_PHASE = 256  # but at least so many, which pay for the phase

# Rows and products

HASHED_ONE_IN = 2048  # with fewer terms than one in so many columns, finding the marked columns outweighs hashing them
SEARCHED_RATIO = 32  # a row so many times longer than another is searched: a bisection takes at most 31 steps
SEARCHED_EXCESS = 64  # and it must be longer by this too, to pay for the call
COUNTED_PER_TERM = (
    3  # so many terms of a masked dot product are counted, with no branch, for one that is added row-wise
)
PULLED_LANES = 4  # entries of a row at a time. That took 0.4 to 1.0 of a plain loop's time; 8 lost on rows of three
GALLOP_BEYOND = 8  # a look-up bisects if its column is over so many entries ahead: nearer ones are in the cache line
INSERTION_SORTED = 48  # keys. For more, their squared number outweighs the 256 counters of each radix pass
HEAPED_ENTRIES = 32  # `topk` keeps up to so many in a heap, which few entries enter. For more it partitions the row
SAMPLED_ONE_IN = 257  # of a long row, to guess its k-th largest value
RADIX_BITS = 11  # of a pass of `argsort`: a line for each digit's keys, and one for its indices, fit a core's own cache
LEAF_KEYS = 24  # that few are sorted by insertion, with no further pass
SCANNED_BLOCK = 1 << 15  # positions of `scan`. It is fixed, so that a sum rounds alike on any number of threads
PICKED_ROOM = 2  # times the mean row, for picked rows. Skewed graphs outgrew the mean, which moved the whole result
LARGEST_GUESS = 1 << 28  # entries to make room for at the start; untouched room costs no memory

# Dense matrices

FILLED_ONE_IN = 8  # from this share of positions on, a value for each takes under 6 times the room of compressed rows
CONVERTED_ONE_IN = 2  # a compressed operand must be fuller than that to repay converting it for one product
LARGEST_PASSING = 1 << 24  # positions of a product that is stored dense, though compressed it would pass row by row
SMALLEST_DENSE = 1 << 12  # positions. Below that, either layout is done before the other would have been converted
WIDEST_BATCH = 512  # columns of a matrix that may stay sparse. A row's presence bits are then one cache line
BATCH_ASPECT = 8  # and it needs so many times as many rows, to tell it from a small graph
SMALL_TABLE = 1 << 23  # bytes of presence bits and page numbers, which any matrix that a loop fills up may have
PUSHED_WORD = 6  # it reads a mask's word and another at random, and may have to set that atomically and list it
CHUNK = 2  # the work of LANES positions, beyond their word's
BLOCKED_ONE_IN = 4  # from this share of entries on, multiplying by the missing ones too is quicker than skipping them
SHARING_ROWS = 6  # of a blocked product. Their sums fill 12 of AVX2's 16 registers, which leaves 4 for the operands
BLOCK_ROWS = 16 * SHARING_ROWS  # which share the copying of each panel
PANEL_DEPTH = 256  # a panel of the right operand is then 16 kB, half of the nearest cache
PAGES_TAKEN = 64  # chunks that a thread takes at once: one atomic step for each 4 kB

# Caches

FAR_AHEAD, NEAR_AHEAD = 16, 8  # rows ahead, to prefetch bounds and entries: the entries' address needs the bounds
FAR_CURSOR, NEAR_CURSOR = 40, 16  # entries ahead, likewise, for a transposition's cursors and the places they point at
CACHED_ROWS = 1 << 15  # a few words for each of so many rows stay in a core's own cache, and need no prefetching
PACKED_POSITIONS = 1 << 15  # a longer presence map outgrows the nearest cache, where its bits may still fit
STREAMED_ENTRIES = 1 << 21  # a matrix with more has over 8 MB of columns, and would push the vector out of the cache
STREAMED_ROW = 8  # and its mean row must be longer than this, since the prefetches are made once a row
STREAM_AHEAD = 128  # entries: eight cache lines of columns
FLUSHED_ENTRIES = 1 << 13  # a thread's block of rows, under 100 kB, is still in its cache when it is copied out

# Threads

GRAIN = 1 << 14  # the work that is worth a further thread: some tens of microseconds, against a few to wake one
PIECES_PER_THREAD = 8  # so that a thread that is given long rows can be overtaken by the others
CONTENDED_GRAINS = 4  # and a push into so short a vector that threads would claim the same cache lines
SPLIT_ROW = 6  # claims for each sender and thread, which repay a push's search for its part of the row
SPREAD_ONE_IN = 4  # of the positions, which such a row must span. A band's work would all go to one thread
SCATTER_GRAINS = 2  # a further thread of a scatter needs so many times the work, since its vector must be merged
LARGEST_SCATTER_TEAM = 8  # each of them has a dense vector of its own
FORKED_GRAINS = 4  # a loop's rounds, times the entries that they may read, from which each thread gets whole rounds
FORKED_MEMORY_ONE_IN = 4  # of what is left, for the vectors of those rounds
YIELDS_BEFORE_SLEEP = 1000  # of an idle worker: half a millisecond, to catch the next kernel without a system call
SPINS_BEFORE_YIELD = 2000  # of a waiting thread. By then the one that it waits for has probably lost its core

# Adaptive threading

SMALLEST_SHARED_ONE_IN = 64  # of a grain. Less work than that takes no longer than handing it to a spinning worker
SMALL_JOB_GRAINS = 2  # from so many on, a job has its threads whatever the timings say
ADAPTIVE_ROWS = 1 << 15  # a call that has made no longer container stays on one thread, and so repeats exactly
TIMED_JOBS = 64  # are timed together, so that reading the clock costs little and single delays average out
LONGEST_BACKOFF = 32  # timed stretches between trials, which bounds the share of time that losing ones take

# The optimiser's estimates, which are made before any code

KERNEL = 50  # starting one: choosing its domain, and allocating its result
SUMMED_TERM = 3  # of a push or a row-wise product. PUSHED_TERM is higher, since a wrong push costs most
MADE_ROW = 2  # of a matrix that a kernel writes: its bounds are set even if it is empty
MADE_ENTRY = 2  # of such a matrix: written to the thread's block, and copied out
DENSE_TERM = 1 / 4, 1 / 32  # with one dense operand, whose rows come from memory; with two, in blocks
MERGED_ENTRY = 3  # where rows of several matrices are walked side by side, which mispredicts
SELECTIVE = 1 / 1024  # the share of entries that pass a test of their values, in the sparse scenarios
FEW_ROUNDS = 4  # of a loop that the data ends, in the brief scenarios. In the others it has a round for each vertex
LEAST_GAIN = 1.5  # the text's own order stays unless another is so much better on average: estimates are rough
WORST_LOSS = 2  # and no scenario may lose by more than this, whatever the others gain
HALVED_DEGREE = 4  # from this mean degree on, half of a symmetric product saves more than mirroring it costs
HALVED_ENTRIES = 1 << 12  # and a smaller graph is done before the further kernels would have started
WHOLE_ROUND_ONE_IN = 3  # where a larger share of a full vector has changed, pulling all of it beats pushing that share
MOST_UNROLLED = 10  # rounds of matrix products, in search of a better order. Each leaves a kernel to compile
