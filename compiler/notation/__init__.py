"""From text to syntax (`parser`), and from syntax and input types to the graph (`checker`)."""
