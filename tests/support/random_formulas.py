"""Seeded programs of the kinds that the optimiser rewrites: chains, reductions, extractions and fixed points.

Most products of a program share a semiring, so that its laws apply. Floats hold small whole numbers, so their sums and
products are exact in any order. Some inputs also hold what breaks a law: NaN, infinities and the ends of a type.
"""

import random

import numpy as np

import gbdsl as gb
from tests.support.common import random_container

SHAPES = {"A": "nn", "B": "nn", "C": "nm", "D": "mn", "u": "n", "v": "n", "w": "m"}
PRELUDE = "operator mix(x, y) = x * 2 - y\nmonoid join(x, y) = x + y + 1 identity -1\n"
SEMIRINGS = [
    *["+.*"] * 6,
    *["min.plus", "max.plus", "max.min", "min.max", "max.times", "min.times", "lor.land", "any.pair"] * 2,
    *["+.pair", "+.first", "+.second", "+.land", "+.+", "min.first", "min.second", "max.second", "min.min", "max.pair"],
    *["lxor.land", "land.lor", "lxnor.lor", "min.secondi", "max.firstj", "min.minus", "min.mix", "+.mix"],
]
INTEGER_SEMIRINGS = ["bor.band", "band.bor", "bxor.band", "bor.first", "join.second", "*.first"]
TYPES = [
    *[["float64"], ["int64"], ["bool", "float64"], ["int64", "float64"], ["bool", "int64"]] * 2,
    *[["bool"], ["int8"], ["uint8"], ["int8", "int64"], ["uint8", "float64"], ["uint8", "int16"], ["uint64"]],
]
IDEMPOTENT = ("min", "max", "lor", "land", "any", "bor", "band")


class Generator:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        pool, self.iterates = rng.choice(TYPES), rng.random() < 0.35
        self.real = "float64" in pool
        self.semirings = SEMIRINGS + ([] if self.real or pool == ["uint64"] else INTEGER_SEMIRINGS)
        self.main = rng.choice([x for x in self.semirings if not self.iterates or x.startswith(IDEMPOTENT)])
        self.types = {name: rng.choice(pool) for name in SHAPES}
        self.iso = {name: rng.choice([None, None, None, 1, 2]) for name in SHAPES}
        self.shapes, self.lines = dict(SHAPES), []
        # A float next to an integer that has wrapped would be too large to add up exactly.
        self.extreme_integers = not self.real and pool != ["uint64"]

    def program(self):
        kind = self.rng.random()
        write = self.sweep if kind < 0.05 else self.square if kind < 0.1 else None
        results = (write or (self.fixed_point if self.iterates else self.formulas))()
        body = "\n".join("    " + line for line in [*self.lines, "return " + ", ".join(results)])
        return f"{PRELUDE}Function F({', '.join(SHAPES)}, I, J, k)\n{body}\n"

    def inputs(self, rng, n, m, degree):
        given, kind = {}, rng.choice(["positive", "signed", "signed", "edges"])
        for name, axes in SHAPES.items():
            dtype, shape = np.dtype(self.types[name]), tuple({"n": n, "m": m}[axis] for axis in axes)
            values = [0, 1, 1, 2, 3] + ([-1, -2] if kind != "positive" and dtype.kind in "if" else [])
            if kind == "edges" and dtype.kind == "f":
                values += [rng.choice([np.nan, np.inf, -np.inf]) for _ in range(2)]
            elif kind == "edges" and dtype.kind != "b" and self.extreme_integers:
                values = np.array([*values, np.iinfo(dtype).min, np.iinfo(dtype).max], object)
            density = rng.choice([0.2, 0.6, 1]) if len(shape) == 1 else degree / shape[1]
            values = [self.iso[name]] if self.iso[name] and len(shape) == 2 else values
            given[name] = random_container(rng, shape, density, dtype, values)
        for name in ("A", "B"):
            if rng.random() < 0.3:
                rows, cols, values = given[name].to_coo()
                lower, order = rows >= cols, rng.choice([1, 1, -1])  # the pattern is symmetric, and mostly the values
                rows, cols, values = rows[lower], cols[lower], values[lower]
                both = np.r_[rows, cols], np.r_[cols, rows], np.r_[values, values[::order]]
                given[name] = gb.Matrix.from_coo(*both, (n, n), dup="first")
        return given | {"I": rng.integers(0, n, m), "J": rng.integers(0, n, n), "k": int(rng.integers(0, 4))}

    def semiring(self):
        return self.main if self.rng.random() < 0.9 else self.rng.choice(self.semirings)

    def monoid(self):
        name = self.semiring().partition(".")[0]
        return "lor" if name == "any" else name

    def name(self, shape):
        fitting = [name for name, own in self.shapes.items() if own == shape]
        fitting += [f"{name}'" for name, own in self.shapes.items() if own == shape[::-1] and len(shape) == 2][:1]
        fitting += 3 * [name for name in fitting if name.startswith("x")]
        return self.rng.choice(fitting or [f"(D {self.main} C)"])

    def mask(self, shape):
        name = self.name(shape)
        text = self.rng.choice([name, f"{{{name}}}", f"{{{name}}}", f"!{{{name}}}"])
        return self.rng.choice([f"<{text}>", f"<<{text}>>"])

    def thin(self, shape):
        outer = f"({self.name(shape[0])} {self.semiring()} {self.name(shape[1])}')"
        return f"diag({self.name(shape[0])})" if shape[0] == shape[1] and self.rng.random() < 0.5 else outer

    def container(self, shape, depth):
        if depth <= 0:
            return self.name(shape)
        rng, inner = self.rng, self.rng.choice("nnm")

        def sub(of=shape):
            return self.container(of, rng.randint(0, depth - 1))

        def deep(of=shape):
            return self.container(of, depth - 1)

        def adder():
            return (
                rng.choice(["+", "-"])
                if (name := self.monoid()) == "+"
                else name
                if name in ("min", "max", "lor")
                else "+"
            )

        forms = [
            lambda: f"({deep()} {adder()} {sub()})",
            lambda: f"({sub()} {adder()} {deep()})",
            lambda: f"({deep()} {rng.choice(['*', '*', 'first', 'second', 'land'])} {sub()})",
            lambda: rng.choice(
                [
                    "(2 * {})",
                    "(k * {})",
                    "(-{})",
                    "({} + 1)",
                    "abs({})",
                    "select({} > 0)",
                    "({} / 2)" if self.real else "one({})",
                ]
            ).format(deep()),
        ]
        if len(shape) == 2:
            rows, cols = (rng.choice({"n": [":", "J", "0:n-1"], "m": ["I"]}[axis]) for axis in shape)
            forms += 2 * [
                lambda: f"({deep(shape[0] + inner)} {self.semiring()} {sub(inner + shape[1])})",
                lambda: f"({sub(shape[0] + inner)} {self.semiring()} {deep(inner + shape[1])})",
            ]
            forms += [
                lambda: f"({sub(shape[0])} {self.semiring()} {sub(shape[1])}')",
                lambda: f"(diag({sub(shape[0])}) {self.semiring()} {deep()})",
                lambda: f"({deep()} {self.semiring()} diag({sub(shape[1])}))",
                lambda: f"diag({sub(shape[0])})" if shape[0] == shape[1] else deep(),
                lambda: f"({deep('nn')})({rows}, {cols})",
                lambda: f"({deep(shape[::-1])})'",
                lambda: f"({deep()} {rng.choice('*+')} {self.name(shape[0])}(row))",
                lambda: f"({deep()} {rng.choice('*+')} {self.name(shape[1])}(col))",
                lambda: rng.choice(["tril({})", "offdiag({})", "select({}, row == col)"]).format(deep()),
            ]
        else:
            forms += 2 * [
                lambda: f"({self.name(inner)} {self.semiring()} {deep(inner + shape)})",
                lambda: f"({deep(shape + inner)} {self.semiring()} {self.name(inner)})",
            ]
            forms += [
                lambda: (
                    f"(({deep(shape + 'n')} {adder()} {self.thin(shape + 'n')}) {self.semiring()} {self.name('n')})"
                ),
                lambda: f"[{self.monoid()}_i {self.thin('n' + shape)} {adder()} {sub('n' + shape)}]",
                lambda: f"[{self.monoid()}_j {deep(shape + inner)}]",
                lambda: f"[{self.monoid()}_i {deep(inner + shape)}]",
                lambda: f"diag({deep(shape + shape)})",
                lambda: f"({deep('n')})({'J' if shape == 'n' else 'I'})",
                lambda: rng.choice([f"({deep('n' + shape)})(k mod n, :)", f"({deep(shape + 'n')})(:, k mod n)"]),
            ]
        return rng.choice(forms)()

    def result(self):
        rng, depth = self.rng, self.rng.choice([2, 2, 3])
        shape = rng.choice(["nn", "nm"])
        return rng.choice(
            [
                *[lambda: self.container(rng.choice("nnm"), depth)] * 4,
                lambda: self.container(shape, depth),
                lambda: f"[{self.monoid()} {self.container(rng.choice([shape, shape, 'n']), depth)}]",
                lambda: f"nvals({self.container(shape, depth - 1)})",
                lambda: f"diag({self.container('nm', depth - 1)})",
                lambda: f"({self.container('nn', depth - 1)})(k mod n:n-1, {rng.choice(['0:k mod n', '0', ':', 'I'])})",
                self.element,
            ]
        )()

    def element(self):
        name = f"e{len(self.lines)}"
        shape, at = self.rng.choice([("nn", "k mod n, 0"), ("n", "k mod n")])
        self.lines += [
            f"{name}x = {self.container(shape, 2)}",
            f"{name} = 0",
            f"if has({name}x, {at}) then {name} = {name}x({at})",
        ]
        return name

    def formulas(self):
        rng = self.rng
        for number in range(rng.choice([0, 0, 1, 1, 2])):
            name, shape = f"x{number}", rng.choice(["nn", "nn", "nm"])
            value, kind = self.container(shape, rng.choice([1, 1, 2])), rng.random()
            if kind < 0.2:
                self.lines += [f"{name}{self.mask(shape)} = {value}", f"{name} = {name} + {self.name(shape)}"][
                    : rng.choice([1, 2])
                ]
            elif kind < 0.3:
                self.lines += [
                    f"{name} = {self.name(shape)}",
                    f"{name}{rng.choice(['', self.mask(shape), '(:, :)'])} += {rng.choice([value, '1'])}",
                ]
            else:
                self.lines.append(f"{name} = {value}")
            self.shapes[name] = shape
        if rng.random() < 0.2:
            step = rng.choice(
                [
                    f"{self.container('nn', 1)} {self.semiring()} u",
                    f"u + ({self.container('nn', 1)})({rng.choice(['r mod n, :', ':, r mod n'])})",
                ]
            )
            if rng.random() < 0.2:
                step = f"u + [{self.monoid()}_j A(:, {rng.choice(['r mod n:n-1', 'J(r mod n:n-1)'])})]"
            self.lines += [
                f"for r = 1 to {rng.choice(['2', 'k min 2'])} do",
                f"    {rng.choice(['', 'if r > 1 then '])}u = {step}",
            ]
            return ["u"]
        if rng.random() < 0.1:
            self.lines += [
                "P = A",
                f"for r = 2 to {rng.choice('3k')} do",
                f"    P = {rng.choice(['', 'B + '])}(P {self.semiring()} {self.name('nn')})",
            ]
            self.shapes["xP"], self.lines = "nn", [*self.lines, "xP = P"]
        return [self.result() for _ in range(rng.choice([1, 1, 2]))]

    def square(self):
        """A masked product of a matrix with itself."""
        rng = self.rng
        x = rng.choice(["A", "A", "offdiag(A)", "select(A > 0)", "A + B", "C"])
        product = f"X {self.semiring()} X" + ("'" if x == "C" or rng.random() < 0.3 else "")
        mask = rng.choice(["A", "{A}", "B", "offdiag(A)", "A * B"])
        self.lines += [
            f"X = {x}",
            rng.choice([f"T<{mask}> = {product}", f"T = ({product}) * B", f"T = B; T<{mask}> += {product}"]),
        ]
        return [rng.choice(["T", "[+_j T]", "[max T]"])]

    def sweep(self):
        """Works through a vector in order of value."""
        rng = self.rng
        low = rng.choice(["r <= t", "r < t", "t >= r * k", "t >= r mod 3"])
        window = rng.choice([f"{low} and t < r + 2", f"{low} and t <= r + 1", low])
        update = rng.choice(
            ["t min= b min.plus A", "t max= b min.first A", "t<{b any.pair A}> = r + 2", "t += b", "t(0) = r"]
        )
        inner = rng.choice([[update], ["for q = 1 to 2 do", f"    {update}"], [f"if r > 1 then {update}"]])
        rest = rng.choice([[], [f"c += nvals(select(t, t > r + {rng.choice(['1', '-1'])} and t < inf))"], ["t min= v"]])
        self.lines += [rng.choice(["t = u", "t = u + 0.0; t<!{u}> = inf" if self.real else "t = u * 2"]), "c = 0"]
        steps = [f"b = select(t, {window})", "c += nvals(b)", *inner, *rest]
        self.lines += ["for r = 0 to 4 do", *("    " + line for line in steps)]
        return ["t", "c"]

    def fixed_point(self):
        rng, shape = self.rng, self.rng.choice(["n", "n", "nn"])
        start, other = ("u", "v") if shape == "n" else ("B", "A")
        monoid = self.monoid()

        def step():
            operand = rng.choice(["d"] * 6 + ["(d + 1)", f"(d * {other})", "select(d > 0)", "y"])
            matrix = rng.choice(["A", "A", "A'", "tril(A)"] + (["d"] if shape == "nn" else []))
            return (
                f"({operand} {self.semiring()} {matrix})"
                if rng.random() < 0.7
                else f"({matrix} {self.semiring()} {operand})"
            )

        better = "<" if monoid in ("min", "land") else ">"
        update = rng.choice(
            [
                *[lambda: [f"d {monoid}= {step()}"]] * 4,
                *[lambda: [f"d = union({monoid}, d, {step()})"]] * 2,
                lambda: [f"d = union({monoid}, union({monoid}, {step()}, d), {step()})"],
                lambda: [f"d {monoid}= {step()}", f"d {monoid}= {step()}"],
                lambda: [f"d{self.mask(shape)} {monoid}= {step()}"],
                lambda: [f"d {monoid}= {step()} + {rng.choice(['1', '-1'])}"],
                lambda: [f"d<!{{d}}> = {step()}{rng.choice(['', ' second r'])}"],
                lambda: [f"d<{{{step()}}}> = {rng.choice(['1', 'r'])}"],
                lambda: [f"t = {step()}", f"c += nvals(select(t {better} d))", f"d {monoid}= t"],
                lambda: [f"t = {step()}", f"d<t {better} d> = t".replace("<t", "<(t").replace("d> =", "d)> =")],
                lambda: [f"d = union({monoid}, {rng.choice([start, start, other])}, {step()})"],
                lambda: [f"d {rng.choice(['', '+', 'max', 'min'])}= {step()}"],
                lambda: [
                    f"d {monoid}= {step()}",
                    rng.choice(["d = select(d != 2)", f"d {monoid}= {other}", "d = abs(d)"]),
                ],
            ]
        )()
        if "(y " in "".join(update) or " y)" in "".join(update):
            update += [f"y = {rng.choice(['d', 'y min d', 'y(J)' if shape == 'n' else 'y - d'])}"]
        same = rng.choice(
            ["d == old"] * 4
            + ["nvals(d) == nvals(old)", "[+ d != old] == 0", "[max abs(d - old)] < 1", "[land d == old]"]
            + ["nvals(select(d < old)) == 0", "[+ abs(d - old)] == 0", "not [lor d > old]"]
        )
        header, footer = rng.choice(
            [
                (["repeat"], ["    r += 1", f"until {same} or r > 5"]),
                (["for r = 1 to 6 do"], [f"    if {same} then break"]),
                (["for r = 1 to 6 do"], [f"    if {same} then return old, c, r"]),
                (["for i = 1 to 9 do"], []),
                (["for i = 1 to 2 * k do"], []),
            ]
        )
        first = rng.choice(
            [f"d = {start}"] * 3 + (["d(0) = 0", "d = range(n)", "d(k mod n) = TRUE"] if shape == "n" else [])
        )
        if self.real and rng.random() < 0.1 and "times" not in self.main and self.main.startswith(("min", "max")):
            first = f"d = fp32({', '.join(shape)}); d = {start}"
        self.lines += [first, f"y = {'range(n)' if shape == 'n' else other}; c = 0; r = 1", *header, "    old = d"]
        self.lines += ["    " + line for line in update] + footer
        return ["d", "c", "r"]
