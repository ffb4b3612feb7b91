"""Seeded random programs over tall and wide matrices: products, masks, reductions, searches and softmaxes."""

import random

import numpy as np

import gbdsl as gb
from tests.support import random_programs
from tests.support.common import random_container

WIDTHS = [1, 3, 8, 13, 24, 40, 63, 64, 65, 100, 130]


class Generator(random_programs.Generator):
    """C is n×m and D is m×n. They come as arrays, in either order, and so are dense where they are large enough."""

    def statement(self, nesting):
        rng = self.rng
        if nesting or rng.random() < 0.3:
            return super().statement(nesting)
        self.fresh += 1
        x, (shape, graph) = f"x{self.fresh}", (rng.choice(["nm", "mn"]), self.name("nn"))
        tall, wide, own = self.name("nm"), self.name("mn"), self.name(shape)

        def step(frontier):
            return self.tamed(f" {self.semiring()} ".join((graph, frontier) if shape == "nm" else (frontier, graph)))

        def reduced(axis, of):
            return self.tamed(f"[{self.monoid()}_{axis} {of}]")

        shape, lines = rng.choice(
            [
                (shape, [f"{x} = {own}", f"{x}{self.mask(shape)} {rng.choice(['', 'min', '+'])}= {step(own)}"]),
                (shape, [f"{x} = {self.tamed(f'{own} {self.semiring()} {self.square(shape[1])}')}"]),
                (shape, [f"{x} = {own}", f"for r = 1 to 2 do {x} {rng.choice(['min', 'max', 'lor'])}= {step(x)}"]),
                (shape, [f"{x} = full({own}, {rng.choice(['0', '2', 'k'])})"]),
                ("nn", [f"{x}<{{{graph}}}> = {self.tamed(f'{tall} {self.semiring()} {wide}')}"]),
                (
                    "nm",
                    [
                        f"{x}s<{{{graph}}}> = {self.tamed(f'{tall} {self.semiring()} {wide}')}",
                        f"{x}t = {reduced('j', f'{x}s')}",
                        f"{x}e = select({x}s {rng.choice(['-', 'min', '*'])} {x}t(row) != 1)",
                        f"{x}z = {reduced('j', f'{x}e')}",
                        f"{x} = {self.tamed(f'({x}e max {x}z(row)) {self.semiring()} {tall}')}",
                    ],
                ),
                (
                    shape,
                    [
                        f"{x}f = select({own} > 2); {x} = {x}f",
                        "for r = 0 to 2 do",
                        f"    {x}l[r] = {x}f",
                        f"    {x}f<<!{{{x}}}>> = {step(f'{x}f')}",
                        f"    {x}<{{{x}f}}> = {x}f",
                        f"{x} = {x} + {x}l[k mod 3]",
                    ],
                ),
            ]
        )
        self.shapes[x] = shape
        self.recent.append(x)
        return lines

    def square(self, axis):
        return self.name("nn") if axis == "n" else "(D +.pair C)"

    def inputs(self, rng, n, m, degree):
        given, choices = super().inputs(rng, n, m, degree), random.Random(int(rng.integers(1 << 30)))
        for name in "CD":
            dtype = given[name].dtype
            values = [0, 1, 2, -1] * 40 + [np.nan, np.inf] if self.real else [0, 1, 2, 3]
            array = random_container(rng, given[name].shape, choices.choice([0.3, 1]), dtype, values).to_dense()
            array = np.asfortranarray(array) if self.types["u"] < self.types["v"] or self.iso["u"] else array
            given[name] = gb.Matrix.from_dense(array, keep_zeros=True) if self.iso[name] else array
        return given
