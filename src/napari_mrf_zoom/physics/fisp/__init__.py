"""FISP, simulated with the extended phase graph (Weigel, doi:10.1002/jmri.24619).

A spoiler winds the magnetization by whole turns across the voxel in each TR. The phase graph
follows the Fourier coefficients of that pattern, which are called states, and the echo is the state
of order zero.

``ideal`` is the graph for hard pulses and an ideal spoiler. ``slice`` follows one graph for each of
some ``sub_slices``, as many as ``resolution`` finds necessary, and plays preparations.
``diffusion`` weakens the states of both.
"""

from .sequence import Fisp

__all__ = ["Fisp"]
