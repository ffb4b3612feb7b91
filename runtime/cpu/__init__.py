"""Runs plans on this CPU: the JIT, the worker threads and the call into generated code."""
