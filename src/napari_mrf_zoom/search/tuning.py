"""The constants that trade a search's time against its chance of missing the best grid point.

None of them changes what the best point is. After changing one, run tests/search, which compares
the searches with exhaustive matching, and benchmarks/speed.
"""

import math
from typing import NamedTuple


class Density(NamedTuple):
    """How close the dictionary's atoms stand."""

    t1_ratio: float  # between neighbouring anchors, at most
    t2_ratio: float
    b1_step: float
    bend: float  # how far the signals may stray from a straight line between two nodes of df
    nodes_per_lobe: int  # A short T2 has no ripples, but the lobe's own shape needs this many.


# The dictionary of initial guesses

#: Each atom's tangents reach about this far, so few atoms do for complex frames. With ten nodes
#: in a lobe, the guesses are so much rougher that a noisy voxel takes one more signal.
USUAL_DENSITY = Density(4.0, 3.1, 0.2, 0.002, 16)
#: Magnitudes all look alike but for the time of their null, which T1 sets.
MAGNITUDE_DENSITY = Density(1.5, 2.3, 0.2, 0.002, 10)
#: A few coefficients have more local maxima than frames do, and their atoms cost little.
SHORT_DENSITY = Density(1.8, 2.0, 0.1, 0.005, 10)
#: A voxel with fewer values than this is short: a basis of its atoms would save nothing.
SHORT = 100
#: Signals that relax faster than this, in ms, are all alike, or underflow in single precision.
SHORTEST_MS = 2.0
#: CC ripples along df with a period of about 400 / T2, in Hz and ms. A step of this number over T2
#: meets each ripple two or three times.
RIPPLE_HZ_MS = 160
#: The rank of a patch grows with its nodes. With more than this, scoring it gains no speed.
PATCH_NODES = 24
#: A band with a shorter T2, in ms, or with fewer nodes in a lobe, is cheap enough to score whole.
WHOLE_T2_MS, WHOLE_NODES = 60.0, 40
#: Tangents are followed this far past an anchor's own cell, so that no gap is left between cells.
OVERLAP = 1.3
#: A patch's basis may lose this share of what lies outside its ``SMOOTH_RANK`` strongest
#: directions. Those hold what is smooth in df. The rest holds the ripples, which count even where
#: they are faint.
BASIS_LOSS, SMOOTH_RANK = 0.02, 4
#: A patch's basis is chosen from this many random sums of its atoms, for each tangent.
RANK_PER_TANGENT = 20
#: The same for the basis that the whole bands share: a number, and more for each lobe of the range.
SHARED_RANK, SHARED_RANK_PER_LOBE = 30, 25
#: No basis keeps a direction with less of the energy, which would be mostly rounding error.
FAINTEST = 1e-6
#: Voxels whose B1 differs by less than this ratio share their patches.
B1_RATIO = 1.08
#: The signals on which a patch measures its own error, and the worst of them that count.
PATCH_PROBES, WORST_PROBES = 24, 3
#: The most of a residual that lies along a direction which the atoms miss, in units of the share
#: that white noise has along each. Aliasing is not white, and needs this much.
NOISE_MARGIN = 8.0
#: A longer T2 may explain this share of a residual even if the score does not seem to rise there.
MODEL_MARGIN = 0.005
#: What a longer T2 may multiply a score by that still rises at the end of its band.
RISING = 1.5
#: A node that scores less than this share of the best so far can neither win nor be ambiguous.
LEAST_SHARE = 0.4

# The guidance of neighbours

#: Every so many voxels along each axis of a slice search all of df. Three meets every 3 × 3 lesion.
SCOUT_STRIDE = 3
#: With a higher CC, few peaks are worth a look, so guidance would save little and could only harm.
CLEAN_CC = 0.85
#: The share of ω that is searched on either side of a hint. Half as much fails in a steep field.
HINT_REACH = 0.25
#: The log-likelihood ratio by which a voxel's own lobe must lead those of its hints to be searched.
OWN_LOBE_ODDS = 3.0

# The initial guesses where df is known

#: The spacing of the anchors: ratios of T1 and of T2, and a difference of B1. Magnitudes need more
#: values of T1, as they do in the dictionary.
COARSE_ANCHORS, FINE_ANCHORS = (8.0, 2.6, 0.2), (2.0, 1.76, 0.15)
MAGNITUDE_ANCHORS = (1.6, 1.76, 0.15)
#: A peak with a smaller log-likelihood ratio than this may be one of several that noise has made.
CLEAR_PEAK = 30.0
#: An anchor can lie half a cell from its peak, and then falls short by up to this share.
ANCHOR_MARGIN = 0.25

# Gauss-Newton

#: The most of its initial guesses that a voxel refines, in a thorough search and otherwise.
MOST_CLIMBS, FEW_CLIMBS = 33, 9
#: Under this score many peaks are alike by chance, and more than a few climbs would only find more.
MOSTLY_NOISE = 0.1
#: How many times a voxel's climbs may pause, so that a peak can be rounded to a coarse grid first.
WAITS_FOR_GRID = 2
#: A climb ends when a step would add less than this share of the score, which is close to what
#: single precision can tell.
TOLERANCE = 1e-6
#: A model is costly if it has a slice profile. Its shortcuts are taken only where the noise, as
#: ``Objective.noise`` gives it, is below this. In more noise they can lead to a lower peak.
COSTLY_NOISE = 0.015
#: One shortcut is a longer last step. Its gain times the variances of log T1 and log T2 may reach
#: ``COSTLY_ERROR``, which keeps its error near a tie. It is at most ``COSTLY_SD`` SDs long.
COSTLY_ERROR, COSTLY_SD = 6e-9, 0.5
#: The relative rounding error of a score in single precision.
ROUNDING = 4e-6
#: A climb that has not converged after so many steps is finished on the grid.
MOST_STEPS = 16
#: From the values of an earlier fit, the longest step in df, as a share of ω.
WARM_REACH = 0.1
#: The longest step in B1. It changes the signal about as much as a factor of e in T1 or T2.
B1_REACH = 0.15
#: The longest step in df changes the signal by this share, which is about as much again.
DF_REACH = 0.6
#: A step that lowers the score is tried again at this share of its length.
RETREAT = 0.3
#: The secant update learns only from a step that costs less than these shares of the score and of
#: the residual. A longer one shows the model's own bend, and not the residual's.
SECANT_OF_SCORE, SECANT_OF_RESIDUAL = 3e-3, 0.1
#: A climb that cannot win ends once it trails by this many times what a step would gain.
OUT_OF_REACH = 8
#: Far from a peak, the quadratic model understates what is left to gain by up to this factor.
UNDERSTATED = 3
#: A step that leaves less than this share of the squared distance to a known peak heads for it.
SAME_PEAK = 0.03
#: A guess this near a known peak, in log T1 and log T2, is that peak as another band sees it.
SAME_TISSUE = 0.4
#: It must also be within this share of its band's spacing in df, or this if it is pinned to a node.
SAME_DF, SAME_PINNED_DF = 0.9, 0.5
#: A rival is far if its df differs by more than this share of ω, and so lies on another lobe.
FAR = 0.25
#: df is ambiguous if a far rival is less than 20 times less likely. This is the logarithm.
AMBIGUOUS_ODDS = math.log(20)

# Ripples that the dictionary cannot rank

#: df is flat where one step along it costs less than this share of the score.
FLAT = 0.004
#: A guess that may reach this share of the best score marks its df as worth comparing.
NEAR_BEST = 0.95
#: A voxel that fits well and still has this many promising guesses has too many to rank. Clean
#: coefficients of a train with a constant TR need this.
CROWD = 8
#: In a voxel that scores less than this, noise explains such a crowd.
CROWD_SCORE = 0.5
#: Such sharp peaks may have a misjudged T1 too, so they are climbed again from this far in log T1.
CROWD_T1_STEP = 0.7
#: Ripples move with T2. They are compared again, at most so often, if log T2 changed by this much.
RIPPLE_ROUNDS, RIPPLE_T2_CHANGE = 3, 0.05
#: The fewest steps with which ripples are compared across a lobe. Wider ripples count as none.
RIPPLE_STEPS_PER_LOBE = 16
#: The steps that are compared on either side of each such df.
RIPPLE_REACH = 6
#: The share of the score by which a ripple's top may fall short, and still be climbed.
CREST = 0.01
#: The dense atoms of short vectors rank ripples well, unless the residual is smaller than this.
DENSE_ERROR = 3e-4

# From a peak onto the grid

#: A peak that may lose more than this share of its score by rounding goes onto the grid at once,
#: since its height says little about which rivals matter.
SMALL_LOSS = 0.02
#: A grid step that changes the signal by more than this share is past the quadratic model.
COARSE = 0.04
#: From this share on, the model may miss an adjoining point, so all of them are scored.
SURROUND = 0.005
#: The grid points that are scored around each, and how often that is repeated.
CANDIDATES, POLISH_ROUNDS = 6, 8
#: The share by which the curvature is doubted: at least, for each SD of the noise along a unit
#: signal, for a grid step that changes the signal wholly, and at most.
LEAST_DOUBT, DOUBT_OF_NOISE, DOUBT_OF_STEP, MOST_DOUBT = 0.03, 2, 3, 0.7
#: A move is looked at again if doubt makes it unsure by this many grid steps, or if it gains this
#: share of the score.
UNSURE_STEPS, UNSURE_GAIN = 0.4, 1e-5
#: The grid steps that a walk along a ridge may take.
FARTHEST = 48
#: A move that changes the signal, √T1 and √T2 by less than this leaves the SDs as they are.
SAME_SLOPES = 1e-3
#: Where derivatives are costly, those of a peak serve a grid point that differs by up to this much.
SAME_COSTLY_SLOPES = 5e-3
#: A costly model scores grid points in single precision, which moves CC by about 1e-8. That could
#: pick the wrong point in less noise than ``SINGLE_NOISE``. The error also grows with the turns
#: that a spin makes within T2, so those must be fewer than ``SINGLE_TURNS``.
SINGLE_NOISE, SINGLE_TURNS = 0.002, 20
#: Points tie if they differ by less than both of these: in CC, and in SDs of the fit.
TIE_CC, TIE_SD = 2.5e-8, 0.014
#: With less than this share of the residual at stake, ZOOM is not worth its signals.
WORTH_ZOOM = 1e-3
#: ZOOM's first stride, as a share of T1, T2 and B1. It steps over the kinks of magnitudes.
WIDEST_ZOOM = 0.04
#: Its strides shrink by this factor, over so many resolutions, with at most so many moves at each.
#: That reaches a step of the grid from 4,096 of them, and bounds the time that a flat score takes.
ZOOM_FACTOR, ZOOM_RESOLUTIONS, ZOOM_MOVES = 4.0, 7, 12

# The search of a table

#: The spacing of the initial guesses in (log T1, log T2, df, B1), and the most along each axis.
TABLE_SPACING, TABLE_MOST = (math.log(1.8), math.log(1.6), 12.5, 0.05), (24, 32, 17, 41)
#: The share of the best guess's score by which another local maximum may fall short.
TABLE_MARGIN = 0.1
#: The change of B1 that counts as much as one of log T1 or log T2.
B1_UNIT = 0.3
#: In those units, the step over which the score is quadratic, and the step after which one more is
#: that short.
QUADRATIC_STEP, NEAR_STEP = 0.011, 0.08
#: The share of the signal that must oscillate along a searched B1 to make other local maxima.
B1_RIPPLE = 0.015
#: The distances in B1 from which those are climbed, and how often that is repeated.
B1_RESTARTS, B1_ROUNDS = (-0.1, -0.05, 0.05, 0.1), 3
#: A table's error does not matter if it shifts the estimate by less than this share of an SD. The
#: second is for a sum across the slice, which itself errs by as much.
SHIFT_OF_SD, SHIFT_OF_SD_IN_SLICE = 0.1, 0.25
#: Nor does it if the shift is less than this share of a step of the grid.
SHIFT_OF_STEP = 0.05
#: A searched B1 may keep a shift of this share of the signal, which is about 0.1% of B1.
SHIFT_WITH_B1 = 1e-4
#: The share of a table's shift that is left once its error at the point is allowed for.
SHIFT_LEFT = 0.1
#: An error of this share of the signal lowers CC by under 5e-6.
HARMLESS_ERROR = 3e-3
