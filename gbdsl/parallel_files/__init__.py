"""Files under target="mpi": each rank reads or writes a share, with the parsers and writers of one machine."""
