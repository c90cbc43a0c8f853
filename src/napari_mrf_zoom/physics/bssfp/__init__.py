"""Balanced SSFP, simulated with the Bloch equations.

The gradients of each TR cancel, so all spins of a voxel precess alike, and one ``isochromat``
stands for them. A shaped pulse tips each position across the ``slice`` differently. A few ``spins``
are then followed, and summed with weights.
"""

from .sequence import Bssfp

__all__ = ["Bssfp"]
