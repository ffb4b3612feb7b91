"""The library's algorithms beside their peers, and beside the paper's listings."""
