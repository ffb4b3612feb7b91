"""Seeded random programs with records, sparse index lists, and the operations that order and move entries."""

import random

import numpy as np

import gbdsl as gb
from tests.support.common import random_container

PRELUDE = """operator extend(p, w) = (a = p.a + w, b = p.b{c})
operator swap(p) = (a = p.b, b = cast(p.a, int16){c})
monoid merge(p, q) = (a = p.a min q.a, b = p.b bxor q.b{either}) identity (a = 1000, b = 0{none})
"""
TYPES = ["float64", "float32", "int64", "int16", "uint8"]


class Generator:
    """Names that start with r or R hold records. Upper case is a matrix, and all are n by n."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.dtype, self.second = rng.choice(TYPES), rng.choice(["int64", "int32", "int8"])
        self.extra = rng.choice([0, 0, 0, 1, 9])  # further fields
        self.names = {"u": ["u", "v"], "A": ["A", "B"], "r": ["r"], "R": ["R"]}

    def _extras(self, text):
        return "".join(f", c{k} = {text.format(f'c{k}')}" for k in range(self.extra))

    def program(self):
        lines = [line for _ in range(self.rng.randint(2, 4)) for line in self.statement()]
        results = [self.rng.choice([f"{x}", f"{x}.a", f"{x}.b"]) if x[0] in "rR" else x for x in self.written]
        forms = {"c": "p.{}", "either": "p.{0} max q.{0}", "none": "-1000"}
        prelude = PRELUDE.format(**{name: self._extras(text) for name, text in forms.items()})
        return "\n".join([prelude, *lines, f"return {', '.join(results[-3:])}"])

    def inputs(self, rng, n, degree):
        values = [0, 1, 2, 3, 7] + ([np.nan, np.inf, -1] if self.dtype[0] == "f" else [])

        def plain(shape, pool=values, dtype=self.dtype):
            density = degree / max(n, 1) if len(shape) == 2 else rng.choice([0.03, 0.4, 1])
            return random_container(rng, shape, density, dtype, pool)

        def records(shape):
            *where, first = plain(shape).to_coo()
            fields = [("a", self.dtype), ("b", self.second), *((f"c{k}", "i8") for k in range(self.extra))]
            made = np.empty(len(first), fields)
            for name, _ in fields:
                made[name] = first if name == "a" else rng.integers(-2, 3, len(first))
            return (gb.Matrix if len(shape) == 2 else gb.Vector).from_coo(*where, made, shape if len(shape) == 2 else n)

        given = {"A": plain((n, n), [1, 2, 3]), "B": plain((n, n)), "u": plain((n,)), "v": plain((n,))}
        given |= {"r": records((n,)), "R": records((n, n)), "I": plain((n,), range(n), np.int64)}
        return given | {"k": int(rng.choice([0, 1, 2, 40]))}

    def of(self, kind, depth=1):
        rng = self.rng
        if not depth or rng.random() < 0.15:
            return rng.choice(self.names[kind][-2:])
        form = rng.choice(_ANY + _BY_RANK[kind.isupper()] + 2 * _BY_KIND[kind])
        kinds = {"x": kind, "y": kind, "u": "u", "A": "A", "r": "r", "R": "R"}
        parts = {name: self.of(own, rng.randint(0, depth - 1)) for name, own in kinds.items() if f"{{{name}}}" in form}
        sums = ["min", "max", "merge"] if kind in "rR" else ["min", "max"]
        return f"({form.format(**parts, m=rng.choice(sums), c=self._extras('row'), o=rng.choice(['min', 'max']))})"

    def statement(self):
        rng, kind = self.rng, self.rng.choice("uArrRR")
        self.written = getattr(self, "written", [])
        if rng.random() < 0.45:
            name = f"{kind}{len(self.written)}"
            lines = [f"{name} = {self.of(kind, 2)}"]
            self.names[kind].append(name)
        else:
            name, everywhere = rng.choice(self.names[kind]), ", :" * kind.isupper()
            form = rng.choice(_WRITES + (_LOOPS if kind == "r" else []))
            parts = {"x": self.of(kind), "mask": self.of(rng.choice("AR" if kind.isupper() else "ur"), 0)}
            at = "0, n - 1" if kind.isupper() else "n - 1"
            extra, order = self._extras("1"), rng.choice(["min", "max"])
            lines = form.format(**parts, t=name, all=everywhere, at=at, o=order, c=extra).split("\n")
        self.written.append(name)
        return lines


_ANY = [
    "{x} {m} {y}",
    "select({x}, {x} < {y})",
    "select({x}, {x} != {y})",
    "ifelse({x} >= {y}, {x}, {y})",
    "topk({x}, k)",
    "sample({x}, k, 5)",
    "scan({o}, {x})",
    "select({x}, has(v, row))",
]
_BY_RANK = {
    False: [
        "{x}(I)",
        "resize(concat({x}, {y})(1:n), n)",
        "resize({x}(argsort({x})), n)",
        "reshape(reshape(concat({x}, {y}), n, 2)(:, 1), n)",
        "{x} {o}.first {A}",
        "full({x})",
    ],
    True: [
        "{x}'",
        "{x}(I, :)",
        "{x}(:, I)",
        "concat({x}, {y})(1:n, :)",
        "reshape(reshape({x}', n * n), n, n)",
        "{x} {o}.first {A}",
        "select({x}, has(u, col) and u(col) > 1)",
        "sample({x}(I, :), 1, k)",
    ],
}
_BY_KIND = {
    "u": ["{r}.a", "[argmin_j {A}]", "[argmax_i {A}]", "[argmax_j {R}]", "scan(+, {r}.b)", "resize(argsort({r}), n)"],
    "A": ["{R}.a", "scan(+, {R}.b)", "{A} * ifelse(has(r, col), r(col).b, 2)"],
    "r": ["(a = {u}, b = row{c})", "[{m}_j {R}]", "[{m}_i {R}]", "{r} {o}.extend A", "swap({r})", "{R}(n - 1, :)"],
    "R": ["(a = {A}, b = col{c})", "{R} {o}.extend A", "{A} second r(col)", "diag({r})", "{R} merge.first A'"],
}
_WRITES = [
    "{t}<{{{mask}}}> = {x}",
    "{t}<<!{{{mask}}}>> {o}= {x}",
    "{t}(I{all}) = {x}",
    "{t}(I{all}) {o}= {x}",
    "if nvals({x}) > 0 then {t}({at}) = [{o} {x}]",
    "for i = 1 to 2 do {t} {o}= {x}",
    "L{t}[1] = {t}; {t} = L{t}[1] {o} {x}",
]
_LOOPS = [
    "for i = 1 to 12 do {t} {o}= {t} {o}.extend A",
    "for i = 1 to 12 do {t} min= (a = {t}.a, b = row{c}) min.extend A",
    "for i, x in head({x}, 3) do\n    for j, w in A(i, :) do {t}(j) {o}= extend(x, w)",
    "for i = 1 to 2 do {t} = concat({t}, {t} {o} {t}(argsort(-range(size({t})))))\n{t} = {t}(n:2 * n - 1)",
]
