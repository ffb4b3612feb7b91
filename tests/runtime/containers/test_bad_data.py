"""Bad data gives the right answer or a `gb.Error`. Inputs and earlier results stay intact, and the next call works."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import gbdsl as gb
from tests.support.isolation import isolated

DENSE = np.array([[1.0, 0, 2, 0], [0, 3, 0, 0], [4, 0, 5, 6], [0, 0, 0, 7]])
BAD_INDICES = (-1, 4, 2**31 - 1, 2**31, 2**32, 2**32 + 1, 2**63 - 1, -(2**32), -(2**63))
JUNK = (None, 3, "x", [], {}, [[1], [1, 2]])
SCIPY_PARTS = {
    **dict.fromkeys(("csr", "csc", "bsr"), ("indptr", "indices", "data")),
    "coo": ("coords", "data"),
    "dia": ("offsets", "data"),
    "lil": ("rows", "data"),
    "dok": ("_dict",),
}


def damaged(part):
    """What may stand in the place of an array, a tuple of arrays or a dictionary of entries."""
    yield from JUNK
    if isinstance(part, tuple):
        yield from (part[1:], part * 2)
        for k, array in enumerate(part):
            yield from ((*part[:k], other, *part[k + 1 :]) for other in damaged(array))
    elif isinstance(part, dict):
        keys = [(0, 0), (0,), (0, 0, 0), "a", (2**70, 0), *((k, 0) for k in BAD_INDICES)]
        yield from ({key: value} for key in keys for value in (1, "a", None, [1], 1j))
    else:
        yield from (part[:-1], part[1:], part[:0], part[::-1], part[None], np.r_[part, part], part.tolist())
        if part.dtype == object:
            items = [*JUNK, ["a"], [1.5], [1j], *([k] for k in BAD_INDICES)]
        else:
            yield from (part.astype(dtype) for dtype in (float, complex, object, bool, ">i8", "u8", "i1", "U3"))
            part, items = part.astype(np.int64), BAD_INDICES
        for item, place in itertools.product(items, (0, 1, -1)):
            copy = part.copy()
            copy.reshape(-1)[place] = item
            yield copy


def transposed(A):
    """It writes wherever the column indices say."""
    with gb.options(target="cpu-checked"):
        return gb.run("return cast(A', fp64)", A=A)


def assert_sound(A):
    rows, columns, _ = A.to_coo()
    assert np.all(np.diff(np.ravel_multi_index((rows, columns), A.shape)) > 0)  # it refuses what is out of range


@isolated()
def test_scipy_matrices_with_any_part_damaged():
    earlier, accepted, refused = transposed(DENSE), 0, 0
    for format, names in SCIPY_PARTS.items():

        def make(format=format):
            A = scipy.sparse.csr_array(DENSE)
            return A.tobsr((2, 2)) if format == "bsr" else A.asformat(format)

        changes = [(name, other) for name in names for other in damaged(getattr(make(), name))]
        for name, other in [*changes, *(("_shape", shape) for shape in ((2, 2), (5, 5), (-1, 4), (2**31, 4), (0, 0)))]:
            setattr(matrix := make(), name, other)
            before = pickle.dumps(other)
            try:
                A = gb.Matrix.from_scipy(matrix)
            except gb.Error:
                refused += 1
            else:
                accepted += 1
                assert_sound(A)
                if A.dtype == float and len(set(A.to_coo()[2])) > 1:  # others would need more code
                    assert transposed(A).to_dict() == {(j, i): x for (i, j), x in A.to_dict().items()}
            assert pickle.dumps(other) == before
        matrix = make()
        A = gb.Matrix.from_scipy(matrix)
        for name in names:  # a change after the call
            part = getattr(matrix, name)
            for array in part if isinstance(part, tuple) else [part]:
                array.clear() if isinstance(array, dict) else array.fill(2**31 - 1)
        np.testing.assert_array_equal(transposed(A).to_dense(), DENSE.T)
    assert accepted > 100 and refused > 400
    np.testing.assert_array_equal(earlier.to_dense(), DENSE.T)


def layouts(array):
    """The same numbers, laid out in other ways."""
    unaligned = np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)  # read-only too
    backwards = np.flip(np.flip(array).copy())
    return (
        unaligned,
        backwards,
        np.repeat(array, 2, -1)[..., ::2],
        array.astype(array.dtype.newbyteorder()),
        array.T.copy().T,
    )


@isolated()
def test_arrays_of_any_layout_and_size():
    csr, coordinates = scipy.sparse.csr_array(DENSE), (*np.nonzero(DENSE), DENSE[DENSE != 0])
    given = [*layouts(DENSE), *(gb.Matrix.from_coo(*parts) for parts in zip(*map(layouts, coordinates), strict=True))]
    for parts in zip(*map(layouts, (csr.indptr, csr.indices, csr.data)), strict=True):
        given.append(matrix := csr.copy())
        matrix.indptr, matrix.indices, matrix.data = parts
    for A in given:
        np.testing.assert_array_equal(transposed(A).to_dense(), DENSE.T)
    for shape in ((0, 0), (0, 3), (3, 0)):
        for A in (np.zeros(shape), scipy.sparse.csc_array(shape), scipy.sparse.lil_array(shape)):
            assert (transposed(A).shape, transposed(A).nvals) == (shape[::-1], 0)
    for dtype in (complex, object, "U3", "M8[s]", "f8,c8"):
        with pytest.raises(gb.Error, match="which GraphBLAS does not"):
            transposed(np.ones((2, 2), dtype))
    holds_itself = [csr]
    holds_itself.append(holds_itself)
    with pytest.raises(gb.Error, match="items of a list"):
        transposed(holds_itself)


@isolated(memory=2 << 30)
def test_what_is_too_large_to_hold_is_an_error():
    most = 2**31 - 1
    corner, last = gb.Matrix.from_coo([most - 1] * 2, [0, most - 1], [1.0, 2.0]), gb.Vector.from_coo([most - 1], [1.0])
    for attempt in (
        lambda: gb.run("u(:) = 1; return u", u=last),
        lambda: gb.Vector.from_dense(np.broadcast_to(1.0, most)),
        lambda: gb.run("return 1 + x", x=range(2**40)),
    ):
        with pytest.raises(gb.Error, match="out of memory") as caught:
            attempt()
        assert isinstance(caught.value, MemoryError)
    kronecker = gb.compile("A = bool(m, k); return nrows(kron(A, A))")
    for m, k in ((2**30 + 1, 1), (1, 2**32), (most, most), (2**32, 2**32), (-1, -1), (2**63 - 1, 2)):
        with pytest.raises(gb.Error, match="limit of 1,152,921,504,606,846,976"):
            kronecker(m=m, k=k)
    assert kronecker(m=46_340, k=0) == 46_340**2
    assert transposed(scipy.sparse.csc_array((most, 1))).shape == (1, most)
    assert (transposed(corner).nvals, last.to_dict()) == (2, {most - 1: 1.0})
    for path, message in (("/dev/zero", "limit of 1,000,000 characters"), ("a\0b", "cannot read")):
        with pytest.raises(gb.Error, match=message):
            gb.compile(Path(path))


USES_OF_AN_INDEX = [
    "x = u(i)",
    "x = A(1, i)",
    "x = [+ A(i, :)]",
    "x = has(A, i, 0)",
    "x = nvals(u(min(i, 0):max(i, 0)))",
    "x = [+ u(I)]",
    "x = [+ roots(I)]",
    "u(i) = 1",
    "u(I) = 1",
    "A(1, i) = 1",
    "x = nvals(A(I, :))",
    "L[0] = 1; L[3] = 1; x = L[i]",
]


@isolated()
def test_indices_that_are_computed_while_running():
    branches = "".join(f"if use == {k} then\n  {use}\n" for k, use in enumerate(USES_OF_AN_INDEX))
    program = gb.compile(f"i = [+ I] - 3; x = 0\n{branches}return x, nvals(u), nvals(A)")
    A, u = gb.Matrix.from_dense(DENSE), gb.Vector.from_dense([1, 2, 3, 4])
    for use, target in itertools.product(range(len(USES_OF_AN_INDEX)), ("cpu-checked", "reference")):
        with gb.options(target=target):
            before = program(A=A, u=u, I=[0, 1, 1, 2], use=use)
            for index in BAD_INDICES:
                with pytest.raises(gb.Error, match=f"index {index} is out of range"):
                    program(A=A, u=u, I=[0, 1, index, 2], use=use)
            assert program(A=A, u=u, I=[0, 1, 1, 2], use=use) == before
    assert (A.to_dense() == DENSE).all() and u.to_dense().tolist() == [1, 2, 3, 4]


@isolated()
def test_divisions_that_would_trap():
    for dtype in (np.int32, np.int64):  # narrower ones are divided in 32 bits
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        x, y = np.array([low, low, 1, 0], dtype), np.array([-1, 0, 0, 0], dtype)
        quotients, remainders, *scalars = gb.run("return x idiv y, x mod y, x(0) idiv y(0), x(0) mod y(0)", x=x, y=y)
        assert quotients.to_dense().tolist() == [low, low, high, 0]
        assert (remainders.to_dense().tolist(), scalars) == ([0] * 4, [low, 0])


def test_only_repeated_positions_are_combined():
    assert gb.Vector.from_coo([0, 0, 1], [2, 3, 5], dup="lor").to_dict() == {0: 1, 1: 5}
