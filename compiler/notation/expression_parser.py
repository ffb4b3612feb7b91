"""Recursive descent for expressions. `docs/notation.md` has the grammar."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

from ..ir.dtypes import MAX_FIELDS
from ..ir.errors import Error, Span
from ..ir.operators import BINARY_NAMES, COMPARISONS, MONOID_NAMES, SYMBOLS
from . import syntax as s
from .lexer import Token
from .limits import MAX_NESTING

KEYWORDS = frozenset(
    "function return for to downto in do while repeat until if then else break continue require "
    "and or not true false".split()
)
ARG_REDUCTIONS = ("argmin", "argmax")
_SUM, _TERM = ("plus", "minus"), ("times", "div")
_NO_INFIX = KEYWORDS | {"identity"}
_RANGE = "write `a:b`, which includes b, or `:` alone for every index"
T = TypeVar("T")


class ExpressionParser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.position = 0
        self.nesting = 0
        self.in_condition = False
        # `[hypot u]` is a reduction even where the monoid is defined further down
        pairs = pairwise(tokens)
        self.monoids = MONOID_NAMES | {name.text.lower() for word, name in pairs if word.text.lower() == "monoid"}
        self.assigned = {name.text for name, sign in pairwise(tokens) if sign.text == "="}

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self, count: int = 1) -> Token:
        self.position += count
        return self.peek(-1)

    def since(self, start: Span) -> Span:
        return start.to(self.peek(-1).span)

    def at(self, text: str, ahead: int = 0) -> bool:
        """Whether a keyword, or a run of symbols that touch, comes next."""
        first = self.peek(ahead)
        if text.isalpha():
            return first.kind == "name" and first.text.lower() == text
        if first.text != text[0]:
            return False
        run = [self.peek(ahead + k) for k in range(len(text))]
        spelled = all(t.kind == "symbol" and t.text == symbol for t, symbol in zip(run, text, strict=True))
        return spelled and all(a.span.end >= b.span.start for a, b in pairwise(run))

    def accept(self, text: str) -> bool:
        if found := self.at(text):
            self.take(1 if text.isalpha() else len(text))
        return found

    def expect(self, text: str, fix: str | None = None) -> None:
        if not self.accept(text):
            raise self.unexpected(f"`{text}`", fix or f"put `{text}` here")

    def unexpected(self, wanted: str, fix: str) -> Error:
        token = self.peek()
        if self.at("^") or self.at("**", -1):
            fix = "write `x pow y` for a power, and `A'` for a transpose"
        elif self.at(".."):
            fix = "write `range(n)` for 0 to n-1, or a scalar where all values are equal"
        elif self.at(".") and (self.at("or", -1) or self.at("and", -1)):
            fix = "in a product they are `lor` and `land`, as in `A lor.land B`"
        elif self.at("if") and wanted == "the end of the line":
            fix = "write `ifelse(test, yes, no)` for a value, or `if test then …` for a statement"
        elif self.at(".") or self.at("+*", -1):
            fix = "a product names its monoid and its operator, as in `A +.* B`; `A * B` is element-wise"
        return Error(f"expected {wanted}, found {token}", token.span, fix)

    def name(self, wanted: str) -> Token:
        if self.peek().kind != "name":
            raise self.unexpected(wanted, f"put {wanted} here")
        if self.peek().text.lower() in KEYWORDS:
            raise self.unexpected(wanted, f"`{self.peek().text}` is a keyword; choose another name")
        return self.take()

    def listed(self, item: Callable[[], T], closing: str) -> tuple[T, ...]:
        items: list[T] = []
        while not self.accept(closing):
            if items and not self.accept(","):
                fix = "arguments go by position; `==` compares" if self.at("=") else "separate the items with commas"
                raise self.unexpected(f"`,` or `{closing}`", fix)
            items.append(item())
        return tuple(items)

    @contextmanager
    def nested(self) -> Iterator[None]:
        if self.nesting == MAX_NESTING:
            raise Error(f"nesting goes deeper than the limit of {MAX_NESTING}", self.peek().span, "name the parts")
        self.nesting += 1
        try:
            yield
        finally:
            self.nesting -= 1

    def operator_at(self, ahead: int = 0) -> tuple[s.Op, int] | None:
        """The binary operator that comes next, as a symbol or a name, and its length in tokens."""
        token = self.peek(ahead)
        if token.kind == "name" and token.text.lower() not in _NO_INFIX:
            return s.Op(token.span, token.text.lower()), 1
        if token.kind == "symbol":
            if token.text in SYMBOLS:
                return s.Op(token.span, SYMBOLS[token.text]), 1
            for symbol in sorted(COMPARISONS, key=len, reverse=True):
                if self.at(symbol, ahead):
                    span = token.span.to(self.peek(ahead + len(symbol) - 1).span)
                    return s.Op(span, COMPARISONS[symbol]), len(symbol)
        return None

    def condition(self) -> s.Expression:
        """An expression in which a single `=` compares too, as in the paper."""
        self.in_condition = True
        test = self.expression()
        self.in_condition = False
        return test

    def expression(self) -> s.Expression:
        with self.nested():
            return self._logic("or", lambda: self._logic("and", self._negation))

    def _logic(self, word: str, operand: Callable[[], s.Expression]) -> s.Expression:
        left = operand()
        while self.at(word):
            op, right = s.Op(self.take().span, f"l{word}"), operand()
            left = s.Logic(left.span.to(right.span), op, left, right)
        return left

    def _negation(self) -> s.Expression:
        if not self.at("not") and not self.at("!"):
            return self._comparison()
        start = self.take().span
        with self.nested():
            operand = self._negation()
        return s.Unary(self.since(start), s.Op(start, "lnot"), operand)

    def _comparison(self) -> s.Expression:
        ops, operands = [], [self.arithmetic()]
        while True:
            found = self.operator_at()
            if not found and self.in_condition and self.at("="):
                found = s.Op(self.peek().span, "eq"), 1
            if not found or found[0].name not in COMPARISONS.values():
                break
            self.take(found[1])
            ops.append(found[0])
            operands.append(self.arithmetic())
        return s.Comparison(self.since(operands[0].span), tuple(ops), tuple(operands)) if ops else operands[0]

    def arithmetic(self, level: int = 0) -> s.Expression:
        """Level 0 is the named operators, 1 is `+ -`, 2 is `* /`."""
        left = self._product() if level == 2 else self.arithmetic(level + 1)
        while (found := self.operator_at()) and found[0].name not in COMPARISONS.values():
            op = found[0]
            if level != (1 if op.name in _SUM else 2 if op.name in _TERM else 0):
                break
            self.take()
            if level == 0 and not self._starts_operand():
                fix = "put an operator between two values; `*` multiplies"
                raise Error(f"expected an operator, found `{op.span.text}`", op.span, fix)
            right = self._product() if level == 2 else self.arithmetic(level + 1)
            left = s.Binary(left.span.to(right.span), op, left, right)
        return left

    def _product(self) -> s.Expression:
        left = self.unary()
        while True:
            if self.at("@"):
                span = self.take().span
                monoid, op = s.Op(span, "plus"), s.Op(span, "times")
            elif (first := self.operator_at()) and self.at(".", first[1]):
                self.take(first[1] + 1)
                second = self.operator_at()
                if not second or (self.peek(1).kind == "newline" and self.peek().kind == "name"):
                    raise self.unexpected("an operator", "write a product as in `A +.* B` or `A min.plus B`")
                self.take(second[1])
                monoid, op = first[0], second[0]
            else:
                return left
            right = self.unary()
            left = s.Product(left.span.to(right.span), monoid, op, left, right)

    def _starts_operand(self) -> bool:
        token = self.peek()
        if token.kind == "name":
            return token.text.lower() not in KEYWORDS - {"true", "false"}
        return token.kind == "number" or (token.kind == "symbol" and token.text in "([{+-")

    def unary(self) -> s.Expression:
        if not self.at("-") and not self.at("+"):
            return self._postfix()
        sign = self.take()
        with self.nested():
            operand = self.unary()
        span = self.since(sign.span)
        if sign.text == "+":
            return operand
        if isinstance(operand, s.Literal) and not isinstance(operand.number, bool):
            return s.Literal(span, -operand.number)
        return s.Unary(span, s.Op(sign.span, "ainv"), operand)

    def _postfix(self) -> s.Expression:
        node = self._primary()
        while True:
            if self.accept("'"):
                node = s.Transposed(self.since(node.span), node)
            elif self.accept("("):
                args = self.listed(self.argument, ")")
                node = s.Call(self.since(node.span), node, args)
            elif self.at(".") and self.peek(1).kind == "name":
                name = self.take(2).text
                node = s.Field(self.since(node.span), node, name)
            elif isinstance(node, s.Name) and self.accept("["):
                index = self.expression()
                self.expect("]", "a list takes one index; write `A(i, j)` for an element")
                node = s.Item(self.since(node.span), node, index)
            else:
                return node

    def argument(self) -> s.Expression:
        start = self.peek().span
        if self.accept(":"):
            if self._starts_operand():
                raise Error("a range needs both of its ends", start, _RANGE)
            return s.Slice(start)
        found = self.operator_at()
        if found and self.peek().kind == "symbol" and (self.at(",", found[1]) or self.at(")", found[1])):
            self.take(found[1])  # as in `union(+, u, v)`
            return s.Name(found[0].span, found[0].name)
        first = self.expression()
        if not self.accept(":"):
            return first
        if self.at(",") or self.at(")"):
            raise Error("a range needs both of its ends", self.since(start), _RANGE)
        last = self.expression()
        return s.Slice(self.since(start), first, last)

    def _primary(self) -> s.Expression:
        token = self.peek()
        if token.kind == "number":
            self.take()
            if token.text[1:2] in ("x", "X"):
                return s.Literal(token.span, int(token.text, 16))
            digits = token.text.isdigit() and len(token.text) < 400
            return s.Literal(token.span, int(token.text) if digits else float(token.text))
        if self.accept("true") or self.accept("false"):
            return s.Literal(token.span, token.text.lower() == "true")
        if self._is_record():
            return self._record()
        if self.accept("("):
            inner = self.expression()
            if self.at(",") or self.at("="):
                raise self.unexpected("`)`", "a record names two or more fields, as in `(a = x, b = y)`")
            self.expect(")")
            return type(inner)(**{**vars(inner), "span": self.since(token.span)})
        if self.accept("["):
            return self._reduction(token.span) or self._items(s.Brackets, token.span, "]")
        if self.accept("{"):
            return self._items(s.Braces, token.span, "}")
        if not self._starts_operand():
            raise self.unexpected("a value", "put a name, a number or an expression here")
        return s.Name(token.span, self.take().text)

    def _is_record(self, ahead: int = 0) -> bool:
        """In a condition `(a = x)` compares, so it takes a comma to tell."""
        named = self.at("(", ahead) and self.peek(ahead + 1).kind == "name" and self.at("=", ahead + 2)
        return named and not self.at("==", ahead + 2) and self._has_comma(ahead + 1)

    def _record(self) -> s.Record:
        def field() -> tuple[str, s.Expression]:
            if self.peek().kind != "name" or not self.at("=", 1):
                raise self.unexpected("a field's name and `=`", "name each field, as in `(a = x, b = y)`")
            name = self.peek()
            if name.text in seen:
                raise Error(f"two fields are named `{name.text}`", name.span, "rename one of them")
            if len(seen) == MAX_FIELDS:
                raise Error(f"a record has more than the limit of {MAX_FIELDS} fields", name.span, "split it")
            seen.add(name.text)
            self.take(2)
            return name.text, self.expression()

        start, seen = self.take().span, set[str]()
        names, values = zip(*self.listed(field, ")"), strict=True)
        return s.Record(self.since(start), names, values)

    def _items(self, kind: type[s.Brackets] | type[s.Braces], start: Span, closing: str) -> s.Expression:
        items = self.listed(self.expression, closing)
        return kind(self.since(start), items)

    def _reduction(self, start: Span) -> s.Expression | None:
        """What follows `[`, unless it is a list such as `[max(a, b), 2]`."""
        token, subscripts = self.peek(), ""
        if self.at("+") or self.at("*"):
            name, length = SYMBOLS[token.text], 1
            if self.peek(1).text.startswith("_") and self.peek(1).span.start == token.span.end:
                subscripts, length = self.peek(1).text[1:], 2
        elif token.kind == "name":
            name, length = token.text.lower(), 1
            if name not in self.monoids and "_" in name:
                name, subscripts = name.rpartition("_")[0], token.text.rpartition("_")[2]
            misspelt = self.peek(1).kind == "name" and (self.at("]", 2) or self.at(")", 4))
            if name not in self.monoids and not misspelt and not (name in ARG_REDUCTIONS and self._operand_follows()):
                return None
        else:
            return None
        if self._is_list(length):
            return None
        if self.take(length).text.endswith("_") and self.at("{"):
            raise self.unexpected("a subscript", "leave the braces out, as in `[+_ij A(i, j)]`")
        operand = self.expression()
        self.expect("]")
        return s.Reduction(self.since(start), s.Op(token.span, name), subscripts, operand)

    def _operand_follows(self) -> bool:
        """Whether the name that comes next stands before an operand, as in `[argmax -u]`, and is not one itself."""
        name, first, second = (self.peek(k) for k in range(3))
        if first.kind == "name":
            is_operator = first.text.lower() in BINARY_NAMES | self.monoids | KEYWORDS
            return not is_operator or (second.text == "(" and first.span.end == second.span.start)
        apart = name.span.end < first.span.start or "_" in name.text
        signed = first.text == "-" and first.span.end == second.span.start
        return apart and name.text not in self.assigned and (first.text in ("(", "[") or signed)

    def _is_list(self, ahead: int) -> bool:
        """Whether a comma stands directly in these brackets, or in a call of the monoid itself."""
        own_call = self.at("(", ahead) and not self._is_record(ahead)
        return self._has_comma(ahead) or (own_call and self._has_comma(ahead + 1))

    def _has_comma(self, ahead: int) -> bool:
        """Directly within the brackets that are open there."""
        depth = 0
        while depth >= 0:
            text = self.peek(ahead).text if self.peek(ahead).kind == "symbol" else " "
            if text == "," and not depth:
                return True
            depth += (text in "([{") - (text in ")]}")
            ahead += 1
        return False
