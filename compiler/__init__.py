"""Notation in, LLVM IR out. Nothing here runs a program."""
