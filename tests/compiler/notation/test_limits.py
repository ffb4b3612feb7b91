"""Programs that are huge, deep or oddly worded."""

import re
import sys

import pytest

import gbdsl as gb
from gbdsl.compiler.notation import emitter, limits
from tests.support.isolation import isolated

INPUTS = {"u": gb.Vector.from_dense([1, 2, 3]), "s": 1}


def functions(count, body):
    """Each calls the one before as `F`."""
    later = (f"Function F{k + 1}(x)\n  {body.replace('F', f'F{k}')}\n" for k in range(count))
    return f"Function F0(x)\n  return x + 1\n{''.join(later)}return F{count}(u)"


def operators(count, body):
    later = (f"operator F{k + 1}(x) = {body.replace('F', f'F{k}')}\n" for k in range(count))
    return f"operator F0(x) = x + 1\n{''.join(later)}return F{count}(u)"


@isolated(memory=1 << 30, seconds=60)
def test_each_limit_is_refused_by_name():
    refusals = {
        "1,000,000 characters": ["x = 1\n" * 200_000],
        "nesting goes deeper than the limit of 40": [
            *(f"x = {opening * 500}s{closing * 500}" for opening, closing in ("()", "[]", ("u(", ")"), ("[+ ", "]"))),
            *(f"x = {prefix * 500}s" for prefix in ("-", "not ")),
            *(opening * 500 + "x = 1" for opening in ("if s then ", "while s do ", "repeat ")),
        ],
        "chain is longer than the limit of 150": [f"x = u{link * 500}" for link in (" + s", "'", "(:)", " and s")],
        "500,000 steps": [functions(60, "return F(F(x))"), operators(60, "F(x) * F(x)"), operators(60, "x F x F x")],
        "2,000 operations": [functions(11, "return F(F(x))")],
        "recursion limit": [functions(400, "return F(x)"), operators(400, "F(x)")],
        "limit of 1,152,921,504,606,846,976": ["x = fp64(2 pow 60 + 1)", "x = bool(2 pow 32, 1); y = kron(x, x)"],
    }
    for limit, texts in refusals.items():
        for text in texts:
            with pytest.raises(gb.Error, match=limit) as caught:
                gb.run(text, **INPUTS)
            assert len(str(caught.value)) < 600


def test_steps_count_over_every_attempt_at_a_program(monkeypatch):
    """Each list that widens starts the check again."""
    monkeypatch.setattr(emitter, "MAX_STEPS", 1000)
    assert gb.run("".join(f"L{k}[0] = 0.5; L{k}[1] = 1.5\n" for k in range(20))).keys()
    with pytest.raises(gb.Error, match="steps"):
        gb.run("".join(f"L{k}[0] = TRUE; L{k}[1] = 1.5\n" for k in range(20)))


def test_an_error_in_a_long_line_shows_the_part_at_fault():
    with pytest.raises(gb.Error) as caught:
        gb.run("x = s; " * 100 + "y = missing; " + "x = s; " * 100, s=1)
    line, carets = str(caught.value).splitlines()[1:3]
    assert len(line) < 170
    assert line[carets.index("^") : len(carets)] == "missing"


@isolated()
def test_programs_just_within_the_limits_run():
    deepest = limits.MAX_NESTING - 2
    chain = "operator F0(x, y, z) = x and z != y\n" + "".join(
        f"operator F{k + 1}(x, y, z) = F{k}(F{k}(x, 2 * y, z), 2 * y + 1, z)\n" for k in range(9)
    )
    for text, expected in [
        (f"return {'(' * deepest}s{' + 1)' * deepest}", 1 + deepest),
        ("return s" + " + s" * 140, 141),
        ("if s > 0 then " * deepest + "return 5\nreturn 6", 5),
        (functions(60, "return F(x)").replace("(u)", "(s)"), 2),
        (chain + "v = u * 400; return [+ select(u, F9(v > 0, 1, v))]", 1 + 3),  # 512 tests, which rule out 800
    ]:
        assert gb.run(text, **INPUTS) == expected


ODD_TEXTS = [
    "__import__('os').system('x')",
    "{0} {0.__class__} {x!r} }{ %s %n",
    "\\22 \\00 \\",
    "'; } define void @f() { ret void } ;",
    "\0 \x1b \ud800 \u2028 𝔸",
]
ODD_NAMES = [
    "__import__",
    "eval",
    "os",
    "self",
    "args",
    "malloc",
    "gb_enter",
    "i64",
    "Δ",
    "名前",
    "_0",
    "lambda",
    "None",
]


@isolated(GBDSL_CACHE_DIR="/dev/null")
def test_program_text_reaches_neither_eval_nor_files_nor_the_ir():
    def program(names, messages):
        first, function, operator = names[0], "f" + names[1], "g" + names[2]
        lines = [f"operator {operator}(x, y) = x + y", f"Function {function}({first})\n  return {first} {operator} 1"]
        lines += [f'require {first} != {k}, "{message}" // {message}' for k, message in enumerate(messages)]
        return gb.compile("\n".join([*lines, f"return {function}({' + '.join(names)})"]))

    def use(names, messages):
        compiled, inputs = program(names, messages), dict.fromkeys(names, 9)
        assert compiled(**inputs) == 9 * len(names) + 1
        for k, message in enumerate(messages):
            with pytest.raises(gb.Error, match=re.escape(f": {message}\n")):
                compiled(**inputs | {names[0]: k})
        return compiled.plan(**inputs).dump("llvm")

    plain = use([f"x{k}" for k in range(len(ODD_NAMES))], ["no"] * len(ODD_TEXTS))  # this also finishes the imports
    events = []
    sys.addaudithook(lambda event, arguments: events.append((event, arguments)))
    assert use(ODD_NAMES, ODD_TEXTS) == plain
    opened = {str(arguments[0]) for event, arguments in events if event == "open"}
    kinds = {event.partition(".")[0] for event, _ in events}
    assert opened == {"/dev/null"}
    assert not kinds & {"exec", "compile", "import", "subprocess", "socket"}
