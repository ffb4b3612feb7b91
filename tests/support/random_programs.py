"""Seeded random programs of several statements, with loops, and inputs for them.

Results must not depend on the order of a sum. Integers wrap, so theirs never do. Floats hold small
whole numbers, infinities and NaN, and are cut back to that after each statement.
"""

import random

import numpy as np

from tests.support.common import random_container

INTEGERS = ["bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32"]
SHAPES = {"A": "nn", "B": "nn", "C": "nm", "D": "mn", "u": "n", "v": "n", "w": "m"}
PRELUDE = """operator mix(x, y) = x * 2 - y
operator near(x) = abs(row - col) < 3 or x > 1
monoid join(x, y) = x + y + 1 identity -1
operator cut(x) = ifelse(isfinite(x), x mod 5, x)
"""


class Generator:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.real = rng.random() < 0.3
        pool = ["float64"] if self.real else rng.choice([INTEGERS, ["int64"], ["uint64", "uint8"], ["bool", "int32"]])
        self.unsigned = "uint64" in pool
        self.types = {name: rng.choice(pool) for name in SHAPES}
        self.iso = {name: rng.choice([None, None, None, 1, 3]) for name in SHAPES}
        self.shapes = dict(SHAPES)
        self.scalars = ["k"]
        self.recent = []
        self.fresh = 0

    def program(self):
        lines = [line for _ in range(self.rng.randint(2, 5)) for line in self.statement(0)]
        written = list(dict.fromkeys(self.recent))
        results = [written[-1], *self.rng.sample(written, self.rng.randint(0, min(2, len(written))))]
        body = "\n".join("    " + line for line in [*lines, "return " + ", ".join(results)])
        return f"{PRELUDE}Function F({', '.join(SHAPES)}, I, J, k)\n{body}\n"

    def inputs(self, rng, n, m, degree):
        given = {}
        for name, axes in SHAPES.items():
            dtype, shape = np.dtype(self.types[name]), tuple({"n": n, "m": m}[axis] for axis in axes)
            values = [0, 1, 1, 2, 3]
            if self.real:
                values = [0.0, 1, 2, -1, -2] * 4 + [np.nan, np.inf, -np.inf]
            elif dtype.kind != "b":
                values = np.array([*values * 3, np.iinfo(dtype).min, np.iinfo(dtype).max], object)
            density = rng.choice([0.02, 0.05, 0.4, 1] if len(shape) == 1 else [0.03, 1, 1]) * (
                1 if len(shape) == 1 else degree / max(shape[1], 1)
            )
            values = [self.iso[name]] if self.iso[name] and len(shape) == 2 else values
            given[name] = random_container(rng, shape, density, dtype, values)
        return given | {"I": rng.integers(0, n, m), "J": rng.integers(0, n, n), "k": int(rng.integers(0, 4))}

    def name(self, shape):
        """A container of this shape. Recent ones are preferred, since they are what fuses."""
        fitting = [name for name, own in self.shapes.items() if own == shape]
        recent = [name for name in self.recent[-3:] if name in fitting]
        if fitting:
            return self.rng.choice(recent if recent and self.rng.random() < 0.7 else fitting)
        return "(D any.pair C)"

    def scalar(self, depth=0):
        rng = self.rng
        if depth and rng.random() < 0.4:
            operand = self.container(rng.choice(["n", "nn", "nm", "m"]), depth - 1)
            return rng.choice([f"[{self.monoid()} {operand}]"] * 3 + [f"cast(nvals({operand}), uint32)"])
        return rng.choice(["1", "2", "0", rng.choice(self.scalars)])

    def monoid(self):
        return self.rng.choice(["+", "+", "min", "max", "lor", "lxor"] + ([] if self.real else ["*", "join"]))

    def semiring(self):
        operator = self.rng.choice(["*", "*", "+", "min", "first", "second", "pair", "mix", "secondi", "firstj"])
        if self.unsigned and operator in ("secondi", "firstj", "pair"):
            operator = "*"
        return "any.pair" if self.rng.random() < 0.2 else f"{self.monoid()}.{operator}"

    def container(self, shape, depth):
        rng = self.rng
        if depth == 0 or rng.random() < 0.15:
            return f"{self.name(shape[::-1])}'" if len(shape) == 2 and rng.random() < 0.15 else self.name(shape)

        def sub(of=shape):
            return self.container(of, rng.randint(0, depth - 1))

        inner = rng.choice("nnm")
        forms = [
            lambda: f"({sub()} {rng.choice(['+', '-', 'min', 'max', 'lor'])} {sub()})",
            lambda: f"({sub()} {rng.choice(['*', '<', 'first', 'second', 'mix', '=='])} {sub()})",
            lambda: f"({sub()} {rng.choice(['+', '*', 'min', '>'])} {self.scalar(depth - 1)})",
            lambda: f"{rng.choice(['abs', '-', 'lnot', 'one'])}({sub()})",
            lambda: f"select({sub()} {rng.choice(['>', '!=', '<='])} {self.scalar()})",
            lambda: (
                f"{rng.choice(['topk', 'head'])}({sub()}, k)" if rng.random() < 0.5 else f"select({sub()}, {sub()})"
            ),
        ]
        if len(shape) == 2:
            rows, cols = ({"n": rng.choice([":", "J"]), "m": "I"}[axis] for axis in shape)
            forms += 3 * [lambda: f"({sub(shape[0] + inner)} {self.semiring()} {sub(inner + shape[1])})"]
            forms += [
                lambda: f"{rng.choice(['tril', 'triu', 'offdiag'])}({sub()}, {rng.choice(['0', '-1', 'k'])})",
                lambda: f"({sub('nn')})({rows}, {cols})",
                lambda: f"({sub()} * {self.name(shape[0])}(row) min {self.name(shape[1])}(col))",
                lambda: f"select({sub()}, {self.name(shape[0])}(row) < {self.name(shape[1])}(col) or row == col)",
                lambda: rng.choice(
                    [f"select({sub()}, near)", f"diag({sub(shape[0])})" if len(set(shape)) == 1 else sub()]
                ),
            ]
        else:
            index = {"n": "J", "m": "I"}[shape]
            forms += 2 * [
                lambda: f"({self.name(inner)} {self.semiring()} {sub(inner + shape)})",
                lambda: f"({sub(shape + inner)} {self.semiring()} {sub(inner)})",
            ]
            forms += [
                lambda: f"[{self.monoid()}_j {sub(shape + inner)}]",
                lambda: f"[{self.monoid()}_i {sub(inner + shape)}]",
                lambda: f"({sub('n')})({index})",
                lambda: rng.choice([f"({sub('n' + shape)})(k mod n, :)", f"({sub(shape + 'n')})(:, k mod n)"]),
            ]
        return rng.choice(forms)()

    def mask(self, shape):
        rng, name = self.rng, self.name(shape)
        text = rng.choice(["", "!"]) + rng.choice([name, f"{{{name}}}"])
        return f"<<{text}>>" if rng.random() < 0.35 else f"<{text}>"

    def tamed(self, expression):
        return f"cut({expression})" if self.real else expression

    def write(self, top):
        rng = self.rng
        target = rng.choice([name for name in self.shapes if name in self.recent or rng.random() < 0.5] or ["u"])
        shape, kind = self.shapes[target], rng.random()
        accumulator = rng.choice(["", "", "+", "-", "min", "max"])
        if kind < 0.3 and top:
            self.fresh += 1
            target, shape = f"x{self.fresh}", rng.choice(["n", "n", "nn", "nn", "nm", "m"])
            line = f"{target} = {self.tamed(self.container(shape, 2))}"
            self.shapes[target] = shape
        elif kind < 0.45:
            line = self.indexed(target, shape, accumulator)
        else:
            mask = self.mask(shape) if rng.random() < 0.7 else ""
            value = self.scalar() if mask and rng.random() < 0.25 else self.container(shape, rng.randint(0, 2))
            line = f"{target}{mask} {accumulator}= {self.tamed(value)}"
        self.recent.append(target)
        return line

    def indexed(self, target, shape, accumulator):
        rng = self.rng
        choices = {"n": [("I", "m"), ("J", "n"), (":", "n"), ("k mod n", "")], "m": [(":", "m"), ("0", "")]}
        indices, axes = zip(*(rng.choice(choices[axis]) for axis in shape), strict=True)
        part = "".join(axes)
        value = self.container(part, 1) if part and rng.random() < 0.75 else self.scalar()
        before, after = rng.choice([("", "")] * 2 + [(self.mask(shape), ""), ("", self.mask(part) if part else "")])
        return f"{target}{before}({', '.join(indices)}){after} {accumulator}= {self.tamed(value)}"

    def traversal(self):
        """A loop in the shape that rotation and the idle test look for, with random parts."""
        rng, shape = self.rng, self.rng.choice(["n", "n", "nn"])
        front, seen = rng.sample([name for name, own in self.shapes.items() if own == shape], 2)
        step = f"{front} {rng.choice(['any.pair', self.semiring()])} {self.name('nn')}"
        body = [
            f"{seen}{rng.choice([f'<{front}>', f'<{{{front}}}>'])} {rng.choice(['', '+', 'min'])}= "
            + rng.choice(["r", "2", front]),
            f"{front}{rng.choice([f'<<!{seen}>>', f'<<!{{{seen}}}>>', '', self.mask(shape)])} = {self.tamed(step)}",
        ]
        body = body[::-1] if rng.random() < 0.3 else body
        self.recent += [front, seen]
        header, footer = rng.choice(
            [
                (["for r = 1 to k + 1 do"], []),
                (["r = 1", f"while nvals({front}) > 0 and r < 4 do"], ["r += 1"]),
                (["for r = 1 to 4 do"], [f"if nvals({front}) {rng.choice(['== 0', '< 3'])} then break"]),
            ]
        )
        return header + ["    " + line for line in body + footer]

    def statement(self, nesting):
        rng, kind = self.rng, self.rng.random()

        def block():
            return ["    " + line for _ in range(rng.randint(1, 2)) for line in self.statement(nesting + 1)]

        def test():
            return rng.choice([f"{self.scalar(2)} > {self.scalar()}", "k > 1", f"{self.name('n')} == v"])

        if kind < 0.1 and not nesting and not self.unsigned:
            return self.traversal()
        if kind < 0.22 and nesting < 2:
            leave = [f"    if {test()} then {rng.choice(['break', 'continue'])}", *block()] * (rng.random() < 0.4)
            return [f"for i{nesting} in range({rng.choice(['k', '2', '3'])}) do", *block(), *leave]
        if kind < 0.3 and nesting < 2:
            return [f"if {test()} then", *block(), *(["else", *block()] if rng.random() < 0.5 else [])]
        if kind < 0.4 and not nesting:
            self.fresh += 1
            total = f"[{self.monoid()} {self.container(rng.choice(list(SHAPES.values())), 2)}]"
            line = f"s{self.fresh} = {self.tamed(total)}"
            self.scalars.append(f"s{self.fresh}")
            self.recent.append(f"s{self.fresh}")
            return [line]
        if kind < 0.45 and not nesting:
            self.fresh += 1
            name, shape = f"x{self.fresh}", rng.choice(["n", "nn"])
            lines = [f"{name}s[0] = {self.name(shape)}", f"{name}s[k] = {self.name(shape)}", self.write(False)]
            self.shapes[name] = shape
            self.recent.append(name)
            return [*lines, f"{name} = {name}s[k idiv 2]"]
        return [self.write(not nesting)]
