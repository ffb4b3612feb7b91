"""The library's six GAP algorithms beside GAP's C++, python-graphblas, NetworKit and SciPy."""

import functools
import statistics
import tempfile
from dataclasses import dataclass, field
from functools import partial

import networkit
import numpy as np
from scipy.sparse import csgraph

import gbdsl as gb

from .. import graphs, networks
from ..compiler.traversal import assert_bfs_tree, peer_bfs, scipy_levels
from ..measuring import Race, fastest, milliseconds, peak_megabytes, row, summary, table, timed
from ..suitesparse import to_peer
from . import gap_suitesparse as peer
from .gap_programs import Gap
from .library import to_networkit

KERNELS = ("BFS", "SSSP", "PR", "CC", "BC", "TC")
TO_TOLERANCE = "PR-tol"  # the sides use different methods, so it stays out of the means
SEARCHES = ("BFS", "SSSP")  # each round starts from another source
PEERS = ("GAP", "python-graphblas", "NetworKit", "SciPy")


@dataclass
class Cell:
    """One kernel on one graph. Each peer is a call, and what turns its result into ours."""

    ours: object
    verify: object
    gap_flags: tuple = ()
    peers: dict = field(default_factory=dict)


def _dense(result):
    return result.to_dense(0)


def _first_members(labels):
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]


def _known_undirected(matrix):
    """GAP too is told of symmetry, outside its timing."""
    A = gb.Matrix.from_scipy(matrix)
    gb.run("return undirected(A)", A)
    return A


class Workload:
    """A graph in each side's form. A peer's settings for a search are chosen once, from the first source."""

    def __init__(self, pattern, gap, source_count=1):
        self.pattern, self.gap, self.n = pattern, gap, pattern.shape[0]
        self.A, self.sources = _known_undirected(pattern), graphs.sources(pattern, source_count)

    @functools.cached_property
    def B(self):
        return to_peer(self.A)

    @functools.cached_property
    def G(self):
        return to_networkit(self.pattern)

    @functools.cached_property
    def real_pattern(self):
        return self.pattern.astype(float)

    @functools.cached_property
    def weighted(self):
        """SciPy's matrix and ours."""
        weighted = graphs.weighted(self.pattern, np.int32)
        return weighted.astype(float), _known_undirected(weighted)

    @functools.cached_property
    def weighted_G(self):
        return to_networkit(self.weighted[0], weighted=True)

    @functools.cached_property
    def gap_delta(self):
        return self.gap.best_delta(self.sources[0])

    @functools.cached_property
    def peer_bfs(self):
        ways = [partial(peer_bfs, self.B, parents=True, pull_above=share) for share in (0.001, 0.005, 0.02, 0.1, 1)]
        return fastest(ways, self.sources[0])

    @functools.cached_property
    def peer_sssp(self):
        W, scale = to_peer(self.weighted[1]), 500 * self.n / self.pattern.nnz
        ways = [partial(peer.sssp, W, delta=int(scale * factor) + 1) for factor in (0.3, 2, 12)]
        return min(ways, key=lambda way: timed(way, self.sources[0])[0])

    def cells(self, kernel, peers):
        """One for each source, if the kernel is a search."""
        if kernel in SEARCHES:
            return [getattr(self, kernel)(peers, source) for source in self.sources]
        return [self.ranks_to_tolerance() if kernel == TO_TOLERANCE else getattr(self, kernel)(peers)]

    def BFS(self, peers, source):
        levels = scipy_levels(self.pattern, source)

        def verify(found):
            if isinstance(found, tuple):
                assert_bfs_tree(self.pattern, levels, source, *found)
            else:
                assert np.array_equal(found, levels)

        def from_scipy(found):
            return np.sort(found[0]), np.where(found[1] < 0, source, found[1])[np.sort(found[0])]

        def from_networkit(search):
            distances = np.array(search.getDistances())
            return np.where(distances < self.n, distances + 1, 0)

        cell = Cell((partial(gb.algorithms.bfs_parents, self.A, source), gb.Vector.to_coo), verify, ("-r", source))
        if peers:
            cell.peers = {
                "python-graphblas": (partial(self.peer_bfs, source), lambda found: found.to_coo()),
                "NetworKit": (lambda: networkit.distance.BFS(self.G, source, storePaths=False).run(), from_networkit),
                "SciPy": (partial(csgraph.breadth_first_order, self.real_pattern, source), from_scipy),
            }
        return cell

    def SSSP(self, peers, source):
        real, W = self.weighted
        expected = csgraph.dijkstra(real, indices=source)

        def verify(distances):
            assert np.array_equal(np.where(np.asarray(distances) < 1e300, distances, np.inf), expected)

        def with_infinity(found):
            distances = np.full(self.n, np.inf)
            distances[found.to_coo()[0]] = found.to_coo()[1]
            return distances

        flags = ("-r", source, "-d", self.gap_delta) if self.gap else ()
        cell = Cell((partial(gb.algorithms.sssp, W, source), with_infinity), verify, flags)
        if peers:
            G = self.weighted_G
            cell.peers = {
                "python-graphblas": (partial(self.peer_sssp, source), with_infinity),
                "NetworKit": (lambda: networkit.distance.Dijkstra(G, source, False).run(), lambda d: d.getDistances()),
                "SciPy": (partial(csgraph.dijkstra, real, indices=source), np.asarray),
            }
        return cell

    def PR(self, peers):
        steps, n = self.gap.pagerank_steps() if self.gap else 10, self.n
        A = self.pattern.astype(np.float32)

        def with_scipy(dtype=np.float32):
            share, rank = 0.85 / np.maximum(np.diff(A.indptr), 1).astype(dtype), np.full(n, 1 / n, dtype)
            for _ in range(steps):
                previous, rank = rank, A @ (rank * share) + dtype(0.15 / n)
                np.abs(rank - previous).sum()
            return rank

        def with_networkit():
            ranks = networkit.centrality.PageRank(self.G, 0.85, 0)
            ranks.maxIterations = steps
            return ranks.run()

        expected = with_scipy(np.float64)

        def verify(ranks):
            assert np.allclose(ranks, expected, 1e-3, 0)

        cell = Cell((partial(gb.algorithms.pagerank_gap, self.A, 0.85, 0, steps), _dense), verify, ("-i", 1000))
        if peers:
            cell.peers = {
                "python-graphblas": (partial(peer.pagerank, self.B, steps), _dense),
                "NetworKit": (
                    with_networkit,
                    lambda ranks: np.array(ranks.scores()) * expected.sum() / sum(ranks.scores()),
                ),
                "SciPy": (with_scipy, np.asarray),
            }
        return cell

    def ranks_to_tolerance(self):
        """GAP's verifier makes the same test of the residual."""
        share = 0.85 / np.maximum(np.diff(self.pattern.indptr), 1)

        def verify(ranks):
            assert np.abs(self.real_pattern @ (ranks * share) + 0.15 / self.n - ranks).sum() < 1e-4

        return Cell((partial(gb.algorithms.pagerank_gap["conjugate_gradients"], self.A), _dense), verify, ("-i", 1000))

    def CC(self, peers):
        with_scipy = partial(csgraph.connected_components, self.real_pattern, connection="strong")
        verify = partial(np.testing.assert_array_equal, _first_members(with_scipy()[1]))
        cell = Cell((partial(gb.algorithms.connected_components, self.A), _dense), verify)
        if peers:
            cell.peers = {
                "python-graphblas": (fastest([partial(way, self.B) for way in (peer.afforest, peer.fast_sv)]), _dense),
                "NetworKit": (
                    lambda: networkit.components.ConnectedComponents(self.G).run(),
                    lambda found: _first_members(found.getPartition().getVector()),
                ),
                "SciPy": (with_scipy, lambda found: _first_members(found[1])),
            }
        return cell

    def BC(self, peers):
        sources = self.gap.betweenness_sources(4) if self.gap else graphs.sources(self.pattern, 4)
        with_peer = partial(peer.betweenness, self.B, sources)
        verify = partial(np.testing.assert_allclose, desired=_dense(with_peer()), rtol=1e-6, atol=1e-9, equal_nan=False)
        cell = Cell((partial(gb.algorithms.betweenness, self.A, sources), _dense), verify, ("-i", 4))
        cell.peers = {"python-graphblas": (with_peer, _dense)} if peers else {}
        return cell

    def TC(self, peers):
        degrees = np.diff(self.pattern.indptr)
        with_peer = partial(peer.triangles, self.B, degrees.mean() > 2 * np.median(degrees))
        self.triangles = with_peer()
        verify = partial(np.testing.assert_equal, self.triangles)
        cell = Cell((partial(gb.algorithms.triangle_count, self.A), int), verify)
        cell.peers = {"python-graphblas": (with_peer, int)} if peers else {}
        return cell


def _verified_time(cell, side, warm=False):
    call, convert = side
    if warm:  # as GAP's timed trial follows another
        call()
    seconds, result = timed(call, settle=not warm)
    cell.verify(convert(result))
    return seconds


def _sides(work, kernel, cell, options):
    """What times each side once, and verifies its answer."""

    def ours(**settings):
        with gb.options(**settings):
            return _verified_time(cell, cell.ours, warm=True)

    def first_call():
        (call, convert), matrix = cell.ours, work.weighted[1] if kernel == "SSSP" else work.A
        fresh = gb.Matrix.from_scipy(matrix.to_scipy())
        return _verified_time(cell, (partial(call.func, fresh, *call.args[1:]), convert))

    sides = {"gbdsl": ours, "first call": first_call, "one thread": partial(ours, threads=1)}
    if work.gap:
        count = getattr(work, "triangles", None)
        gap = partial(work.gap.seconds, kernel, *cell.gap_flags, triangles=count)
        sides = {"GAP": gap, **sides, "GAP, one thread": partial(gap, threads=1)}
    if not options.gap_only:
        sides["unfused"] = partial(ours, fuse=False)
    return sides | {name: partial(_verified_time, cell, side) for name, side in cell.peers.items()}


def _measure(work, kernel, options):
    """The times of each side, round by round, and the memory of ours and GAP's."""
    cells, times = work.cells(kernel, not options.gap_only), {}
    cells[0].ours[0]()
    for k in range(options.rounds):
        cell = cells[k % len(cells)]
        for name, side in _sides(work, kernel, cell, options).items():
            times.setdefault(name, []).append(side())
    graph = (work.pattern.nnz * (8 if kernel == "SSSP" else 4) + work.n * 8) / 2**20
    rise = peak_megabytes(cell.ours[0]).replace(",", "")
    memory = [f"{graph + float(rise):,.0f}" if rise.isdigit() else rise]
    return times, [*memory, f"{work.gap.peak_megabytes(kernel, *cell.gap_flags):,.0f}" if work.gap else ""]


def _patterns(options):
    """Each with its half."""
    for half, group in () if options.graph else (("tuned", networks.TUNED), ("untuned", networks.UNTUNED)):
        for name, make in group.items():
            if options.only in ("", name, half, *KERNELS, TO_TOLERANCE):
                yield half, name, make(options.scale)
    for path in options.graph:
        rows, cols, _ = (A := gb.read(path)).to_coo()
        yield "given", path.name, graphs.undirected(rows, cols, max(A.shape))


def _ratio(times, first, second):
    return Race(times[first], times[second]) if first in times and second in times else None


def run(options):
    networkit.setNumberOfThreads(options.threads)
    peers, kernels = PEERS[: 1 if options.gap_only else None], (*KERNELS, TO_TOLERANCE)
    gains = {"from threads": ("one thread", "gbdsl"), "GAP's": ("GAP, one thread", "GAP")}
    gains |= {} if options.gap_only else {"from fusion": ("unfused", "gbdsl")}
    headings = "graph", "kernel", "gbdsl, ms", *peers, "first call, ms", *gains, "gbdsl, MB", "GAP, MB"
    table("The GAP benchmark: our time over each peer's, and the speed-ups", *headings)
    beside = {}
    for half, name, pattern in _patterns(options):
        with tempfile.TemporaryDirectory() as scratch:
            gap = options.gap and Gap(options.gap, scratch, graphs.weighted(pattern, np.int32), options.threads)
            work = Workload(pattern, gap, options.rounds)
            for kernel in [options.only] if options.only in kernels else kernels:
                times, memory = _measure(work, kernel, options)
                races = {other: _ratio(times, "gbdsl", other) for other in peers}
                spreads = [race.spread if race else "" for race in races.values()]
                speedups = [f"{race.ratio:.2f}" if (race := _ratio(times, *pair)) else "" for pair in gains.values()]
                medians = [milliseconds(statistics.median(times[own])) for own in ("gbdsl", "first call")]
                row(name, kernel, medians[0], *spreads, medians[1], *speedups, *memory)
                for other in filter(races.get, races):
                    group = f"{kernel if kernel == TO_TOLERANCE else half}, beside {other}"
                    beside.setdefault(group, {})[f"{kernel}, {name}"] = races[other].ratio
    summary(beside)
