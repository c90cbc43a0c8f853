"""What the residual of a fit tells: how sure the values are, and how to weight the frames.

The residual is what the fitted signal leaves of the data. ``residuals`` tests whether it is white
noise. If it is, the standard ``deviations`` follow from the curvature of the score. If it is not,
as under aliasing, they are scaled by what the residuals' ``spectrum`` shares with each frame's
``influence`` on each parameter, and ``weights`` can make the errors smaller. ``separability`` tells
beforehand whether a schedule encodes B1.

What the residuals of many voxels have in common is the ``misfit``, which shows a wrong model.
"""
