"""What the compiler makes of single operations, chains and users' own programs."""
