"""The plan as one native function for the CPU."""
