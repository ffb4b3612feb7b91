"""The product of a matrix and a vector, and reductions by row or column."""

from __future__ import annotations

from ..ir import graph as g
from ..ir import plan
from .context import KernelContext
from .directions import DirectedProduct
from .layout import Container
from .pulling import Pull
from .pushing import Push
from .support.memory import new_vector
from .vector_sinks import VectorSinks


def matrix_times_vector(k: KernelContext, node: g.MatVec, source: plan.Source, sinks: VectorSinks) -> None:
    b, product = k.b, DirectedProduct(k, node, source, sinks)
    if not product.can_push:
        sinks.open()
        Pull(product).run()
        return
    store, pushed = sinks.plain_store(node), b.var(Container.null(b))
    if not store:
        with b.if_(~product.pulls):
            pushed.value = new_vector(b, k.worker, product.size, node.out.dtype.itemsize)
            Push(product).into(pushed.value)
        if node.vector and not sinks.read(node.vector):
            k.done_with(node.vector, ~product.pulls)
    sinks.open()
    with b.if_else(product.pulls) as (pulling, pushing):
        with pulling:
            if product.can_pull:
                Pull(product).run()
        with pushing:
            if not store:
                sinks.drain(node.out, pushed.value)
            elif node.monoid.name == "any" and product.entries_only:
                Push(product).first_terms(sinks.view_of(store))
            else:
                Push(product).into(sinks.view_of(store).header)
                sinks.written(node.out, store)
