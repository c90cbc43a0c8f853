"""The compiled loops, which are called kernels, and the machinery that they share.

A simulation steps from pulse to pulse, so it cannot be vectorised along time. It is vectorised
across voxels instead: ``lanes`` is a number type that holds one value for each of several voxels in
a vector register, and may carry derivatives (forward-mode automatic differentiation).
``pairs`` packs complex numbers into those lanes as 16-bit integers, where four digits will do.

``jit`` turns annotated functions into kernels, and ``kernel_cache`` keeps their machine code on
disk. ``kernels`` lists every signature that the package uses, and ``compiling`` builds them in
other processes. ``stages`` lets one kernel hand its results to others while they are still in the
processor's cache. ``memory`` keeps large working arrays for their next use.
"""
