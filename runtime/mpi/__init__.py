"""The target "mpi": every rank walks the plan, and runs the CPU's kernels on its own block of rows."""
