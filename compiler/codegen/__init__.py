"""From the plan to LLVM IR. `builder` and `values` are the only modules that see `llvmlite.ir`."""
