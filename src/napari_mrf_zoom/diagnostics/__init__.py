"""Judging a fit: the schedule check, one voxel's curves, regions, and colours to view maps in."""
