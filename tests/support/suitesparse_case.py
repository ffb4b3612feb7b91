"""One seeded case: its text, its random operands, and what SuiteSparse expects of it."""

import random

import graphblas as grb
import numpy as np

import gbdsl as gb
from tests.support import suitesparse_meaning as ss

TYPES = {
    "bool": ss.BOOL,
    **{name: np.dtype(name) for sign in ("", "u") for name in (f"{sign}int{bits}" for bits in (8, 16, 32, 64))},
    "fp32": np.dtype("float32"),
    "fp64": ss.FP64,
}
TYPE_NAMES = {dtype: name for name, dtype in TYPES.items()}
MASK_FORMS = [(s, c, r) for s in (False, True) for c in (False, True) for r in (False, True)]
SYMBOLS = {"plus": "+", "minus": "-", "times": "*", "div": "/"}
SIZES = {"tiny": (0, 1), "one": (1, 1), "small": (2, 9), "full": (2, 9), "medium": (20, 70), "sparse": (100, 300)}
LARGE_ENTRIES = 60_000


def pool(dtype, flavour):
    """The values to draw from.

    wild: anything. exact: sums and products of pairs are exact. units: long products are exact.
    ordered: no NaN, whose place in a min or max monoid is open. finite: no term can be NaN either.
    """
    if dtype == ss.BOOL:
        return np.array([False, True])
    values = [0, 1, 1, -1, -1] if flavour == "units" else [0, 1, 2, 4, -1, -2]
    if dtype.kind == "f":
        info = np.finfo(dtype)
        if flavour in ("wild", "ordered"):
            values += [0.5, -2.5, 0.1, 300.75, info.max, info.min, info.smallest_subnormal]
        odd = {"finite": [], "ordered": [np.inf, -np.inf]}.get(flavour, [np.inf, -np.inf, np.nan])
        return np.array(values * 2 + odd, dtype)
    info = np.iinfo(dtype)
    if flavour in ("wild", "ordered"):
        values += [3, 7, 100, info.min, info.min + 1, info.max - 1, info.max]
    return np.array([value for value in values if value >= info.min], dtype)


class Case:
    """`code` makes every choice that shows in the text or the types, and `data` all the others.

    So the cases of one seed share their compiled code, whatever their regime of sizes and densities.
    """

    def __init__(self, seed, regime, rank):
        self.code = random.Random(seed)
        self.data = np.random.default_rng(list(f"{seed} {regime}".encode()))
        self.regime, self.rank = regime, rank
        self.lines, self.inputs, self.operands, self.expected = [], {}, {}, {}
        self.flavour, self.tolerance, self.all_iso = "wild", 0, False
        self.aliased = self.chance(0.2)
        self._usual_type = self.pick(list(TYPES.values()))

    @property
    def text(self):
        return "\n".join([*self.lines, f"return {', '.join(self.expected)}"])

    def chance(self, probability):
        return self.code.random() < probability

    def pick(self, *groups):
        return self.code.choice(self.code.choice(groups))

    def dtype(self):
        return self.pick(list(TYPES.values())) if self.chance(0.4) else self._usual_type

    def sizes(self, count, large=(270, 300), least=0):
        """Sizes for this regime. They are equal where the output is to be an operand too."""
        low, high = large if self.regime == "large" else SIZES[self.regime]
        sizes = [max(int(size), least) for size in self.data.integers(low, high + 1, count)]
        return sizes[:1] * count if self.aliased else sizes

    def shape(self, least=0):
        return tuple(self.sizes(2, least=least) if self.rank == 2 else self.sizes(1, (70_000, 80_000), least))

    def values(self, dtype, count):
        values = pool(dtype, self.flavour)
        if self.data.random() < 0.5 or count > 1000:  # or every long sum would be NaN
            values = values[np.isfinite(values)]
        return self.data.choice(values, count)

    def _entry_count(self, cells, shape):
        if self.regime == "large":
            return min(LARGE_ENTRIES, cells * 9 // 10)
        if self.regime == "sparse" and self.data.random() < 0.7:
            return min(cells, int(self.data.integers(2, max(shape[0] // 17, 2) + 1)))
        if self.regime in ("full", "one"):
            return cells
        density = self.data.choice([0.1, 0.3, 0.6, 0.9, 1] if self.regime != "tiny" else [0, 0, 1])
        return int(np.ceil(cells * density * (0.3 if self.regime == "sparse" else 1)))

    def operand(self, name, dtype, shape, holding=None):
        """A random vector or matrix, passed as `name`. It has an entry at the position `holding`."""
        nrows, ncols = (*shape, 1)[:2]
        cells = self.data.choice(nrows * ncols, self._entry_count(nrows * ncols, shape), replace=False)
        if holding:
            cells = np.union1d(cells, [holding[0] * ncols + holding[1]])
        rows, cols = np.divmod(cells, max(ncols, 1))
        values = self.values(dtype, len(cells))
        if self.chance(0.15) or self.all_iso:
            values[:] = values[:1]
        if len(shape) == 2:
            self.inputs[name] = gb.Matrix.from_coo(rows, cols, values, shape=shape)
        else:
            self.inputs[name] = gb.Vector.from_coo(rows, values, size=nrows)
        matrix = grb.Matrix.from_coo(rows, cols, values, nrows=nrows, ncols=ncols)
        self.operands[name] = matrix, len(shape)
        return matrix

    def oriented(self, name, dtype, shape):
        """An operand of `shape` and its text. Some matrices are passed transposed."""
        if len(shape) == 2 and self.chance(0.3):
            return f"{name}'", ss.transposed(self.operand(name, dtype, shape[::-1]))
        return name, self.operand(name, dtype, shape)

    def scalar(self, beside, weak=True):
        """A scalar's text, and its value in the type that it takes beside an operand of the type `beside`."""
        if weak and self.chance(0.4):
            value = self.pick([0, 1, 3, 100, 0.5, True])
            text = str(value).upper()
            if self.chance(0.3):
                text, self.inputs["x"] = "x", value
            return text, np.result_type(beside, value).type(value)
        self.inputs["x"] = self.values(self.dtype(), 1)[0]
        return "x", self.inputs["x"]

    def index(self, name, form, bound, repeats):
        """An index's text and the positions that it names."""
        if form == "all":
            return ":", np.arange(bound)
        if form == "literal":
            listed = self.pick([[0], [2, 0], [1, 2, 0], [2, 0, 2, 2] if repeats else [0, 1]])
            return str(listed), np.array(listed)
        if form == "point":
            self.inputs[name] = int(self.data.integers(bound))
            return name, np.array([self.inputs[name]])
        most = self.regime == "large" or self.data.random() < 0.2
        count = bound - bound // 20 if most else int(self.data.integers(bound + 1))
        if form == "range":
            first = int(self.data.integers(bound - count + 1))
            self.inputs |= {f"{name}0": first, f"{name}1": first + count - 1}
            return f"{name}0:{name}1", np.arange(first, first + count)
        positions = self.data.choice(bound, count + 2 * (repeats and count > 0), replace=repeats)
        dtype = self.pick(["int64", "int64", "int32", "uint32", "uint64"])
        self.inputs[name.upper()] = positions.astype(dtype)
        return name.upper(), positions

    def mask(self, shape, target=None, form=None):
        """A mask's text, its SuiteSparse form and whether it replaces. It may be `target` itself."""
        structural, complement, replace = form or self.pick(MASK_FORMS)
        name = target if target and self.chance(0.15) else "M"
        if name not in self.operands:
            self.operand(name, self.dtype(), shape)
        text = "!" * complement + (f"{{{name}}}" if structural else name)
        mask = ss.mask_of(self.operands[name][0], structural, complement)
        return f"<<{text}>>" if replace else f"<{text}>", mask, replace

    def target(self, shape, declared):
        old = self.operand("C0" if declared else "C", self.dtype(), shape)
        if declared:
            dims = "nrows(C0), ncols(C0)" if len(shape) == 2 else "size(C0)"
            self.lines += [f"C = {TYPE_NAMES[ss.type_of(old)]}({dims})", "C = C0"]
            self.operands["C"] = old, len(shape)
        return old

    def write(self, text, new, rank, aliases=(), summed=False):
        """Writes the expression `text`, whose value is `new`, under a random mask and accumulator."""
        masked, accumulates = self.chance(0.7), self.chance(0.5) and not self.tolerance
        if not masked and not accumulates:
            self.lines.append(f"C = {text}")
            self.expected["C"] = new, rank
            return
        shape, self.flavour = new.shape[:rank], "wild"
        aliases = [name for name in aliases if self.aliased and self.operands[name][1] == rank]
        declared = not aliases and not self.tolerance and self.chance(0.2)
        name = self.pick(aliases) if aliases else "C"
        old = self.operands[name][0] if aliases else self.target(shape, declared)
        left, mask, replace = self.mask(shape, name) if masked else ("", None, False)
        accumulator = None
        if accumulates:
            # A sum or a minimum of zeros has no agreed sign, which a division would reveal.
            division = ["plus"] if summed else ["div", "idiv"]
            bits = ss.BITS if np.result_type(ss.type_of(old), ss.type_of(new)).kind != "f" else ["minus"]
            usual = ["plus", "minus", "times", "min", "max"]
            accumulator = self.pick(usual, usual, usual, division, bits, ss.PICKS, ss.LOGIC, ss.TYPED_TESTS)
        self.lines.append(f"{name}{left} {assignment(accumulator)} {text}")
        self.expected[name] = ss.write(old, new, mask, replace, accumulator, declared), rank

    def write_scalar(self, text, new):
        """Python's scalars hide the type, so the value also goes into a bool vector, which widens to it."""
        self.inputs["W"] = gb.Vector.from_coo([], np.array([], bool), size=1)
        self.lines += [f"t = {text}", "W(0) = t"]
        self.expected |= {"t": (new, 0), "W": (new, 1)}


def assignment(accumulator):
    return f"{SYMBOLS.get(accumulator, accumulator or '')}="
