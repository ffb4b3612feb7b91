"""Calling back into Python, to print."""

from __future__ import annotations

from ...ir.dtypes import INT32
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Val
from .. import layout
from ..layout import Worker
from .memory import fail


@Routine
def print_line(b: Builder, w: Worker, number: Val, scalars: Address) -> None:
    """It fails if Python raises."""
    call = w.call
    b.call("PyEval_RestoreThread", call.python)
    arguments = b.call_for_address("PyTuple_New", 2)
    with b.if_(~arguments.is_null):
        for k, word in enumerate((number, scalars.number)):
            b.call_for_number("PyTuple_SetItem", INT32, arguments, k, b.call_for_address("PyLong_FromLongLong", word))
    with b.if_(b.call_for_address("PyErr_Occurred").is_null):
        b.call("Py_DecRef", b.call_for_address("PyObject_CallObject", call.printer, arguments))
    b.call("Py_DecRef", arguments)
    raised = ~b.call_for_address("PyErr_Occurred").is_null
    call.python = b.call_for_address("PyEval_SaveThread")
    with b.if_(raised):
        fail(b, w, layout.INTERRUPTED, 0, 0, 0, 0)
