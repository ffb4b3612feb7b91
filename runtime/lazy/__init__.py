"""Pending calls, and how they are joined, compiled and run."""
