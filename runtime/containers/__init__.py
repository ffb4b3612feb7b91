"""`Matrix` and `Vector`: their storage, and their conversions from and to Python objects, text and HTML."""
