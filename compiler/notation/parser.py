"""Recursive descent for statements and definitions."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections import Counter

from ..ir.dtypes import TYPES
from ..ir.errors import Error, Source, Span, did_you_mean
from ..ir.operators import BINARY_NAMES, UNARY_NAMES
from . import syntax as s
from .comments import divisions
from .expression_parser import KEYWORDS, ExpressionParser
from .lexer import Token, tokenize
from .limits import check_depth

_NUMBER_SETS = {"B": "bool", "N": "uint", "Z": "int", "Q": "fp", "R": "fp"}
_USE = "write `use NAME` or `use FUNCTION from NAME`, for NAME.gb beside this file or in the library"
_FOREIGN = {  # how other languages start a statement
    **dict.fromkeys(("elif", "elseif", "elsif"), "write `else if`"),
    **dict.fromkeys(("end", "endif", "endfor", "endwhile", "done"), "remove it: a block ends with its indentation"),
    **dict.fromkeys(("def", "func", "procedure"), "write `Function Name(a, b)`"),
    **dict.fromkeys(("import", "from", "include"), "write `use bfs_levels`, or `use cohen from triangle_count`"),
    "foreach": "write `for i, x in u do`",
    "assert": 'write `require condition, "message"`',
}


def parse(source: Source) -> s.Module:
    try:
        module = _Parser(tokenize(source)).module()
    except Error as error:  # as in `if x // 2 > 1 then`
        line = error._span and error._span.line
        division = (each.wording for each in divisions(source) if not each.unused)
        raise next((each for each in division if each._span and each._span.line == line), error) from None
    check_depth(module)
    return module


class _Parser(ExpressionParser):
    operators: dict[str, s.OperatorDefinition]
    uses: dict[str, s.Use]

    def module(self) -> s.Module:
        self.operators, self.uses = {}, {}
        start = self.peek().span
        functions: dict[str | None, s.Function] = {}
        bare: list[s.Statement] = []
        while self.peek().kind != "end":
            if not self.at("function"):
                bare += self._line()
            elif (function := self._function()).name in functions:
                raise Error(f"`{function.name}` is defined twice", function.span, "rename one of them")
            else:
                functions[function.name] = function
        if bare:
            functions[None] = s.Function(start, None, None, tuple(bare))
        if not functions:
            raise Error("the program has no statements", fix="write one, such as `t = [+ A]`")
        if name := next((name for name in self.uses if name in functions), None):
            raise Error(f"`{name}` is both used and defined here", functions[name].span, "rename this function")
        return s.Module(tuple(functions.values()), self.operators, self.uses)

    def _use(self) -> None:
        self.take()
        if self.peek().kind == "string":
            raise self.unexpected("the name of a program", _USE)
        names = self._names("the name of a program")
        file = self.name("the name of a program") if self.accept("from") else None
        if self.peek().kind != "newline" and not self.at(";"):
            raise Error(f"expected the end of the line, found {self.peek()}", self.peek().span, _USE)
        for name in names:
            use = s.Use(name.span.to(file.span), file.text, name.text) if file else s.Use(name.span, name.text, None)
            if self.uses.setdefault(name.text, use).file != use.file or self.uses[name.text].function != use.function:
                raise Error(f"`{name.text}` would stand for two functions", name.span, "use only one of them")

    def _names(self, wanted: str) -> list[Token]:
        names = [self.name(wanted)]
        while self.accept(","):
            names.append(self.name(wanted))
        return names

    def _function(self) -> s.Function:
        start = self.take().span
        name = self.name("the function's name")
        params = self.listed(self._parameter, ")") if self.accept("(") else None
        if params is None and self.peek().kind == "name" and self.peek(1).kind == "newline":
            raise self.unexpected("the end of the line", "a function's name is one word")
        self._distinct([param.name for param in params or ()], start)
        return s.Function(self.since(start), name.text, params, self._block())

    def _parameter(self) -> s.Parameter:
        name = self.name("a parameter")
        return s.Parameter(name.span, name.text, self.expression() if self.accept("=") else None)

    def _distinct(self, names: list[str], start: Span) -> None:
        for name, count in Counter(names).items():
            if count > 1:
                raise Error(f"two parameters are named `{name}`", self.since(start), "rename one of them")

    def _operator_definition(self) -> None:
        word, name = self.take(), self.take()
        self.expect("(")
        params = [token.text for token in self.listed(lambda: self.name("a parameter"), ")")]
        self._distinct(params, word.span)
        self.expect("=")
        body, identity = self.expression(), None
        if word.text.lower() == "monoid":
            self.expect("identity", "end a monoid with its identity, as in `identity 0`")
            identity = self.expression()
            if len(params) != 2:
                raise Error("a monoid takes two parameters", name.span, f"write `{name.text}(x, y)`")
        key = name.text.lower()
        if key in self.operators or key in (BINARY_NAMES | UNARY_NAMES | KEYWORDS) - s.LATER_WORDS:
            raise Error(f"the name `{name.text}` is taken", name.span, "choose another name")
        self.operators[key] = s.OperatorDefinition(self.since(word.span), key, tuple(params), body, identity)

    def _block(self) -> tuple[s.Statement, ...]:
        """An indented block, or statements on the rest of the line."""
        if self.at(":"):
            raise self.unexpected("a block", "remove the `:`")
        with self.nested():
            if self.peek().kind != "newline":
                return tuple(self._line())
            self.take()
            if self.peek().kind != "indent":
                raise self.unexpected("an indented block", "indent the lines that belong to the one above")
            self.take()
            body: list[s.Statement] = []
            while self.peek().kind != "dedent":
                body += self._line()
            self.take()
            return tuple(body)

    def _line(self) -> list[s.Statement]:
        if self.peek().kind == "indent":
            raise Error("this line is indented, but no block is open", self.peek().span, "line it up")
        statements: list[s.Statement] = []
        while True:
            if (self.at("operator") or self.at("monoid")) and self.peek(1).kind == "name":
                self._operator_definition()
            elif self.at("use") and self.peek(1).kind in ("name", "string") and not self.at("=", 2):
                self._use()
            elif compound := self._compound():
                if not isinstance(compound, s.Repeat):
                    return [*statements, compound]
                statements.append(compound)
            else:
                statements.append(self._simple())
            more = self.accept(";")
            if self.peek().kind == "newline":
                self.take()
                return statements
            if self.at("else") or self.at("until") or (self.at("while") and not more):
                return statements
            if not more:
                fix = "separate statements with `;` or a new line"
                if self.at("[") or self.peek().kind == "number":
                    fix = "put an operator between two values; `*` multiplies"
                elif self.at("="):
                    fix = "write `==` to compare; a statement has one target"
                elif self.at(","):
                    fix = "give each name its value in a statement of its own"
                raise self.unexpected("the end of the line", fix)

    def _compound(self) -> s.Statement | None:
        start = self.peek().span
        if self.accept("if"):
            test = self.condition()
            self.expect("then", "write `if condition then`")
            span, then = self.since(start), self._block()
            return s.If(span, test, then, self._block() if self.accept("else") else ())
        if self.accept("for"):
            return self._for(start)
        if self.accept("while"):
            test = self.condition()
            self.expect("do", "write `while condition do`")
            return s.While(self.since(start), test, self._block())
        if (until := self.accept("repeat")) or self.accept("do"):
            body, closing = self._block(), self.peek().span
            word = "until" if until else "while"
            self.expect(word, f"end the loop with `{word} condition`, in line with `{start.text}`")
            test = self.condition()
            return s.Repeat(start, body, test, until, self.since(closing))
        return None

    def _for(self, start: Span) -> s.For | s.ForEach:
        name, *_ = names = self._names("the loop's counter")
        fix = "write `for i = a to b do`, `for i = b downto a do`, `for i in range(k) do` or `for i, x in u do`"
        first: s.Expression
        last: s.Expression
        if len(names) > 1 or self.at("in"):
            self.expect("in", fix)
            over = self.expression()
            is_range = isinstance(over, s.Call) and over.callee.span.text.lower() == "range" and len(names) == 1
            if not (is_range and isinstance(over, s.Call)):
                self.expect("do", fix)
                targets = tuple(s.Target(each.span, each.text) for each in names)
                return s.ForEach(self.since(start), over, targets, self._block())
            if len(over.args) != 1:
                raise Error("`range` takes one argument", over.span, fix)
            first, step, (count,) = s.Literal(over.span, 0), 1, over.args
            last = s.Binary(count.span, s.Op(count.span, "minus"), count, s.Literal(count.span, 1))
        else:
            self.expect("=", fix)
            first = self.expression()
            step = -1 if self.accept("downto") else 1
            if step == 1:
                self.expect("to", fix)
            last = self.expression()
        self.expect("do", fix)
        return s.For(self.since(start), first, last, s.Target(name.span, name.text), step, self._block())

    def _simple(self) -> s.Statement:
        start = self.peek().span
        if self.accept("break"):
            return s.Break(start)
        if self.accept("continue"):
            return s.Continue(start)
        if self.accept("return"):
            if self.peek().kind == "newline":
                raise self.unexpected("a value", "name what to return; a program with no `return` gives every name")
            values = [self.expression()]
            while self.accept(","):
                values.append(self.expression())
            return s.Return(self.since(start), tuple(values))
        if self.accept("require"):
            test = self.condition()
            self.expect(",", 'write `require condition, "message"`')
            if self.peek().kind != "string":
                raise self.unexpected("a message", "put the message in double quotes")
            message = self.take().text[1:-1]
            return s.Require(self.since(start), test, message)
        if self.at("let") and (self.peek(1).kind == "name" or self.at(":", 1)):
            return self._declaration()
        if self.at("print") and not self._assigns():
            return self._print()
        if self.at("{") or self.at(",", 1):
            return self._unpack()
        if self.peek().kind != "name" or self.peek().text.lower() in KEYWORDS:
            keyword = f"`{self.peek().text}` is a keyword, and does not belong here"
            fix = keyword if self.peek().kind == "name" else "start with a name, as in `t = [+ A]`"
            raise self.unexpected("a statement", fix)
        first = self.position
        try:
            return self._assignment()
        except Error as error:
            raise self._unbracketed_mask(first) or error from None

    def _assigns(self) -> bool:
        """Whether the statement that starts here writes to its first word."""
        start = self.position
        try:
            self._unpack() if self.at(",", 1) else self._assignment()
        except Error:
            return self.tokens[start + 1].text in ("=", "<")
        finally:
            self.position = start
        return True

    def _print(self) -> s.Print:
        def item() -> s.Expression | str:
            return self.take().text[1:-1] if self.peek().kind == "string" else self.expression()

        start, items = self.take().span, list[s.Expression | str]()
        if self.at("(") and not self._is_record() and (self._has_comma(1) or self.peek(1).kind == "string"):
            self.take()  # as Python has it
            items += self.listed(item, ")")
        elif self.peek().kind != "newline" and not self.at(";"):
            items.append(item())
            while self.accept(","):
                items.append(item())
        return s.Print(self.since(start), tuple(items))

    def _unbracketed_mask(self, first: int) -> Error | None:
        """The error for a statement that would parse with brackets round its mask, such as `C<A == B> = 1`."""
        line = list(itertools.takewhile(lambda token: token.kind != "newline", self.tokens[first : first + 200]))
        texts = [token.text for token in line]
        start = texts.index("<") if "<" in texts else len(texts)
        opening = "<<" if texts[start + 1 : start + 2] == ["<"] else "<"
        opening += "!" * (texts[start + len(opening) :][:1] == ["!"])
        start += len(opening)
        for end in (k for k in range(start + 1, len(line)) if texts[k] == ">"):
            span = line[start].span.to(line[end - 1].span)
            left, right, last = Token("symbol", "(", span), Token("symbol", ")", span), Token("end", "", span)
            trial = _Parser([*line[:start], left, *line[start:end], right, *line[end:], last])
            trial.operators = self.operators
            with contextlib.suppress(Error):
                trial._assignment()
                fix = f"write `{texts[0]}{opening}({span.text}){'>' * opening.count('<')}`"
                if texts[start] == "not":
                    fix += ", which needs an entry, or `<!m>` for every position that `m` does not allow"
                if "{" in texts[start:end]:
                    fix = (
                        "a mask is one container: `<{u * v}>` is where both have entries, `<{u + v}>` where either has"
                    )
                return Error("a test in a mask needs brackets", span, fix)
        return None

    def _assignment(self) -> s.Assign:
        start = self.position
        target, accumulator = self._target(), None
        if self.at("=="):
            raise Error("a comparison is not a statement", self.peek().span, "write `=` to assign")
        if not self.accept("<-") and not self.accept("="):
            found = self.operator_at()
            known = found and found[0].name in BINARY_NAMES | self.operators.keys()
            if self.position == start + 1 and not known and (fix := _FOREIGN.get(target.name.lower())):
                raise Error(f"`{target.name}` is not a keyword", target.span, fix)
            if not found or not self.at("=", found[1]):
                raise self.unexpected("`=`", self._not_assigned(target))
            accumulator = found[0]
            self.take(found[1] + 1)
        value = self.expression()
        return s.Assign(self.since(target.span), value, target, accumulator)

    def _not_assigned(self, target: s.Target) -> str:
        if self.at(".") and self.peek(1).kind == "name":
            field = self.peek(1).text
            return f"a field cannot be written alone: make the record anew, as in `r = ({field} = …, other = r.other)`"
        if target.indices is not None and self.peek().kind == "newline":
            return f"a call changes nothing, so name its result: `x = {target.span.text}`"
        keyword = did_you_mean(target.name, KEYWORDS) if target.span.text == target.name else None
        return keyword or "a statement gives a name a value, as in `C<M> = A`"

    def _unpack(self) -> s.Unpack:
        start = self.peek().span
        tuples = self.accept("{")
        names = self._names("a name")
        if tuples:
            self.expect("}")
        if not self.accept("<-"):
            self.expect("=")
        value = self.expression()
        return s.Unpack(self.since(start), value, tuple(s.Target(n.span, n.text) for n in names), tuples)

    def _target(self) -> s.Target:
        name = self.name("a name")
        item = mask = indices = None
        subassign = False
        if self.accept("["):
            item = self.expression()
            self.expect("]", "a list takes one index; write `A(i, j)` for an element")
        while True:
            if mask is None and self.at("<") and not self.at("<-") and not self.at("<="):
                mask, subassign = self._mask(), indices is not None
            elif indices is None and self.accept("("):
                indices = self.listed(self.argument, ")")
            else:
                return s.Target(self.since(name.span), name.text, item, mask, indices, subassign)

    def _mask(self) -> s.Mask:
        start = self.take().span
        doubled = self.accept("<")
        complement = self.accept("!")
        if structural := self.accept("{"):
            complement |= self.accept("!")
            operand = self.expression()
            self.expect("}")
        elif structural := self.peek().text == "s" and self.at("(", 1):
            self.take()
            operand = self.unary()
        else:
            operand = self.arithmetic()
        if flagged := self.accept(","):
            self.expect("r", "write `<M, r>` to replace")
        for _ in range(1 + doubled):
            self.expect(">", f"close the mask with `{'>>' if doubled else '>'}`")
        return s.Mask(self.since(start), operand, structural, complement, doubled or flagged)

    def _declaration(self) -> s.Assign:
        """`let A ∈ ℚ32^(m×n)` is `A = fp32(m, n)`."""
        start = self.take().span
        self.accept(":")
        target = self._target()
        fix = "write `let A ∈ ℚ32^(m×n)`, with one of 𝔹 ℕ ℤ ℚ ℝ or a type's name"
        self.expect("in", fix)
        token = self.name("a type")
        name = token.text.lower()
        if found := re.fullmatch(r"([BNZQR])_?([0-9]*)", token.text):
            name = _NUMBER_SETS[found[1]] + (found[2] or "64" * (found[1] != "B"))
        if name not in TYPES:
            raise Error(f"`{token.text}` is not a type", token.span, fix)
        dims: list[s.Expression] = []
        if self.accept("("):
            dims += self.listed(self.expression, ")")
        elif self.accept("^"):
            closing = ")" if self.accept("(") else "}" if self.accept("{") else None
            dims.append(self.unary())
            if closing:
                dims += [self.unary()] if self.accept("*") else []
                self.expect(closing, fix)
        value = s.Call(self.since(token.span), s.Name(token.span, name), tuple(dims))
        return s.Assign(self.since(start), value, target)
