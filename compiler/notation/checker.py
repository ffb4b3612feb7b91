"""Syntax and input types to the graph. Calls are expanded in place, so fusion works across them."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import renaming
from ..ir.dtypes import INT64, InputType
from ..ir.errors import Caveat, Error, Span
from ..ir.expr import TRUE, Expr, Value
from ..ir.operators import BINARY_NAMES, UNARY_NAMES
from . import infinities, limits, reshaping, shapes
from . import syntax as s
from .assignments import Assigner
from .builtins import call_builtin, is_builtin
from .control import branch, loop, scope
from .emitter import Emitter, Hindsight, Restart
from .expressions import AXES, Evaluator, whole
from .frame import Frame, never_set
from .terms import Container, Scalar, Strength, Term, describe, is_list, size
from .variables import Conflict, Names, Variable


@dataclass(frozen=True)
class Output:
    operand: g.Operand
    dims: g.Dims
    check: g.Check | None  # that it was set


@dataclass(frozen=True, eq=False)
class Checked:
    """A function, checked for one set of input types. `body` lacks its final jump."""

    inputs: dict[str, Value]
    body: g.Block
    outputs: dict[str, Output]  # the names that it writes, or else what it returns
    returns: bool
    assumes: dict[int, tuple[int, int]]  # the range in which each of these inputs, a Python int, must lie
    equal_sizes: list[list[reshaping.Size]]  # it holds only for inputs with which each group's are
    identity: str  # the text and the types that it was made from
    caveats: list[Caveat]
    prints: bool


def check(
    module: s.Module,
    function: s.Function,
    inputs: Mapping[str, InputType],
    unused: Sequence[str],
    library: Sequence[str],
    any_sizes: bool = False,
) -> Checked:
    """The names of the `unused` inputs and of the `library`'s programs serve only to word errors."""
    hindsight = Hindsight()
    try:
        limits.check_expansion(module, function)
        while True:
            with contextlib.suppress(Restart):
                return _Checker(module, function, hindsight, library).run(function, inputs, unused, any_sizes)
    except Error as error:
        error._progress = len(hindsight.checked)
        raise
    except RecursionError:
        fix = "give its parts names, and call fewer functions from functions"
        raise Error("the program is nested beyond Python's recursion limit", function.span, fix) from None


def free_names(module: s.Module, function: s.Function) -> dict[str, bool]:
    """The names that can be inputs, in order of appearance, and whether each one must be passed."""
    params = {param.name: param.default is None for param in function.params or ()}
    functions = {*module.uses, *(other.name for other in module.functions)}
    calls = {n.callee for n in s.walk(function) if isinstance(n, s.Call)}
    operators = {*BINARY_NAMES, *UNARY_NAMES, *module.operators}
    seen: dict[str, bool] = {}
    masks = {n.operand for n in s.walk(function) if isinstance(n, s.Mask)}
    subscripts = {letter for n in s.walk(function) if isinstance(n, s.Reduction) for letter in n.subscripts}
    written = s.written(function)
    arguments = {n.callee: n.args for n in s.walk(function) if isinstance(n, s.Call)}
    passed = {arg for args in arguments.values() for arg in args}

    def is_own(node: s.Name) -> bool:
        """Whether a later builtin's name is used as only a container's or a scalar's can be."""
        if node.name.lower() not in s.LATER_WORDS - module.operators.keys():
            return False
        if node in arguments:
            return node.name.lower() not in operators and all(
                isinstance(x, s.Literal | s.Slice) for x in arguments[node]
            )
        return not (node in passed and node.name.lower() in operators)

    for node in s.walk(function):
        if isinstance(node, s.Target):
            seen.setdefault(node.name, False)
        elif isinstance(node, s.Name) and not (node in calls and node.name in functions):
            known = (is_builtin(node.name, operators) and not is_own(node)) or node.name in subscripts
            implicit = node.name in ("n", *AXES) or node.name.lower() in ("inf", "empty")
            seen.setdefault(node.name, not (known or implicit or (node in masks and node.name in written)))
    if "n" in seen:
        seen.setdefault("A", False)
    return {**params, **{name: needed for name, needed in seen.items() if name not in params}}


class _Checker:
    def __init__(self, module: s.Module, function: s.Function, hindsight: Hindsight, library: Sequence[str]) -> None:
        self.module, self.library = module, library
        self.emitter = Emitter(function.span, hindsight)
        self.ev = Evaluator(self.emitter, module, self._call)
        self.assigner = Assigner(self.ev)

    def run(
        self, function: s.Function, types: Mapping[str, InputType], unused: Sequence[str], any_sizes: bool
    ) -> Checked:
        inputs = {name: Value(t.kind, t.dtype, name, t.is_list) for name, t in types.items()}
        names: Names = {name: Variable(self._input(inputs[name], t, function.span)) for name, t in types.items()}
        frame = Frame(self.emitter, function, names, unused_inputs=tuple(unused))
        returns = self._body(frame, function)
        if not frame.reachable:
            raise Error("the program can never end", function.body[-1].span, "leave the loop with `break` or `return`")
        wanted = list(frame.names) if returns else [name for name in s.written(function) if name != "_"]
        outputs = {name: found for name in wanted if isinstance(found := frame.names.get(name), Variable)}
        for name, variable in outputs.items():
            if name in frame.starts_empty:
                variable = frame.with_a_shape(name, _first_write(function, name), variable, only_read=True)
                outputs[name] = dataclasses.replace(variable, is_set=TRUE)
        body = self.emitter.blocks[0]
        limits.check_operations(body, function.span)
        body.append(g.Jump(g.Label(), tuple(dim for variable in outputs.values() for dim in variable.dims)))
        solved = shapes.infer(body, list(inputs.values()), self.emitter)
        body.pop()
        equal = reshaping.sizes_taken_as_equal(body, list(inputs.values()), self.emitter, not any_sizes)
        identity = repr((self.module.identity, function.name, types, any_sizes))
        ranges = self.ev.arithmetic.assumed_ranges
        assumes = {k: ranges[value] for k, value in enumerate(inputs.values()) if value in ranges}
        results = {name: _output(name, variable, function, solved) for name, variable in outputs.items()}
        ending = (g.Origin(function.body[-1].span),)
        notes = [g.Note(x.operand, origins=ending) for x in results.values() if isinstance(x.operand, Expr)]
        caveats = infinities.misused([*body, *notes], inputs)
        return Checked(inputs, body, results, returns, assumes, equal, identity, caveats, bool(g.prints(body)))

    def _input(self, value: Value, of: InputType, span: Span) -> Term:
        if value.is_scalar:
            return Scalar(ex.ref(value), Strength.WEAK if of.weak else Strength.STRONG)
        axes = ("nrows", "ncols")[: of.kind.value]
        dims = tuple(self.emitter.scalar(g.Property, INT64, value, axis) for axis in axes)
        self.emitter.sizes.update(g.values_in(dims))
        return Container(value, dims, span)

    def _body(self, frame: Frame, function: s.Function) -> bool:
        """Checks a function in `frame`. If it returns values, they are the frame's names afterwards."""
        self.ev.frame = frame
        for param in function.params or ():
            if param.name not in frame.names:
                if param.default is None:
                    raise Error(f"`{function.name}` needs `{param.name}`", param.span, f"pass `{param.name}=…`")
                frame.names[param.name] = Variable(self.ev.anything(param.default))
        returns = [node for node in s.walk(function) if isinstance(node, s.Return)]
        if not returns:
            self._statements(function.body)
            return False
        for node in returns:
            if len(node.values) != len(returns[0].values):
                raise Error("the returns differ in their number of values", node.span, "return as many each time")
        with self.emitter.inside([]) as block:
            self._statements(function.body)
        if frame.reachable:
            raise Error("a path reaches the end with nothing to return", function.body[-1].span, "end with `return`")
        self.emitter.statement = function.span
        scope(frame, frame.returns, block)
        if conflict := next((v for v in frame.names.values() if isinstance(v, Conflict)), None):
            raise Error(f"the result is {conflict.kinds}", returns[-1].span, "return the same kinds each time")
        return True

    def _call(self, name: str, node: s.Call) -> list[Term]:
        caller, own, functions = self.ev.frame, self.module, self.module.functions
        earlier = functions[: functions.index(caller.function)] if caller.function else ()
        home, function = own, next((other for other in earlier if other.name == name), None)
        if caller.function and name in own.uses:
            home, function = own.used_function(name)
        if function is None:
            if not is_builtin(name, self.ev.arithmetic.names()) and name not in caller.names:
                self._explain_uncallable(name, node.callee.span)
            return [call_builtin(self.ev, name, node, [*own.uses, *(other.name for other in earlier if other.name)])]
        params = function.params or ()
        if not sum(param.default is None for param in params) <= len(node.args) <= len(params):
            fix = f"write `{name}({', '.join(param.name for param in params)})`"
            raise Error(f"`{name}` cannot take {len(node.args)} arguments", node.span, fix)
        names: Names = {p.name: Variable(self.ev.anything(arg)) for p, arg in zip(params, node.args, strict=False)}
        frame, statement = Frame(self.emitter, function, names, (*caller.calls, node)), self.emitter.statement
        self.module, self.ev.arithmetic.defined = home, home.operators
        with self.ev.outside_reductions():
            returns = self._body(frame, function)
        self.module, self.ev.arithmetic.defined = own, own.operators
        if not returns:
            raise Error(f"`{name}` returns nothing", node.span, "end it with `return`")
        self.ev.frame, self.emitter.statement = caller, statement
        return [variable.term for variable in frame.names.values() if isinstance(variable, Variable)]

    def _explain_uncallable(self, name: str, span: Span) -> None:
        """Raises an error if there is such a function, but out of reach."""
        if name in self.module.uses or any(other.name == name for other in self.module.functions):
            fix = "a function can call only the functions above it, and an operator none"
            raise Error(f"`{name}` cannot be called from here", span, fix)
        homes = [file for file, used in self.module.used.items() if any(f.name == name for f in used.functions)]
        if homes or name in self.library:
            line = f"use {name}" if name in self.library else f"use {name} from {homes[0]}"
            raise Error(f"there is no function, vector or matrix `{name}`", span, f"add the line `{line}`")

    def _statements(self, body: tuple[s.Statement, ...]) -> None:
        for node in body:
            if not self.ev.frame.reachable:
                raise Error("this line can never run", node.span, "remove it, or check its indentation")
            self.emitter.statement = node.span
            try:
                self._statement(node)
            except Error as error:
                error.blame(node.span)
                raise

    def _statement(self, node: s.Statement) -> None:
        ev, frame = self.ev, self.ev.frame
        match node:
            case s.Assign():
                self.assigner.assign(node)
            case s.Unpack():
                self._unpack(node)
            case s.If():
                test = ev.condition(node.test)
                branch(frame, test, lambda: self._statements(node.then), lambda: self._statements(node.otherwise))
            case s.For():
                first, last = (ev.integer(end, "a loop's bound") for end in (node.first, node.last))
                self._count(node, first, last, node.step, lambda k: {node.counter.name: size(k)})
            case s.ForEach():
                self._for_each(node)
            case s.Print():
                self.emitter.emit(g.Print(tuple(x if isinstance(x, str) else self._printed(x) for x in node.items)))
            case s.While(test=s.Literal(number=True)):
                self._repeat(node, node.span)
            case s.While():
                branch(frame, ev.condition(node.test), lambda: self._repeat(node, node.span), lambda: None, True)
            case s.Repeat():
                self._repeat(node, node.closing)
            case s.Break() | s.Continue():
                if not frame.loops:
                    raise Error(f"`{node.span.text}` is outside any loop", node.span, "remove it, or use `return`")
                self.emitter.emit(g.Note(TRUE))
                frame.leave(frame.loops[-1].exit if isinstance(node, s.Break) else frame.loops[-1].next_round)
            case s.Return():
                single = node.values[0] if len(node.values) == 1 else None
                terms = ev.results(single) if isinstance(single, s.Call) else map(ev.anything, node.values)
                results: Names = {f"#{k}": Variable(whole(term, node.span)) for k, term in enumerate(terms)}
                self.emitter.emit(g.Note(TRUE))
                frame.leave(frame.returns, results)
            case s.Require():
                message = node.message.replace("{", "{{").replace("}", "}}")
                self.emitter.check(ev.condition(node.test), g.Diagnostic(message, node.test.span), about="user")

    def _unpack(self, node: s.Unpack) -> None:
        terms: Sequence[Term]
        if node.tuples:
            terms = self.ev.operations.tuples(self.ev.container(node.value))
        else:
            terms = self.ev.results(node.value) if isinstance(node.value, s.Call) else [self.ev.anything(node.value)]
        if len(terms) != len(node.targets):
            fix = "write `{I, X} <- u` or `{I, J, X} <- A`" if node.tuples else "give one name to each value"
            raise Error(f"the right side gives {len(terms)} values, not {len(node.targets)}", node.span, fix)
        for target, term in zip(node.targets, terms, strict=True):
            old = self.ev.frame.names.get(target.name)
            self.assigner.bind(
                target.name, self.assigner.rebound(old if isinstance(old, Variable) else None, whole(term, node.span))
            )

    def _repeat(self, node: s.While | s.Repeat, closing: Span) -> None:
        def again() -> Expr:
            test = self.ev.condition(node.test)
            return ex.negate(test) if isinstance(node, s.Repeat) and node.until else test

        loop(self.ev.frame, s.written(node), lambda: self._statements(node.body), again, closing)

    def _printed(self, node: s.Expression) -> Expr:
        if isinstance(term := self.ev.anything(node), Scalar):
            return term.expr
        fix = "print `nvals(u)` or `[+ u]`, or each entry: `for i, x in u do print i, x`"
        raise Error(f"`print` takes scalars and text, but this is {describe(term)}", node.span, fix)

    def _for_each(self, node: s.ForEach) -> None:
        x, names = self.ev.anything(node.container), [target.name for target in node.targets]
        if isinstance(x, Scalar) or is_list(x):
            fix = f"write `for k in range({node.container.span.text if isinstance(x, Scalar) else 'size(S)'}) do`"
            raise Error(f"`for … in` takes a vector or a matrix, not {describe(x)}", node.container.span, fix)
        if len(names) - len(x.dims) not in (0, 1):
            fix = "write `for i in u`, `for i, x in u`, `for i, j in A` or `for i, j, x in A`"
            raise Error(
                f"an entry of {describe(x)} does not fit {len(names)} name{'s' * (len(names) > 1)}", node.span, fix
            )
        if len(names) == 1 and isinstance(node.container, s.Brackets) and x.value in self.emitter.lists:
            fix = f"write `for _, {names[0]} in {node.container.span.text} do`"
            raise Error(f"`{names[0]}` would be each position, and not each item", node.span, fix)
        lists = self.ev.operations.tuples(x)

        def entry(k: Expr) -> dict[str, Scalar]:
            *position, value = (self.ev.indexing.element(each, (k,)) for each in lists)
            return dict(zip(names, [*(size(index.expr) for index in position), value], strict=False))

        self._count(node, ex.ZERO, ex.call("minus", lists[0].dims[0], ex.ONE), 1, entry)

    def _count(
        self, node: s.For | s.ForEach, first: Expr, last: Expr, step: int, named: Callable[[Expr], dict[str, Scalar]]
    ) -> None:
        """`named` gives the names that a round starts with, from its number."""
        frame = self.ev.frame
        counter = f"#counter{len(frame.loops)}"  # the body may write the visible one

        def current() -> Expr:
            term = frame.lookup(counter, node.span)
            assert isinstance(term, Scalar)
            return term.expr

        def body() -> None:
            for name, term in named(current()).items():
                for value in term.expr.values:
                    value.name = name
                frame.names[name] = Variable(term)
            self._statements(node.body)

        def again() -> Expr:
            now = current()
            frame.names[counter] = Variable(size(ex.call("plus", now, ex.const(step))))
            return ex.call("lt" if step > 0 else "gt", now, last)

        def rounds() -> None:
            frame.names[counter] = Variable(size(first))
            loop(frame, [counter, *s.written(node)], body, again, node.span)
            frame.names.pop(counter, None)

        branch(frame, ex.call("le" if step > 0 else "ge", first, last), rounds, lambda: None, True)


def _first_write(function: s.Function, name: str) -> Span:
    return next(node.span for node in s.walk(function) if isinstance(node, s.Target) and node.name == name)


def _output(name: str, variable: Variable, function: s.Function, solved: dict[Value, g.Operand]) -> Output:
    check = None
    if variable.is_set is not TRUE:
        check = g.Check(variable.is_set, never_set(name, _first_write(function, name)), about="user")
    dims = tuple(renaming.renamed_operand(dim, solved) for dim in variable.dims)
    return Output(renaming.renamed_operand(variable.operand, solved), dims, check)
