"""The optimiser changes no result. GBDSL_TEST_SCALE multiplies the number of programs."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.passes.rounds import semi_naive
from gbdsl.compiler.passes.sums import expansion
from tests.support.common import SCALE, always_parallel, assert_same, iso_only_by_design
from tests.support.random_formulas import Generator
from tests.support.rewriting import LAWS, LOOP_RULES, Rewritten, eagerly

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIZES = [(6, 4, 2), (5, 7, 3), (7, 3, 5)]  # n, m and the mean degree
RULES = [
    "regrouped",
    "unroll_products",
    "halve_symmetric_products",
    "columns_as_rows",
    "semi-naive",
    "false assumption",
]


def case(seed):
    generator = Generator(seed)
    return generator, gb.compile(generator.program()), np.random.default_rng(seed)


def as_written(program, inputs):
    with gb.options(target="reference"):
        return program(**inputs)


def unsigned_zeros(result):
    """The sign of a zero from min or max is not promised, and only a scalar's would be compared."""
    if isinstance(result, tuple):
        return tuple(map(unsigned_zeros, result))
    return result + 0.0 if isinstance(result, float) else result


def rules_fired(seed):
    """Interprets one program before and after the rewrites. Two in three take them all, whatever they cost."""
    generator, program, rng = case(seed)
    inputs = generator.inputs(rng, *SIZES[seed % 7 % 3])
    rewritten = Rewritten(program, inputs, eager=seed % 3 > 0)
    results = (unsigned_zeros(x) for x in (rewritten(**inputs), as_written(program, inputs)))
    assert_same(*results, f"seed {seed}, {generator.types}\n{program.source}")
    return [rule for rule, count in rewritten.fired.items() if count]


@pytest.mark.parametrize("batch", range(SCALE))
def test_every_rule_fires_and_changes_no_result(batch):
    fired = Counter(rule for seed in range(250 * batch, 250 * (batch + 1)) for rule in rules_fired(seed))
    expected = {*RULES, *LOOP_RULES, *(law for laws in LAWS.values() for law in laws)}
    assert fired.keys() >= expected if batch == 0 else fired["regrouped"], fired


@pytest.mark.parametrize("seed", [106_961, 155_903], ids=["a sum under a cast", "an extraction as an index"])
def test_rare_programs(seed):
    assert "regrouped" in rules_fired(seed)


@pytest.mark.parametrize(
    ("owner", "name", "fault", "seed"),
    [(expansion, "assumptions", lambda *_: [], 376), (semi_naive, "absorbs", lambda *_: True, 176)],
    ids=["provisos", "absorption"],
)
def test_these_programs_notice_a_missing_condition(owner, name, fault, seed):
    rules_fired(seed)
    with mock.patch.object(owner, name, fault), pytest.raises(AssertionError, match=f"seed {seed}"):
        rules_fired(seed)


@pytest.mark.parametrize("seed", range(10_000, 10_000 + 16 * SCALE))
def test_generated_code(seed):
    """Each program goes to one target: the CPU, with its accesses checked or not, or the simulated GPU."""
    generator, program, rng = case(seed)
    target = ["cpu", "cpu-checked", "cpu", "cuda-sim"][seed % 4]
    for size in [SIZES[0], SIZES[0], (12, 9, 2), (1, 1, 1)]:
        inputs = iso_only_by_design(generator, generator.inputs(rng, *size))
        expected = unsigned_zeros(as_written(program, inputs))
        context = f"seed {seed}, {size}, {generator.types}\n{program.source}"
        with gb.options(target=target), always_parallel(), eagerly():
            assert_same(unsigned_zeros(program(**inputs)), expected, context)
        if seed % 8 == 0:
            with gb.options(fuse=False):
                assert_same(unsigned_zeros(program(**inputs)), expected, f"unfused, {context}")
