"""The formats of a plan, for those who must name them without importing the compiler."""

FORMATS = ("text", "json", "dot", "dag", "llvm", "asm", "ptx", "html")
