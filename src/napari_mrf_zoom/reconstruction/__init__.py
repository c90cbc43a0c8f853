"""From k-space to a stack, which is then fitted like any other.

A fingerprinting scan takes only a sliver of k-space in each frame, so its gridded frames are full
of aliasing. Both methods here predict that aliasing from a model of the signals, and subtract it.
FISP's signals are mixtures of about six curves, so ``subspace`` solves for six coefficient images.
bSSFP's need hundreds, so ``model_based`` uses the fit itself as the model.

``planning`` runs the ``checks`` and then the work. ``slices`` reads the samples of one slice at a
time, ``coils`` combines the coils, ``fourier`` does the transforms, and ``basis`` finds the curves.
"""

from .basis import make_basis
from .planning import Plan, plan, reconstruct

__all__ = ["Plan", "make_basis", "plan", "reconstruct"]
