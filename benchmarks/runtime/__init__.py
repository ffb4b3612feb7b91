"""The cost of compiling and calling, and threads on crowded cores."""
