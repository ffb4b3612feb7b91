"""The target that checks the others."""
