"""A plan as text, JSON and pictures."""
