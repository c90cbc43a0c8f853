"""How well a simulated signal matches the data of a voxel.

A search proposes points, which are rows of (T1, T2, df, B1), and a ``SignalModel`` scores them. It
simulates each point's signal, does to it what was done to the data, and correlates the two. The
complex scale M0 is solved for at each point and never searched, which is called variable
projection.

``parameters`` is the table of what is fitted. ``space`` says how frames are stored and compared,
with ``frame_map`` for all that is linear, such as the ``windows`` over which a reconstruction
averages frames. ``score`` holds the correlation and its derivatives.

bSSFP is simulated as it is needed, in ``model``. FISP is slower to simulate but smooth in its
parameters, so its signals are interpolated from a ``table``.
"""
