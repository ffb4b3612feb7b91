"""Any text gives a result or a `gb.Error`. GBDSL_TEST_SCALE multiplies the number of texts."""

import collections
import contextlib
import signal

import numpy as np
from hypothesis import HealthCheck, given, seed, settings

import gbdsl as gb
from tests.support import fuzz_programs
from tests.support.common import SCALE
from tests.support.isolation import SECONDS, isolated

STRATEGIES = {
    "raw text": (fuzz_programs.raw_text, 100),
    "token soup": (fuzz_programs.token_soup, 100),
    "mutations": (fuzz_programs.mutations(), 100),
    "derivations": (fuzz_programs.derivations(), 100),
}
A = gb.Matrix.from_dense([[0, 1, 2, 0], [1, 0, 3, 0], [2, 3, 0, 1], [0, 0, 1, 0]])
u = gb.Vector.from_dense([2, 0, 2, 1])
INPUTS = {
    **dict.fromkeys(("A", "Y"), A),
    **dict.fromkeys(("u", "sources", "labels"), u),
    **dict.fromkeys(("Xs", "weights", "edges"), (A, A)),
    **dict.fromkeys(("us", "biases"), (u, u)),
    **dict.fromkeys(("s", "source", "target", "iterations", "k"), 1),
    "B": gb.Matrix.from_dense(np.eye(4, k=1, dtype=bool)),
    "f": gb.Vector.from_coo([0, 3], np.float32([0.5, np.nan]), 4),
    "b": gb.Vector.from_coo([1], np.uint8([200]), 4),
    "rules": gb.Matrix.from_dense([[1, 1, 1]]),
}


@contextlib.contextmanager
def cpu_limit(seconds):
    def stop(*_):
        raise TimeoutError

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)  # again and again, since a finaliser swallows exceptions
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def outcome(text):
    """How far a text gets, through the parser, the checker, the passes and the reference interpreter."""
    stage = "not parsed"
    try:
        with cpu_limit(30):
            program = gb.compile(text)
            stage = "not checked"
            inputs = {name: value for name, value in INPUTS.items() if name in program._inputs}
            assert str(program.plan(**inputs))
        stage = "stopped while running"
        with contextlib.suppress(TimeoutError), cpu_limit(0.2), gb.options(target="reference"):  # it may never end
            results = program(**inputs)
            for result in results.values() if hasattr(results, "values") else ():
                getattr(result, "nvals", None)
            return "ran"
    except gb.Error as error:
        assert any(words in str(error) for words in ("^", "no statements", "memory", "file's name")), str(error)
    return stage


@isolated(memory=1500 << 20, seconds=SECONDS * SCALE, GBDSL_CACHE_DIR="/dev/null")
def test_any_text_gives_a_result_or_an_error():
    assert {outcome(text) for text in fuzz_programs.VALID} <= {"ran", "stopped while running"}
    outcomes = collections.Counter()
    for strategy, count in STRATEGIES.values():

        @seed(8)
        @settings(max_examples=count * SCALE, deadline=None, database=None, suppress_health_check=list(HealthCheck))
        @given(strategy)
        def fuzz(text):
            outcomes[outcome(text)] += 1

        fuzz()
    assert min(outcomes[stage] for stage in ("not parsed", "not checked", "ran")) >= 10, outcomes
