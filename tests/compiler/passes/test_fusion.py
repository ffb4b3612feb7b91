"""What fuses, what must not, and what the plan says about it. Every program's answer is checked too."""

import json

import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import always_parallel, assert_same, random_container
from tests.support.isolation import isolated, peak_kilobytes

N = 60


@pytest.fixture(scope="module")
def inputs():
    rng = np.random.default_rng(3)
    given = {name: random_container(rng, (N, N), 0.15, float) for name in "ABMRP"}
    given |= {name: random_container(rng, (N,), 0.7, float) for name in "uvm"}
    given |= {"X": random_container(rng, (N, 8), 1, float), "Y": random_container(rng, (8, N), 1, float)}
    return given | {"S": random_container(rng, (6, 6), 0.4), "T": random_container(rng, (10, 10), 0.4), "s": 0}


def checked_plan(text, inputs):
    program = gb.compile(text)
    with gb.options(target="reference"):
        expected = program(**inputs)
    assert_same(program(**inputs), expected)
    with always_parallel():
        assert_same(program(**inputs), expected)
    return program.plan(**inputs)


def kernels(plan):
    return ["+".join(kernel.ops) for kernel in plan.kernels]


def never_stored(plan):
    return {name for kernel in json.loads(plan.dump("json"))["kernels"] for name in kernel["never_stored"]}


def kernels_in_loop(plan):
    (loop,) = (step for step in json.loads(plan.dump("json"))["steps"] if "body" in step)
    return [kernels(plan)[step["kernel"] - 1] for step in loop["body"] if "kernel" in step]


FUSED = {
    "triangles": ("L = tril(A, -1); C<L> = L +.* L'; return [+ C]", ["select", "mxm+reduce"], "C"),
    "matrix chain": (
        "C = abs(A - B); D = select(C > 1); E = cast(D, int32) * M; return [max E]",
        ["eWiseAdd+apply+apply+select+apply+eWiseMult+reduce"],
        "C D E",
    ),
    "vector chain": ("w = u * v; x<m> = w + 1; return [+ x]", ["eWiseMult+apply+reduce"], "w x"),
    "two reductions of one chain": ("w = u - v; return [+ w], [max w]", ["eWiseAdd+reduce"], "w"),
    "count": ("C = select(A > B); return nvals(C)", ["eWiseMult+select+nvals"], "C"),
    "product and chain": ("C = A +.* B; D = select(C > 9); return D + M", ["mxm+apply+select+eWiseAdd"], "C D"),
    "product and row sums": ("C = A +.* B; return [+_j abs(C)]", ["mxm+apply+reduce"], "C"),
    "product and column maxima": ("C = A +.* B; w = [max_i C]; return w + u", ["mxm+reduce+eWiseAdd"], "C w"),
    "expand and prune": ("C = A +.* A; D = C * C; return topk(D, 3)", ["mxm+eWiseMult+topk"], "C D"),
    "vector product and chain": ("w = u min.plus A; x = w * v; return [+ x]", ["vxm+eWiseMult+reduce"], "w x"),
    "Kronecker times a vector": ("K = kron(S, T); return K +.* u", ["kronecker+mxv"], "K"),
    "a vector times a scaled Kronecker": ("K = 2 * kron(S, T); return u +.* K", ["kronecker+apply+vxm"], "K"),
    "triple product": ("C = R +.* A\nreturn C +.* P", ["mxm+mxm"], "C"),
    "across a call": ("Function F(X)\n  return abs(X)\nC = F(A +.* B); return [+ C]", ["mxm+apply+reduce"], "C"),
    "unread values": ("C = A +.* B; D = C'; for k = 1 to 9 do D += M\nreturn [+ u]", ["reduce"], ""),
    "transposed operands": ("C<M> = A +.* B'; return [+ C'], A' +.* u", ["mxm+reduce", "mxv"], "C"),
}


@pytest.mark.parametrize("name", FUSED)
def test_fuses(name, inputs):
    text, expected, unstored = FUSED[name]
    plan = checked_plan(text.replace("; ", "\n"), inputs)
    assert kernels(plan) == expected
    assert never_stored(plan) >= set(unstored.split())
    assert all(f"{value} is never stored" in str(plan) for value in unstored.split())


def test_a_long_chain_is_one_pass(inputs):
    plan = checked_plan("w = u\n" + "w = abs(w - v) min 7\n" * 40 + "return [+ w]", inputs)
    assert len(plan.kernels) == 1


def test_without_fusion_each_operation_is_a_kernel(inputs):
    with gb.options(fuse=False):
        plan = checked_plan("L = tril(A, -1); C<L> = L +.* L'; return [+ abs(C - M)]", inputs)
    assert kernels(plan) == ["select", "mxm", "eWiseAdd", "apply", "reduce"]


def test_an_intersection_masks_the_product(inputs):
    plan = checked_plan("L = tril(A, -1); U = triu(A, 1)\nB = L +.* U\nC = B * A\nreturn [+ C]", inputs)
    assert plan.kernels[-1].ops[-3:] == ("mxm", "eWiseMult", "reduce")
    assert never_stored(plan) >= {"B", "C"}
    assert "masked" in json.loads(plan.dump("json"))["kernels"][-1]["method"]


def test_sddmm_computes_only_the_masks_entries(inputs):
    (kernel,) = checked_plan("return (X +.* Y) * M", inputs).profile().kernels
    assert kernel.profile.entries == inputs["M"].nvals
    assert kernel.profile.directions == {"row-wise": 0, "dot": 1}


BFS_BODY = "    seen<frontier> = level\n    frontier<<!seen>> = frontier any.pair A\n"


@pytest.mark.parametrize(
    "loop",
    [
        "for level = 1 to n do\n" + BFS_BODY,
        "for level = 1 to 2 do\n" + BFS_BODY,
        "level = 0\nwhile nvals(frontier) > 0 do\n    level += 1\n" + BFS_BODY,
        "level = 0\nwhile nvals(frontier) != 0 and level < 2 do\n    level += 1\n" + BFS_BODY,
        "level = 1\nwhile TRUE do\n" + BFS_BODY + "    if nvals(frontier) == 0 then break\n    level += 1\n",
        "level = 0\nrepeat\n    level += 1\n" + BFS_BODY + "until nvals(frontier) < 1\n",
    ],
)
def test_bfs_is_one_kernel_a_round(loop, inputs):
    assert kernels_in_loop(checked_plan(f"frontier(s) = TRUE\n{loop}return seen, frontier", inputs)) == ["vxm+assign"]


def test_a_loop_is_not_rotated_past_a_test_of_its_product(inputs):
    text = f"frontier(s) = TRUE\nfor level = 1 to n do\n{BFS_BODY}    if nvals(frontier) > 9 then break\nreturn seen"
    assert kernels_in_loop(checked_plan(text, inputs)) == ["assign", "vxm"]


def test_a_counted_loop_stops_when_it_is_idle(inputs):
    plan = gb.compile(f"frontier(s) = TRUE\nfor level = 1 to 1000000 do\n{BFS_BODY}return seen").plan(**inputs)
    depth = gb.run(f"frontier(s) = TRUE\nfor level = 1 to n do\n{BFS_BODY}return [max seen]", **inputs)
    assert plan.profile().kernels[-1].profile.calls == depth


def test_a_power_iteration_is_one_kernel_a_step(inputs):
    text = """
        r = u
        for k = 1 to 4 do
            y = r +.* A
            z = 0.5 * y + v
            change = [+ abs(z - r)]
            r = z
        return r, change"""
    plan = checked_plan(text, inputs)
    assert kernels(plan) == ["vxm+apply+eWiseAdd+eWiseAdd+apply+reduce"]


def test_invariants_are_computed_once(inputs):
    text = """
        C = M
        for i = 1 to 3 do
            for j = 1 to 2 do
                C = (C + B') * (A +.* A)
        return C"""
    calls = {kernel.ops: kernel.profile.calls for kernel in checked_plan(text, inputs).profile().kernels}
    assert calls == {("transpose",): 1, ("mxm",): 1, ("eWiseAdd", "eWiseMult"): 6}


def test_a_kronecker_product_is_not_built_for_a_loop(inputs):
    plan = checked_plan("K = kron(S, T); x = u\nfor k = 1 to 3 do x = K +.* x\nreturn x", inputs)
    assert kernels(plan) == ["kronecker+mxv"]


@pytest.mark.parametrize("shape", [(5000,), (800, 20)])
def test_an_update_in_a_loop_costs_what_changes(shape):
    rng = np.random.default_rng(0)
    given = {"C": random_container(rng, shape, 0.5), "M": random_container(rng, shape, 20 / np.prod(shape))}
    plan = checked_plan("for k = 1 to 20 do\n  C<M> += k\nreturn C", given)
    (kernel,) = plan.profile().kernels
    assert "C is updated in place" in str(plan)
    assert kernel.profile.entries <= 20 * given["M"].nvals * (*shape, 1)[1]


@isolated()
def test_a_kronecker_product_of_four_billion_entries_takes_little_memory():
    A, x = np.arange(256 * 256).reshape(256, 256) % 3 + 1, np.arange(256 * 256) % 5
    y = gb.run("K = kron(A, B); return K +.* x", A=A, B=A.T, x=x).to_dense()
    assert np.array_equal(y, (A @ x.reshape(256, 256) @ A).ravel())
    assert peak_kilobytes() < 1_000_000


NOT_FUSED = {
    "returned": ("C = A +.* B\nreturn C, [+_j C]", ["mxm", "reduce"], "it is returned"),
    "used twice": ("C = A * B\nreturn C +.* C", ["eWiseMult", "mxm"], "line 2 reads it at other positions"),
    "its own operand": ("u += u +.* A\nreturn u", ["vxm", "assign"], "writes u, which the kernel reads"),
    "its own mask": ("u<!{u}> = v +.* A\nreturn u", ["vxm", "assign"], "writes u, the mask of a plus product"),
    "a sink that writes the mask": (
        "w<!m> = u +.* A\nm<w> = 1\nreturn w, m",
        ["vxm", "assign"],
        "line 2 writes m, the mask of a plus product",
    ),
    "two products": ("w = A +.* u\nx = B +.* v\nreturn w + x", ["mxv", "mxv+eWiseAdd"], "a kernel has one source"),
    "scaled by its own sum": ("w = u * v\nreturn w / [+ w]", ["eWiseMult+reduce", "apply"], "result of a reduction"),
    "across a branch": (
        "w = u * v\nif s == 0 then return [+ w]\nreturn 0.0",
        ["eWiseMult", "reduce"],
        "a loop or branch",
    ),
}


@pytest.mark.parametrize("name", NOT_FUSED)
def test_does_not_fuse(name, inputs):
    text, expected, reason = NOT_FUSED[name]
    plan = checked_plan(text, inputs)
    assert sorted(kernels(plan)) == sorted(expected)
    assert reason in str(plan)


def test_a_matrix_that_is_its_own_mask_and_operand_is_not_overwritten(inputs):
    plan = checked_plan("for k = 1 to 2 do\n  A<A> = A +.land A\nreturn A", inputs)
    assert "in place" not in str(plan)


def test_terms_are_not_folded_into_a_different_monoid(inputs):
    same, other = (str(checked_plan(f"return [{monoid} A +.mod B]", inputs)) for monoid in ("+", "max"))
    assert "terms go straight to the reduction" in same
    assert "terms go straight" not in other
    assert "max is not the product's monoid, plus" in other
