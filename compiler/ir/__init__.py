"""Types, the operator table, expressions, the graph, the plan and errors."""
