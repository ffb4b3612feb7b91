"""Seeded models of the graphs that users bring: meshes, clustered and social networks, and the web.

Each is an undirected pattern. `scale` 18 gives the sizes that the manual quotes, and each step doubles them.
"""

import itertools

import numpy as np
from scipy.spatial import Delaunay, KDTree

from .graphs import grid, kronecker, undirected, uniform


def _lattice(shape, steps):
    vertex = np.arange(np.prod(shape)).reshape(shape)

    def part(step):
        return vertex[tuple(slice(max(d, 0), side + min(d, 0)) for d, side in zip(step, shape, strict=True))].ravel()

    ends = (np.concatenate([part(sign * np.array(step)) for step in steps]) for sign in (1, -1))
    return undirected(*ends, vertex.size)


def cube(scale):
    """A three-dimensional mesh, with six neighbours."""
    return _lattice((round(2 ** ((scale + 1) / 3)),) * 3, np.eye(3, dtype=int))


def stencil(scale):
    """A bar of finite elements, with 26 neighbours."""
    side = round(2 ** ((scale - 3) / 3))
    return _lattice((4 * side, side, side), list(itertools.product((-1, 0, 1), repeat=3))[:13])


def sheet(scale):
    """A small mesh of triangles."""
    return _lattice((round(2 ** ((scale - 3) / 2)),) * 2, [(0, 1), (1, 0), (1, 1)])


def _points(seed, n, dimensions=2):
    """In the unit square or cube, numbered strip by strip."""
    points = np.random.default_rng(seed).random((n, dimensions))
    return points[np.lexsort((points[:, 1], np.floor(points[:, 0] * n ** (1 / dimensions) / 4)))]


def geometric(scale):
    """Points that are joined if they are near, with about 13 neighbours each."""
    n = 1 << scale
    return undirected(*KDTree(_points(503, n)).query_pairs((13 / np.pi / n) ** 0.5, output_type="ndarray").T, n)


def delaunay(scale):
    """A triangulation of points, which are numbered at random."""
    corners = Delaunay(np.random.default_rng(504).random((n := 1 << scale, 2))).simplices
    return undirected(corners.ravel(), np.roll(corners, 1, axis=1).ravel(), n)


def neighbours(scale):
    """Each of some points in space is joined to its eight nearest."""
    points = _points(505, n := 1 << (scale - 2), 3)
    return undirected(np.arange(n).repeat(9), KDTree(points).query(points, 9)[1].ravel(), n)


def clustered(scale):
    """Groups of 128 vertices, with four fifths of the edges inside them."""
    rng, n = np.random.default_rng(506), 1 << scale
    sources, anywhere = rng.integers(0, n, (2, 10 * n))
    return undirected(sources, np.where(rng.random(10 * n) < 0.8, sources & -128 | anywhere & 127, anywhere), n)


def small_world(scale):
    """Watts and Strogatz's ring, with ten neighbours, and one edge in twenty rewired."""
    rng, n = np.random.default_rng(507), 1 << scale
    sources = np.arange(n).repeat(5)
    along = (sources + np.tile(np.arange(1, 6), n)) % n
    return undirected(sources, np.where(rng.random(5 * n) < 0.05, rng.integers(0, n, 5 * n), along), n)


def _copied(targets, copies, originals):
    """Where `copies` holds, an edge takes the target of the earlier edge that `originals` names."""
    origin = np.where(copies, originals, np.arange(len(targets)))
    while not np.array_equal(origin, further := origin[origin]):
        origin = further
    return targets[origin]


def social(scale):
    """A small network grown by preferential attachment, as Barabási and Albert describe."""
    rng, n = np.random.default_rng(508), 1 << (scale - 4)
    sources = np.arange(n).repeat(8)
    earlier = (rng.random(8 * n) * np.arange(8 * n)).astype(int)
    return undirected(sources, _copied(sources[earlier], rng.random(8 * n) < 0.5, earlier), n)


def web(scale):
    """Most of a page's links are copied from a page just before it. The others go nearby, at any scale."""
    rng, n = np.random.default_rng(509), 1 << (scale + 1)
    sources = np.arange(n).repeat(8)
    own = np.abs(sources - (n ** (rng.random(8 * n) ** 2)).astype(int))
    model = np.maximum(np.arange(8 * n) - 8 * rng.integers(1, 20, n).repeat(8), 0)
    return undirected(sources, _copied(own, rng.random(8 * n) < 0.7, model), n)


def coauthors(scale):
    """A small union of cliques, in many components. A few authors write many of the papers."""
    rng, n = np.random.default_rng(510), 1 << (scale - 3)
    authors = rng.permutation(n)[(rng.random((n // 2, 8)) ** 2 * n).astype(int)]
    size, (first, second) = rng.integers(2, 9, (n // 2, 1)), np.triu_indices(8, 1)
    return undirected(authors[:, first][second < size], authors[:, second][second < size], n)


def small_kronecker(scale):
    return kronecker(scale - 4)


def _by_name(*generators):
    return {make.__name__.replace("_", " "): make for make in generators}


# Constants and methods may be fitted to the first half. The second is only for reporting.
TUNED = _by_name(kronecker, uniform, grid, cube, sheet, geometric, clustered, social)
UNTUNED = _by_name(small_kronecker, delaunay, stencil, neighbours, small_world, web, coauthors)
