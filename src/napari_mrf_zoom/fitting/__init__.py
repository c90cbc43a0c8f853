"""``fit``: checks of its arrays and settings, the solver, and blocks on threads or a cluster."""

from .job import (
    DEFAULT_DF,
    DEFAULT_T1,
    DEFAULT_T2,
    FitNotice,
    Job,
    Progress,
    fit,
    kernels_are_cached,
)

__all__ = [
    "DEFAULT_DF",
    "DEFAULT_T1",
    "DEFAULT_T2",
    "FitNotice",
    "Job",
    "Progress",
    "fit",
    "kernels_are_cached",
]
