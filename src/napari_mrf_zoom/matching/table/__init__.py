"""A table of FISP's signals, which are smooth in their parameters and span few dimensions.

``samples`` simulates some signals and compresses them into a basis. Their coefficients are
interpolated on a ``sparse_grid``, which needs few samples but is slow to evaluate, and ``disk``
keeps that for later fits. For fast ``reading`` it becomes an ``interpolant``, which is mostly a
``spline``. ``model`` offers the table to a search, and measures its error.
"""
