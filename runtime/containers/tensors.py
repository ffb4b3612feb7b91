"""PyTorch's tensors as NumPy arrays. Whoever has a tensor has imported PyTorch, so this need not."""

from __future__ import annotations

import sys
from typing import Any

from ...compiler.ir.dtypes import Array
from ...compiler.ir.errors import Error


def is_tensor(data: object) -> bool:
    return isinstance(data, getattr(sys.modules.get("torch"), "Tensor", ()))


def is_sparse(data: Any) -> bool:
    return is_tensor(data) and "sparse" in str(data.layout)


def as_array(tensor: Any) -> Array:
    """With no gradient, and on the host. Floats of under 32 bits widen."""
    if is_sparse(tensor):
        raise Error("expected a dense tensor", fix="pass a sparse one to a program as it is, or call its `to_dense()`")
    try:
        is_narrow = tensor.is_floating_point() and tensor.element_size() < 4
        array: Array = (tensor.detach().float() if is_narrow else tensor).numpy(force=True)
    except (RuntimeError, TypeError) as error:
        raise Error(f"the tensor cannot be read: {str(error).splitlines()[0]}") from None
    return array


def coordinates(tensor: Any) -> tuple[list[Array], Array, tuple[int, ...]]:
    """Of a sparse tensor in any layout: the positions, which may repeat, the values and the shape."""
    if tensor.dim() not in (1, 2) or tensor.dense_dim():
        raise Error(f"a sparse tensor must be a vector or a matrix of numbers, but has the shape {tuple(tensor.shape)}")
    listed = tensor.detach().to_sparse_coo()
    return list(as_array(listed._indices())), as_array(listed._values()), tuple(tensor.shape)
