"""Seeded random programs that derive vectors and matrices from a whole graph, and then read them near one vertex."""

import random

VECTORS = ["[+_j {M}]", "[max_j {M}]", "[+_j {M} pair 1]", "[+_i A]", "{x} + {y}", "select({x} > 1)", "full({x}, 1)"]
MATRICES = ["{M} * {x}(row)", "select({M} > 1)", "{M} + A * 2", "triu({M})"]
STEPS = [
    "q = q +.* {M}",
    "q = (q * {x}) min.plus {M}",
    "q = (q +.* {M}) * {x}",
    "p<{{q}}> += {x}",
    "q = select(q, q >= {x})",
    "q<<{x}>> = q +.* {M}",
    "p += q * {x}",
    "q<<!{{p}}>> = q max.plus {M}",
    "if has({x}, s) then p(s) = {x}(s)",
    "{{I, _}} <- q; p(I) += {x}(I)",
    "q min= q min.plus {M}",
]


def query(seed):
    """It reads an integer matrix A, vectors u and v, of which v has few entries, and a vertex s."""
    rng, vectors, matrices, lines = random.Random(seed), ["u"], ["A"], ["q(s) = 2; q += v; p = int64(n)"]

    def filled(forms):
        return rng.choice(forms).format(M=rng.choice(matrices[-2:]), x=rng.choice(vectors[-2:]), y=rng.choice(vectors))

    def block(depth):
        return ["    " * bool(depth) + line for _ in range(rng.randint(1, 3)) for line in statement(depth)]

    def statement(depth):
        kind = rng.random() if depth < 2 else 1
        if kind < 0.25:
            leave = f"    if nvals(q) > 30 then {rng.choice(['break', 'continue', 'return q, p'])}"
            return [f"for i{depth} = 1 to 2 do", *block(depth + 1), *([leave, *block(2)] if kind < 0.1 else [])]
        return ["if nvals(q) mod 2 == 0 then", *block(depth + 1)] if kind < 0.35 else [filled(STEPS)]

    for k in range(rng.randint(1, 3)):
        names, forms = (vectors, VECTORS) if rng.random() < 0.6 else (matrices, MATRICES)
        lines.append(f"x{k} = {filled(forms)}")
        names.append(f"x{k}")
    return "\n".join([*lines, *block(0), "return q, p"])
