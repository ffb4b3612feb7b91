"""From a list of edges to a matrix: the rules that files and tables share."""
