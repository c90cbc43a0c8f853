"""Numbers that fill a vector register, and how the kernels that use them are compiled."""
