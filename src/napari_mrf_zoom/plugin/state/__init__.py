"""What the user has opened and chosen, apart from the controls that show it.

A ``Study`` has a ``StackEntry`` for each open scan, which holds its schedule, mask and other
settings. A ``LayerFit`` turns a layer and its settings into one run of the pipeline.
"""
