"""How stacks and maps appear in napari's canvas.

A stack (the images of one scan, over time) is one layer, and each of its maps is another. These
modules place the layers in millimetres, colour them, keep the view upright and find the voxel under
the pointer. They work whether or not the widget is open.
"""
