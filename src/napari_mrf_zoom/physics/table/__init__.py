"""Tables of signals that are smooth in their parameters and span few dimensions.

``samples`` simulates and compresses the signals, which ``cache`` keeps on disk, and ``spline``
recasts them for fast look-ups. docs/tables.md explains the method.
"""
