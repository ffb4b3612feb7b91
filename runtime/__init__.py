"""Containers, programs, laziness, the JIT and its cache, and the reference interpreter."""
