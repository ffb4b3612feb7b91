"""Hypothesis strategies for program text, from noise to programs that are nearly right."""

import re
from pathlib import Path

from hypothesis import strategies as st

import gbdsl as gb
from gbdsl.compiler.ir.dtypes import TYPES
from gbdsl.compiler.ir.operators import BINARY_NAMES, MONOID_NAMES, UNARY_NAMES
from gbdsl.compiler.notation.builtins import BUILTINS
from gbdsl.compiler.notation.expression_parser import KEYWORDS

VALID = [
    "w(s) = TRUE\nfor k = 1 to n do\n  seen<w> = k\n  w<<!seen>> = w any.pair A\nreturn seen",
    "L = tril(A, -1); C<{L}> = L +.* L'\nt = [+_ij C(i, j)] / 2; d = [max_j A(:, j)]",
    "operator g(x, y) = ifelse(row < col, x, y)\nmonoid h(x, y) = x + y identity 0\nx = [h A h.g A]",
    "operator g(x, t) = x + row > t\ny = select(A, g(2)); z = select(y, triu(s))",
    "Function F(w, t = 2)\n  if nvals(w) > t then return w, 1\n  else return -w, 0\nx, y = F(u)\nx min= f * y",
    "d = 0\ndo\n  T[d] = bool(n)\n  T[d](:) = u\n  d += 1\nwhile d < 3\nfor i = d - 1 downto 0 do f<T[i]> /= 2",
    "{I, J, X} <- A; C <- {J, I, X}\nC(0:1, [1, 2])<B(0:1, 0:1)> += 3; C(s, :) = empty; x = C(I, s)",
    "let D ∈ ℚ32^(n×n)\nD = A\nrepeat\n  E = D; D = D min D(:, s) min.plus D(s, :)\nuntil D == E or not has(D, 0, 1)",
    'while s < 3 do\n  s += 1\n  if u(0) > 1 and s > 2 then continue\n  require s > 0, "no"\n  x = kron(B, diag(b))',
    "x = union(max, topk(u, 2), random(f, s)); y = select(0 < x <= 3) +.* cast(range(size(u)), int8)'",
]
LIBRARY = [
    re.sub(r"//.*", "", path.read_text(encoding="utf-8"))
    for path in sorted(Path(gb.algorithms.__file__).parent.glob("*.gb"))
]

_TOKEN = re.compile(r'\s*(?:"[^"]*"|\d+\.\d+|\w+|<<|>>|<-|[<>=!]=|\S)')  # each with the space before it
_NUMBERS = "0 1 2 3 -1 0.5 -0.0 1e400 2147483648 9223372036854775807 -9223372036854775808 18446744073709551615".split()
_NAMES = [*"A B u f b s n x i j r row col inf empty TRUE Xs us _".split(), *_NUMBERS]
_WORDS = sorted({*_NAMES, *BINARY_NAMES, *UNARY_NAMES, *BUILTINS, *TYPES})
_MARKS = [
    *'+ - * / @ < > << >> <- = == != += ! \' . , : ; ( ) [ ] { } ^ ⟨ ⟩ ⟦ ⟧ ¬ ᵀ ← ∈ ∞ ℚ32 +_j +.* // "{0}" "'.split(),
    *("\n", "\n  ", "\n\t", "operator", "monoid", "identity", "let", "range", *sorted(KEYWORDS)),
]

raw_text = st.text(st.characters(exclude_categories=())) | st.text("Aux1e_ \t\r\n\f.,:;=<>!'\"()[]{}+-*/#")
token_soup = st.builds(str.join, st.sampled_from([" ", ""]), st.lists(st.sampled_from(_MARKS * 3 + _WORDS)))


def _is_word(token):
    return token[-1].isalnum() and token.strip().lower() not in KEYWORDS


@st.composite
def mutations(draw):
    """A valid program with a few tokens or lines changed. Most swaps put a word for a word, and so still parse."""
    rng = draw(st.randoms(use_true_random=False))
    text = rng.choice(rng.choice([VALID, LIBRARY]))
    for _ in range(rng.randint(1, 3)):
        how = rng.choice(["own word", "own word", "any word", "any word", "line", "token"])
        parts = text.splitlines(keepends=True) if how == "line" else _TOKEN.findall(text)
        words = [k for k, part in enumerate(parts) if _is_word(part)]
        if how.endswith("word") and words:
            at, new = rng.choice(words), parts[rng.choice(words)].strip() if how == "own word" else rng.choice(_WORDS)
            parts[at] = parts[at].replace(parts[at].strip(), new)
        elif parts:
            at = rng.randrange(len(parts))
            parts[at : at + rng.randint(0, 1)] = [rng.choice(parts if how == "line" else _MARKS)] * rng.randint(0, 1)
        text = "".join(parts)
    return text


# `$X` stands for one of X's alternatives. The first few of each are names, and end the descent.
_RULES = {
    "S": "s | k | $N | y | $S $O $S | $U($S) | [$R $V] | [$R $M] | $V($Z) | $M($Z, $Z) | ($V $R.$O $V) | Ks[$Z] | $Z"
    " | cast($S, $T) | ifelse($C, $S, $S) | ($C) | F($S, $S) | has($V, $Z) | $T()",
    "Z": "s | 0 | 1 | 3 | n | nvals($V) | size(Ks) | cast($S, int32) | ($Z - 1) | ($Z $O $Z) | $S",
    "V": "u | f | b | w | ($V $O $V) | ($S $O $V) | ($V $O $P) | $U($V) | ($M $R.$O $V) | ($V $R.$O $M) | $V($I)"
    " | $M($Z, $I) | $M($I, $Z) | [$R_j $M] | [$R_i $M(i, :)] | select($V, $O($S)) | select($V > $S) | range($Z)"
    " | [$S, $S, $S, $S] | diag($M) | topk($V, $Z) | head($V, $Z) | roots($V) | cast($V, $T) | random($V, $Z) | $T(n)"
    " | union($O, $V, $V) | ifelse($V, $V, $P) | kron($V, $V) | us[$Z] | Ws[$Z] | F($V, $V) | $V'",
    "M": "A | B | C | A | ($M $O $M) | ($M $O $P) | $U($M) | ($M $R.$O $M) | $M' | $M($I, $I) | ($V $R.$O $V')"
    " | tril($M, $Z) | select($M, $P > $P) | diag($V) | diag(u, $Z) | kron($O, $M, $M) | topk($M, $Z) | $T(n, n)"
    " | intersect($O, $M, $M) | Xs[$Z] | F($M, $S) | cast($M, $T)",
    "P": "row | u(row) | $N | s | col | f(col) | ($P $O $P) | $U($P) | $S | cast($P, $T) | ($P and $P)",
    "I": ": | 0:3 | [3, 0, 0, 1] | u | range(n) | $Z:$Z | $V | []",
    "C": "s > 0 | k < 3 | TRUE | FALSE | $S < $S | $V == $V | $C and $C | $C or $C | not $C | undirected($M) | $S",
    "K": "<u> | <<!w>> | <{b}> | <f, r> | <$V> | <<!{$V}>>",
    "Q": "<A> | <<!C>> | <{B}> | <A, r> | <$M> | <<!{$M}>>",
    "E": "= | = | += | -= | $O=",
    "L": "w $E $V | k $E $S | C $E $M | y $E $S | w$K $E $V | w$K $E $S | w($I) $E $V | w($Z) $E $S | w($I)$K $E $V"
    " | C$Q $E $M | C($I, $I) $E $M | C($Z, $I)$K $E $V | C$Q($I, $Z) $E $V | C($I, $I) $E empty | w$K = empty"
    " | Ws[$Z] $E $V | Ws[$Z]$K $E $V | Ks[$Z] $E $S | us[$Z] = $V | {w, f} <- $V | {u, w, _} <- $M | w $E {$V, $S}"
    ' | C $E {u, $V, $V} | let w in $T^n | require $C, "{0}" | $L; $L | $L; $L | $L; $L | $B | $B | $B | $B | $B | $B',
    "B": "if $C then $L | if $C then«$L»else«$L» | for k = $Z to 2 do«$L\n$J» | for i in range(2) do«$J\n$L»"
    " | while $C do«$L\n$J\nk += 1» | repeat«$J»until $C | if $C then return $V",
    "J": "if $C then break | if $C then continue | $L | $L",
}
_ALTERNATIVES = {name: rule.split(" | ") for name, rule in _RULES.items()} | {
    "N": _NUMBERS[:4] * 3 + _NUMBERS,
    "O": ["+", "*", "-", "g", "h", "min"] * 6 + sorted(BINARY_NAMES),
    "U": sorted(UNARY_NAMES),
    "R": ["plus", "h", "any"] * 3 + sorted(MONOID_NAMES),
    "T": list(TYPES),
}
_PROGRAM = (
    "operator g(s, k) = $P $O k\nmonoid h(s, k) = s $O k identity $N\n"
    "Function F(x, z = 1)«if z + 0 == z then return x\nreturn x $O z»k = 0; y = 1; Ks[0] = s; Ws[1] = u\n$L\n$L"
)


@st.composite
def derivations(draw):
    """A program that follows the grammar, with here and there a part of the wrong kind."""
    rng = draw(st.randoms(use_true_random=False))

    def expanded(text, depth):
        def part(match):
            name = match[1] if match[1] not in "SVMP" or rng.randint(0, 30) < 30 else rng.choice("SVMPI")
            shallow = name in _RULES and name not in "LB" and rng.randint(0, 3) < depth
            choices = _ALTERNATIVES[name][: 4 if shallow or depth > 5 else None]
            return expanded(rng.choice(choices), depth + (name not in "LB" or rng.randint(0, 1)))

        return re.sub(r"\$([A-Z])", part, text)

    text = rng.choice(["w = u; C = A\n", "w<b> = 1; C<B> = 1\n", ""]) + expanded(_PROGRAM, 0)
    text += "\nreturn w" * (text.count("return") > _PROGRAM.count("return"))
    while block := re.search("«([^«»]*)»", text):
        body = "".join(f"\n  {line}" for line in block[1].splitlines())
        text = f"{text[: block.start()]}{body}\n{text[block.end() :]}"
    return re.sub(r"\n( *); ", r"\n\1", text)
