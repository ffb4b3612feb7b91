"""How large a program may be, beyond the length that `Source` allows. Limits keep a mistake from costing hours."""

from __future__ import annotations

from ..ir import graph as g
from ..ir.errors import Error, Span
from . import syntax as s

MAX_NESTING = 40  # of brackets and blocks
MAX_DEPTH = 150  # of the syntax tree
MAX_STEPS = 500_000  # of the checker: expressions evaluated and nodes made, over all its attempts
MAX_OPERATIONS = 2_000  # each may become a kernel


def too_many_steps(span: Span) -> Error:
    message = f"with its calls expanded, the program exceeds the limit of {MAX_STEPS:,} steps"
    return Error(message, span, "use a loop in place of repeated calls, and nest fewer loops")


def check_depth(module: s.Module) -> None:
    level: list[s.Syntax] = [*module.functions, *module.operators.values()]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in s.children(node)]
    if level:
        raise Error(f"a chain is longer than the limit of {MAX_DEPTH}", level[0].span, "name the parts")


def check_expansion(module: s.Module, function: s.Function) -> None:
    """Counts the expressions that calls would expand to, so that doubling at each level is refused at once."""
    sizes: dict[s.Syntax, int] = {}

    def size(home: s.Module, definition: s.Syntax) -> int:
        if definition not in sizes:
            sizes[definition] = 0  # the checker reports recursion
            functions = {other.name: other for other in home.functions}
            sizes[definition] = sum(own_size(home, functions, node) for node in s.walk(definition))
        return sizes[definition]

    def own_size(home: s.Module, functions: dict[str | None, s.Function], node: s.Syntax) -> int:
        called: s.Syntax | None = None
        if isinstance(node, s.Op):
            called = home.operators.get(node.name)
        elif isinstance(node, s.Call) and isinstance(node.callee, s.Name):
            if node.callee.name in home.uses:
                return size(*home.used_function(node.callee.name))
            called = functions.get(node.callee.name) or home.operators.get(node.callee.name.lower())
        return size(home, called) if called else isinstance(node, s.Expression)

    if size(module, function) > MAX_STEPS:
        raise too_many_steps(function.span)


def check_operations(body: g.Block, span: Span) -> None:
    """Writing one element is left out: it needs no kernel, and each item of `[1, 2, 3]` is such a write."""
    made = (node for node in g.walk(body) if isinstance(node, g.Op) and not isinstance(node, g.Put))
    if sum(not node.out.is_scalar for node in made) > MAX_OPERATIONS:
        message = f"with its calls expanded, the program exceeds the limit of {MAX_OPERATIONS:,} operations"
        raise Error(message, span, "use a loop in place of repeated lines or calls")
