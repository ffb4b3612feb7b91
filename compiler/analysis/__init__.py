"""Questions about a graph or a plan. They change nothing."""
