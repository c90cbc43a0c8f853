"""A comparison of a fit's maps with the known T1 and T2 of a phantom.

A report needs a label image, which marks a region in each sphere or tube, and a reference value for
each label. For the ISMRM/NIST system phantom, ``find_spheres`` makes the label image: ``layout``
looks for circles that lie as the spheres of a plate do, and ``numbering`` tells from their values
which sphere is which. ``compare`` then measures the regions, and ``save_report`` writes the result
as a table and as a page of figures.
"""

from .comparison import Report, compare
from .saving import report_files, save_report
from .spheres import find_spheres

__all__ = ["Report", "compare", "find_spheres", "report_files", "save_report"]
