"""Moving data to and from the peer, SuiteSparse:GraphBLAS through python-graphblas."""

import graphblas
import numpy as np

import gbdsl as gb


def start(threads):
    graphblas.ss.config["nthreads"] = threads
    return f"SuiteSparse:GraphBLAS {'.'.join(map(str, graphblas.ss.about['library_version']))}"


def to_peer(x):
    """The same entries, stored once if they are all equal."""
    if not isinstance(x, gb.Matrix | gb.Vector):
        return x
    *where, values = x.to_coo()
    iso = len(values) and (values == values[0]).all()
    shape = {"size": x.shape[0]} if len(where) == 1 else {"nrows": x.shape[0], "ncols": x.shape[1]}
    kind = graphblas.Vector if len(where) == 1 else graphblas.Matrix
    return kind.from_coo(*where, values[0] if iso else values, x.dtype, **shape).wait()


def assert_agree(ours, peer, rtol=1e-9):
    if isinstance(ours, tuple):
        for pair in zip(ours, peer, strict=True):
            assert_agree(*pair, rtol)
    elif isinstance(peer, graphblas.Matrix | graphblas.Vector):
        (*where, values), (*peer_where, peer_values) = ours.to_coo(), peer.to_coo()
        assert ours.shape == peer.shape
        assert all(np.array_equal(*pair) for pair in zip(where, peer_where, strict=True))
        assert np.allclose(values, peer_values, rtol, 0)
    elif isinstance(ours, gb.Vector):
        assert np.array_equal(ours.to_dense(), peer)
    else:
        assert np.isclose(ours, peer, rtol if isinstance(ours, float) else 0, 0), (ours, peer)
