"""Runs plans on this CPU: the JIT, the worker threads and the call into generated code."""

from ..host.system import require_posix

require_posix()  # importing these modules loads the C library and generated code
