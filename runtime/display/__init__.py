"""Plans, as users inspect them."""
