"""Kernels over dense matrices. They work on a word of presence bits at a time, and on values in chunks of LANES."""
