"""What to write for the names that other languages have and the notation lacks. A near spelling would mislead."""

from __future__ import annotations

from collections.abc import Iterable

from ..ir.errors import did_you_mean

_INSTEAD = {
    "sum reduce total": "write `[+ u]` for the sum, and `[+_j A]` for one in each row",
    "prod product": "write `[* u]`",
    "mean average avg": "write `[+ u] / nvals(u)`",
    "norm": "write `sqrt([+ u * u])`, or `[+ abs(u)]`",
    "all": "write `[land u]`",
    "trace": "write `[+ diag(A)]`",
    "degree degrees": "write `[+_j A pair TRUE]`",
    "argmax": "write `[argmax u]`, or `[argmax_j A]` for each row",
    "argmin": "write `[argmin u]`, or `[argmin_j A]` for each row",
    "sort sorted": "write `u(argsort(u))`",
    "cumsum accumulate": "write `scan(+, u)`",
    "append stack vstack cat": "write `concat(u, v)`",
    "hstack": "write `concat(A', B')'`",
    "flatten ravel": "write `reshape(A, nrows(A) * ncols(A))`",
    "choice": "write `sample(u, 1, seed)`",
    "shuffle permutation": "write `argsort(random(range(n), seed))`",
    "transpose": "write `A'`",
    "len length nnz count isempty": "`nvals(u)` counts entries, and `size(u)` positions",
    "shape": "write `nrows(A)` and `ncols(A)`, or `size(u)`",
    "zeros ones fill": "write `full(fp64(n), 1)`",
    "eye": "write `diag(range(n), n)`",
    "copy dup": "write `C = A`, which behaves as a copy",
    "where": "write `ifelse(test, yes, no)`",
    "apply": "call the operator itself, as in `abs(u)`",
    "mxm mxv vxm dot matmul": "write a product as in `A +.* B`",
    "inv": "`minv(A)` inverts each entry; nothing inverts a matrix",
    "int": "write `cast(x, int64)`",
    "float double": "write `cast(x, fp64)`",
    "print": '`print` is a statement: write `print "text", x`',
    "step by": "a loop counts by 1: write `for i in range(k) do`, and multiply `i`",
}
_OPERATORS = {"add": "plus", "sum": "plus", "mul": "times", "mult": "times", "prod": "times", "sub": "minus"}
_BY_NAME = {name: advice for names, advice in _INSTEAD.items() for name in names.split()}


def for_a_name(name: str, own: Iterable[str], builtins: Iterable[str] = ()) -> str | None:
    """Builtins are many and short, so one must come closer than the program's `own` names."""
    own = list(own)
    return did_you_mean(name, own, 0.85) or _BY_NAME.get(name.lower()) or _nearest(name, own, builtins)


def _nearest(name: str, own: list[str], builtins: Iterable[str]) -> str | None:
    return did_you_mean(name, [*own, *builtins], 0.75) or did_you_mean(name, own)


def for_an_operator(name: str, known: Iterable[str]) -> str | None:
    name = name.partition("_")[0] if name.partition("_")[0] in (*_OPERATORS, *_BY_NAME) else name
    return f"write `{_OPERATORS[name]}`" if name in _OPERATORS else _BY_NAME.get(name) or did_you_mean(name, known)
