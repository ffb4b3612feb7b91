"""Running a plan from Python, one kernel at a time, as the GPU and the ranks of MPI do."""
