"""The target "mpi". Each module says how to start it."""
