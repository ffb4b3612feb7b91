"""Seeded random programs, each in several spellings that must agree: an oracle for the parser and the checker.

A program is a tree, and the spellings are printed from it, so they share nothing with the compiler. Containers start
empty wherever they are first written. The first letter of a name gives its shape: `u` has size n, `w` size m, `M` is
n by n, `L` is a list of vectors of size n, and `t` is a scalar. Only a use can tell that a `w` does not have size n, so
each write to one has such a use, if only further on.
"""

import random
import re
from dataclasses import dataclass

import numpy as np

from tests.support.common import random_container

N, M = 4, 3
NAMES = ["u1", "u2", "u3", "w1", "w2", "M1", "L1", "t1", "t2"]
DECLARATIONS = {"u": "int64(n)", "w": "int64(ncols(B))", "M": "int64(n, n)", "t": "int64()"}
_NAME = re.compile(r"\b[uwMLt]\d\w*")


def inputs(seed):
    rng = np.random.default_rng(seed)
    shapes = {"A": (N, N), "B": (N, M), "x": (N,), "y": (M,)}
    return {name: random_container(rng, shape, 0.6) for name, shape in shapes.items()} | {"c": int(rng.integers(3))}


@dataclass
class If:
    test: str
    then: list
    otherwise: list


@dataclass
class Loop:
    counter: str
    rounds: int
    form: str
    body: list
    skip: str | None  # when it holds, the round ends before `rest`
    rest: list


@dataclass
class Call:
    target: str
    argument: str
    body: list  # over its own names, of which `u1` is the parameter
    early: str | None  # when it holds, `u1` is returned at once
    result: str


class Generator:
    def __init__(self, rng, known=(), counters=()):
        self.rng, self.known, self.counters = rng, set(known), list(counters)
        self.readable = set(known)  # sure to be set, or to have started empty

    def name(self, kind, otherwise):
        names = sorted(name for name in self.readable if name[0] == kind)
        return self.rng.choice(names) if names and self.rng.random() < 0.8 else otherwise

    def scalar(self):
        u = self.name("u", "x")
        sizes = [f"nvals({u})", f"size({u})", f"[+ {u}]", f"nvals({self.name('M', 'A')})"]
        return self.rng.choice(["1", "c", self.name("t", "2"), *self.counters, *sizes, f"size({self.name('w', 'y')})"])

    def test(self):
        simple = f"{self.rng.choice(['c', *self.counters * 2])} {self.rng.choice(['==', '!=', '>'])} 1"
        return self.rng.choice([simple, simple, f"{self.scalar()} > 2", f"{simple} and {self.scalar()} > 1"])

    def value(self, kind):
        u, w, matrix = self.name("u", "x"), self.name("w", "y"), self.name("M", "A")
        forms = {
            "u": [u, f"{u} + x", f"{u} +.* {matrix}", f"B +.* {w}", "range(n)", "range(nvals(range(n)))", "x(0:n-1)"],
            "w": [f"{w} + y", f"{u} +.* B", "range(ncols(B))", "y(range(nvals(range(size(y)))))"],
            "M": [matrix, f"{matrix}'", f"{matrix} +.* A", f"diag({u})", "A(0:n-1, :)"],
        }
        return self.rng.choice(forms[kind])

    def write(self):
        rng = self.rng
        name = rng.choice([*NAMES, *sorted(self.known) * 4])
        kind, op, index = name[0], rng.choice(["", "", "+", "max"]), rng.choice(["0", "c", *self.counters])
        plain = kind != "L" and rng.random() < 0.3
        if kind == "t":
            line = f"{name} {'' if plain else rng.choice(['+', 'min', 'max', '-', '*'])}= {self.scalar()}"
        elif kind == "L":
            line = f"{name}[{index}] = {self.value('u')}"
        elif plain:
            line = f"{name} = {self.value(kind)}"
        else:
            mask = self.name(kind, {"u": "x", "w": "y", "M": "A"}[kind])
            element, everything = (f"{index}, 1", ":, :") if kind == "M" else (index, ":")
            forms = [
                f"{name}<{rng.choice(['', '!'])}{mask}> {op}= {self.scalar()}",
                f"{name} += {self.value(kind)}",
                *[f"{name}({element}) {op}= {self.scalar()}", f"{name}({everything}) {op}= {self.scalar()}"] * 2,
            ]
            line = rng.choice(forms)
        if not plain and name not in self.known:
            self.readable.add(name)
        self.known.add(name)
        lines = [line, *[f"t0 += nvals({name} + y)"] * (kind == "w" and not plain)]
        return lines, name

    def block(self, depth):
        """Its statements. What it sets only by `=` cannot be read after it."""
        certain, statements = set(), []
        for _ in range(self.rng.choice([1, 1, 2, 3] if depth else [2, 3])):
            kind = self.rng.random()
            if kind < 0.2 and depth < 3:
                statements.append(self.branch(depth))
            elif kind < 0.44 and depth < 2:
                statements.append(self.loop(depth))
            elif kind < 0.5 and depth < 2:
                statements.append(self.call())
            else:
                lines, name = self.write()
                statements += lines
                certain |= {name} - self.readable
                self.readable.add(name)
        self.readable -= certain if depth else set()
        return statements

    def branch(self, depth):
        test, known, readable = self.test(), set(self.known), set(self.readable)
        then = self.block(depth + 1)
        self.known, self.readable, known, readable = known, readable, self.known, self.readable
        otherwise = self.block(depth + 1) if self.rng.random() < 0.4 else []
        self.known |= known
        self.readable |= readable
        return If(test, then, otherwise)

    def loop(self, depth):
        rng = self.rng
        self.counters.append(f"k{len(self.counters)}")
        body = self.block(depth + 1)
        skip, rest = (self.test(), self.block(depth + 1)) if rng.random() < 0.2 else (None, [])
        form = rng.choice(["to", "to", "range", "while", "repeat"])
        return Loop(self.counters.pop(), rng.randint(1, 3), form, body, skip, rest)

    def call(self):
        inner = Generator(self.rng, ["u1"])
        early = inner.test() if self.rng.random() < 0.4 else None
        body = [line for _ in range(2) for line in inner.block(2)]
        call = Call("u0", self.value("u"), body, early, inner.value("u"))
        return If("c < 9", [call, "t0 += [+ u0] + size(u0)"], []) if self.rng.random() < 0.5 else call


def _indented(lines):
    return ["    " + line for line in lines]


class Spelling:
    def __init__(self, declared=False, unrolled=False, inlined=False):
        self.declared, self.unrolled, self.inlined = declared, unrolled, inlined
        self.functions, self.calls = [], 0

    def declarations(self, names):
        return [f"{name} = {DECLARATIONS[name[0]]}" for name in names if self.declared and name[0] in DECLARATIONS]

    def block(self, statements):
        return [line for statement in statements for line in self.statement(statement)]

    def statement(self, node):
        if isinstance(node, If):
            otherwise = ["else", *_indented(self.block(node.otherwise))] if node.otherwise else []
            return [f"if {node.test} then", *_indented(self.block(node.then)), *otherwise]
        return [node] if isinstance(node, str) else self.loop(node) if isinstance(node, Loop) else self.call(node)

    def loop(self, node):
        k, rounds, rest = node.counter, node.rounds, [If(f"not ({node.skip})", node.rest, [])] if node.skip else []
        if self.unrolled:
            return [line for value in range(rounds) for line in self.block([f"{k} = {value}", *node.body, *rest])]
        body = _indented(self.block([*node.body, *([f"if {node.skip} then continue"] * len(rest)), *node.rest]))
        return {
            "to": [f"for {k} = 0 to {rounds - 1} do", *body],
            "range": [f"for {k} in range(c - c + {rounds}) do", *body],
            "while": [f"{k} = -1", f"while {k} < {rounds - 1} do", f"    {k} += 1", *body],
            "repeat": [f"{k} = -1", "repeat", f"    {k} += 1", *body, f"until {k} == {rounds - 1}"],
        }[node.form]

    def call(self, node):
        self.calls += 1
        name, own = f"F{self.calls}", [name for name in NAMES if name != "u1"]
        if not self.inlined:
            early = [f"if {node.early} then return u1"] * bool(node.early)
            body = [*early, "t0 = 0", *self.declarations(own), *self.block(node.body), f"return {node.result}"]
            self.functions += [f"Function {name}(u1, A, B, x, y, c)", *_indented(body)]
            return [f"{node.target} = {name}({node.argument}, A, B, x, y, c)"]
        # Each call has names of its own, so a loop round an inlined one must be unrolled, or they would be carried.
        body = ["t0 = 0", *self.declarations(own), *node.body, f"@ = {node.result}"]
        lines = self.block([If(node.early, ["@ = u1"], body)] if node.early else body)
        lines = [_NAME.sub(rf"\g<0>_{name}", line).replace("@", node.target) for line in lines]
        return [f"u1_{name} = {node.argument}", *lines]

    def text(self, statements, results):
        lines = ["t0 = n", *self.declarations(NAMES), *self.block(statements), f"return {', '.join(results)}"]
        return "\n".join([*self.functions, *lines])


def spellings(seed):
    """The program as it was made, and then with its names declared, its loops unrolled, and its calls inlined too."""
    generator = Generator(random.Random(seed))
    statements, results = generator.block(0), ["t0", *sorted(generator.readable)]
    styles = Spelling(), Spelling(declared=True), Spelling(unrolled=True), Spelling(unrolled=True, inlined=True)
    return [style.text(statements, results) for style in styles]
