"""Seeded graphs in SciPy's CSR. Unless one says otherwise, it is an undirected pattern without self loops."""

import functools

import numpy as np
import scipy.sparse

DEGREE = 16


def undirected(sources, targets, n):
    keep = sources != targets
    ends = np.r_[sources[keep], targets[keep]].astype(np.int32), np.r_[targets[keep], sources[keep]].astype(np.int32)
    return scipy.sparse.csr_array((np.ones(len(ends[0]), bool), ends), shape=(n, n))


@functools.cache
def kronecker(scale):
    """Graph500's generator (0.57, 0.19, 0.19, 0.05), with the vertices shuffled."""
    rng, n = np.random.default_rng(500), 1 << scale
    sources, targets = np.zeros((2, DEGREE * n), np.int32)
    for bit in range(scale):
        quadrant = rng.random(DEGREE * n, np.float32)
        sources |= (quadrant >= 0.76).astype(np.int32) << bit
        targets |= (((quadrant >= 0.57) & (quadrant < 0.76)) | (quadrant >= 0.95)).astype(np.int32) << bit
    shuffled = rng.permutation(n)
    return undirected(shuffled[sources], shuffled[targets], n)


@functools.cache
def uniform(scale):
    n = 1 << scale
    return undirected(*np.random.default_rng(501).integers(0, n, (2, DEGREE * n)), n)


def uniform_of_order(n):
    """With any number of vertices, and eight edges for each."""
    return undirected(*np.random.default_rng(n).integers(0, n, (2, 8 * n)), n)


@functools.cache
def grid(scale):
    """Like a road map: a square grid with a fifth of its streets missing, and a few diagonals.

    It has a million vertices at scale 18, and doubles with each step of the scale.
    """
    rng, side = np.random.default_rng(502), round(1000 * 2 ** (scale / 2 - 9))
    vertex = np.arange(side * side).reshape(side, side)
    streets = [
        (vertex[:, :-1], vertex[:, 1:], 0.8),
        (vertex[:-1], vertex[1:], 0.8),
        (vertex[:-1, :-1], vertex[1:, 1:], 0.05),
    ]
    built = [(u[kept], v[kept]) for u, v, share in streets for kept in [rng.random(u.shape) < share]]
    return undirected(*map(np.concatenate, zip(*built, strict=True)), side * side)


GENERATORS = {"kronecker": kronecker, "uniform": uniform, "grid": grid}


def of_scale(kind, scale):
    """With about 2^scale vertices, a grid too."""
    return GENERATORS[kind](scale - 2 * (kind == "grid"))


def weighted(pattern, dtype=np.float64, seed=0):
    """Symmetric whole weights from 1 to 255."""
    upper = scipy.sparse.triu(pattern, format="csr").astype(dtype)
    upper.data = np.random.default_rng(seed).integers(1, 256, upper.nnz).astype(dtype)
    return (upper + upper.T).tocsr()


def sources(pattern, count):
    """Vertices of the largest component."""
    labels = scipy.sparse.csgraph.connected_components(pattern, directed=False)[1]
    return np.random.default_rng(7).choice(np.flatnonzero(labels == np.bincount(labels).argmax()), count).tolist()


@functools.lru_cache(maxsize=2)
def regular(scale, degree=8):
    """Directed, with weights, and the same mean degree at any size. It is quick to make."""
    rng, n = np.random.default_rng(scale), 1 << scale
    columns = np.sort(rng.integers(0, n - degree, (n, degree), np.int32)) + np.arange(degree, dtype=np.int32)
    arrays = rng.integers(1, 256, n * degree).astype(float), columns.ravel(), np.arange(n + 1, dtype=np.int32) * degree
    return scipy.sparse.csr_array(arrays, shape=(n, n))
