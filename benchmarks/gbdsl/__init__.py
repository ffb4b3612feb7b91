"""Reading files, and the NetworkX backend."""
