"""The back end for many machines: the CPU's kernels on blocks of rows, with exchanges between them."""
