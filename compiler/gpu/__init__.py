"""The plan as GPU kernels, and the steps in which a host launches them."""
