"""The typed builder over `llvmlite.ir`, and the code for expressions. Both back ends use them."""
