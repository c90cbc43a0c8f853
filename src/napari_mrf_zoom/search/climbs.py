"""Climbing from many starts to their peaks, in single precision, without returning to Python.

Each lane of the simulation works through a chain of starts, and then takes the next chain from a
queue. What happens in a chain never depends on the others, so no map depends on how voxels are
shared out.
"""

from typing import NamedTuple

import numpy as np

from ..matching.model import SignalModel
from ..matching.score import reduce_lane
from ..matching.trials import Trials
from ..physics.axes import DF, T1, T2
from ..simd.jit import step
from ..simd.lanes import prefetch, small_array
from ..simd.stages import run, scalar_stage
from ..simd.types import Doubles1, Doubles2, Flags1, Floats, Indices1
from . import tuning
from .gauss_newton import Climbs, Trial, take_step
from .objective import Objective
from .quadratic import form
from .starts import BEYOND_BAND, HELD, POSITION, ROW, SCORE, SPACING, UPPER_BOUND

_ROUNDS_AT_ONCE = 1024  # so that a cancelled fit soon notices
_CHAINS, _CLIMBS, _ROUNDS = range(3)  # what is counted


class Goals(NamedTuple):
    """Where each voxel's climbs may go, and what they must reach to matter.

    Attributes
    ----------
    low, high, steps
        Each voxel's lowest and highest position, and the steps of the grid.
    reached, peak
        A score that a grid point of the voxel is known to reach, and its peak, or NaN.
    far, ambiguity
        A peak whose df is more than ``far`` from that one matters too if it trails by less than
        this share of the residual.
    tolerance
        A climb ends when a step would add less than this share of the voxel's score.
    """

    low: Doubles2
    high: Doubles2
    steps: Doubles1
    reached: Doubles1
    peak: Doubles2
    far: float
    ambiguity: float
    tolerance: Doubles1

    def beating(self, scores: Floats) -> "Goals":
        """These goals, where any peak matters that reaches its voxel's score."""
        return self._replace(reached=scores, peak=np.full_like(self.peak, np.nan))


class Queue(NamedTuple):
    """Chains of starts. Climbing them uses them up.

    Attributes
    ----------
    order, first, end
        Chain c has yet to consider the rows ``order[first[c] : end[c]]`` of the ``starts``.
    chains
        Those that are to be climbed, in the order in which they begin.
    climbed, most
        How many climbs each chain has made, and may make.
    in_turn
        Whether each chain holds all of a voxel's starts. Its peaks then raise the voxel's goal, and
        the starts that can no longer matter are passed over.
    waits_for_grid
        Whether a chain breaks off at a peak whose height says little, since the grid is coarse.
    """

    starts: Doubles2
    order: Indices1
    first: Indices1
    end: Indices1
    chains: Indices1
    climbed: Indices1
    most: int
    in_turn: bool
    waits_for_grid: bool = False

    @classmethod
    def of_each(cls, starts: Floats) -> "Queue":
        """Every start is climbed, side by side with the others."""
        each = np.arange(len(starts))
        return cls(starts, each.copy(), each, each + 1, each, np.zeros_like(each), 1, False)

    @classmethod
    def by_voxel(cls, starts: Floats, voxels: int, most: int) -> "Queue":
        """Those with the most starts begin, so that the lanes finish together."""
        rows = starts[:, ROW].astype(np.min_scalar_type(voxels))  # which sorts fastest
        counts = np.bincount(rows, minlength=voxels)
        order, end, chains = np.argsort(rows, kind="stable"), counts.cumsum(), np.argsort(-counts)
        return cls(starts, order, end - counts, end, chains, np.zeros_like(end), most, True)


class _Work(NamedTuple):
    """What is known of each voxel, how far each lane has come, and which climbs found a peak.

    ``known`` is (voxels, 4), and NaN for what is searched. ``evaluations`` counts the signals.
    """

    energy: Doubles1
    known: Doubles2
    evaluations: Indices1
    chain: Indices1
    steps: Indices1
    reach: Doubles1
    trial: Doubles2
    needed: Doubles1
    is_peak: Flags1
    counts: Indices1


def climb(
    objective: Objective, queue: Queue, goals: Goals, model: SignalModel | None = None
) -> Climbs:
    """The peaks that matter, of the climbs from a queue of starts.

    A climb is dropped once it has no hope of its goal, or heads for the voxel's known peak. One
    that cannot win ends early, as only its height matters. ``model`` replaces the objective's.
    """
    model, axes = model or objective.model, len(goals.steps)
    trials = model.trials(max(len(queue.chains), 1))
    lanes, most = trials.rows.size, min(len(queue.starts), queue.most * len(queue.chains))
    known = objective.complete(np.arange(len(objective)), np.full(axes, np.nan))
    (chain, steps), (reach, needed) = np.zeros((2, lanes), np.intp), np.zeros((2, lanes))
    of_lanes = chain - 1, steps, reach, np.zeros((lanes, axes)), needed
    is_peak, counts = np.zeros(most, bool), np.zeros(3, np.intp)
    work = _Work(objective.voxels.energy, known, objective.evaluations, *of_lanes, is_peak, counts)
    goals = goals._replace(reached=goals.reached.copy(), peak=goals.peak.copy())
    climbs = Climbs.empty(most, axes)
    advance = _advance(trials, queue, goals, climbs, work)
    run([advance], len(trials.rows))
    model.match_in_turn(objective.voxels, trials, tuple(range(axes)), advance, objective.check_stop)
    return climbs.take(is_peak)


@scalar_stage
def _advance(
    group: int, trials: Trials, queue: Queue, goals: Goals, climbs: Climbs, work: _Work
) -> bool:
    """Give each lane of a group its next point, now that the last has been matched."""
    lanes, axes, is_busy = trials.rows.shape[1], len(goals.steps), False
    gradient, curvature = small_array((axes,)), small_array((axes, axes))
    for lane in range(lanes):
        i, place = trials.tasks[group, lane], group * lanes + lane
        if i >= 0:
            row, sums = climbs.rows[i], trials.sums[group, :, lane]
            score = reduce_lane(sums, work.energy[row], gradient, curvature)[0]
            work.evaluations[row] += 1
            tried = Trial(work.trial[place], score, gradient, curvature)
            if not _goes_on(climbs, i, tried, goals, work, place):
                if work.is_peak[i] and not _note_peak(climbs, i, goals, queue):
                    work.chain[place] = -1
                i = -1
        if i < 0:
            trials.tasks[group, lane] = i = _begin(queue, goals, climbs, work, place)
        if i >= 0:
            is_busy, trials.rows[group, lane] = True, climbs.rows[i]
            for a in range(4):
                value = work.known[climbs.rows[i], a]
                if a < axes and np.isnan(value):
                    value = np.exp(work.trial[place, a]) if a <= T2 else work.trial[place, a]
                trials.points[group, a, lane] = value
    work.counts[_ROUNDS] += 1
    return is_busy and work.counts[_ROUNDS] % _ROUNDS_AT_ONCE != 0


@step
def _goes_on(climbs: Climbs, i: int, tried: Trial, goals: Goals, work: _Work, place: int) -> bool:
    """Take a step of climb i. If that was its last, note whether it found a peak that matters."""
    work.reach[place], gain, accepted = take_step(climbs, i, tried, work.reach[place])
    row, score, x, needed = climbs.rows[i], climbs.score[i], climbs.position[i], work.needed[place]
    now, then, h = small_array(x.shape), small_array(x.shape), tried.curvature
    for a in range(len(x)):
        now[a], then[a] = x[a] - goals.peak[row, a], tried.position[a] - goals.peak[row, a]
    small = goals.tolerance[row] * score
    # Far from a peak the model understates what is left to gain.
    is_hopeless = score + tuning.UNDERSTATED * gain + tuning.ROUNDING * score < needed
    if is_hopeless or form(h, then) < tuning.SAME_PEAK * form(h, now) + small:
        return False
    work.steps[place] += 1
    if not gain > max(small, (goals.reached[row] - score) / tuning.OUT_OF_REACH):
        climbs.converged[i], climbs.score[i] = accepted and gain <= small, score + gain
        for a in range(len(x)):
            x[a] = tried.position[a]
    elif work.steps[place] < tuning.MOST_STEPS:
        return True
    work.is_peak[i] = climbs.score[i] >= needed
    return False


@step
def _note_peak(climbs: Climbs, i: int, goals: Goals, queue: Queue) -> bool:
    """Work out what rounding may cost a peak, and raise the goal. Returns whether to go on."""
    row, x, length = climbs.rows[i], climbs.position[i], 0.0
    for a in range(len(x)):
        stride = goals.steps[a] * np.exp(-x[a] * (a <= T2)) * (climbs.low[i, a] < climbs.high[i, a])
        length += stride * np.sqrt(abs(climbs.curvature[i, a, a]) / (climbs.score[i] + 1e-30))
    climbs.loss[i] = loss = length * length / 4
    if not loss < tuning.SMALL_LOSS:
        return not queue.waits_for_grid
    if queue.in_turn and climbs.score[i] * (1 - loss) > goals.reached[row]:
        goals.reached[row] = climbs.score[i] * (1 - loss)
        for a in range(len(x)):
            goals.peak[row, a] = x[a]
    return True


@step
def _begin(queue: Queue, goals: Goals, climbs: Climbs, work: _Work, place: int) -> int:
    """Begin a lane's next climb, and return its number, or −1 if the queue is used up."""
    chosen = -1
    while chosen < 0:
        if work.chain[place] < 0:
            if work.counts[_CHAINS] == len(queue.chains):
                return -1
            work.chain[place] = queue.chains[work.counts[_CHAINS]]
            work.counts[_CHAINS] += 1
        chosen = _next_start(queue, work.chain[place], goals)
        if chosen < 0:
            work.chain[place] = -1
    i, start = work.counts[_CLIMBS], queue.starts[chosen]
    work.counts[_CLIMBS] += 1
    climbs.rows[i] = row = int(start[ROW])
    climbs.df_reach[i], climbs.score[i], climbs.converged[i] = 2 * start[SPACING], -1.0, False
    for a in range(len(goals.steps)):
        low, high, is_held = goals.low[row, a], goals.high[row, a], int(start[HELD]) >> a & 1
        climbs.position[i, a] = work.trial[place, a] = x = min(max(start[POSITION + a], low), high)
        climbs.low[i, a], climbs.high[i, a] = (x, x) if is_held else (low, high)
        climbs.gradient[i, a] = 0
        for b in range(len(goals.steps)):
            climbs.curvature[i, a, b] = climbs.correction[i, a, b] = 0
    work.steps[place], work.reach[place] = 0, 1.0
    work.needed[place] = _needed(goals, row, start[POSITION + DF])
    return int(i)


@step
def _next_start(queue: Queue, chain: int, goals: Goals) -> int:
    """Take a chain's likeliest start that may still matter out of it. Returns −1 if it has none."""
    order, k, end, best = queue.order, queue.first[chain], queue.end[chain], -1
    for ahead in range(k, end):
        prefetch(queue.starts, (order[ahead],))
    while k < end and queue.climbed[chain] < queue.most:
        start = queue.starts[order[k]]
        if queue.in_turn and not _may_matter(start, goals, queue.climbed[chain]):
            end -= 1
            order[k] = order[end]
            continue
        if best < 0 or start[SCORE] > queue.starts[order[best], SCORE]:
            best = k
        k += 1
    if best < 0:
        return -1
    chosen, order[best], queue.end[chain] = order[best], order[end - 1], end - 1
    queue.climbed[chain] += 1
    return int(chosen)


@step
def _may_matter(start: Floats, goals: Goals, climbed: int) -> bool:
    row = int(start[ROW])
    if start[UPPER_BOUND] < _needed(goals, row, start[POSITION + DF]):
        return False
    if climbed >= tuning.FEW_CLIMBS and goals.reached[row] <= tuning.MOSTLY_NOISE:
        return False
    # It may be the voxel's best peak as another band of T2 sees it.
    peak, x = goals.peak[row], start[POSITION:]
    share = tuning.SAME_PINNED_DF if start[HELD] else tuning.SAME_DF
    lies_there = start[BEYOND_BAND] * (peak[T2] - x[T2]) > 0
    is_alike = max(abs(peak[T1] - x[T1]), abs(peak[T2] - x[T2])) < tuning.SAME_TISSUE
    return not (abs(peak[DF] - x[DF]) < share * start[SPACING] and (lies_there or is_alike))


@step
def _needed(goals: Goals, row: int, df: float) -> float:
    """The score with which a peak matters: to win or, far away, to make df ambiguous."""
    is_far, reached = abs(df - goals.peak[row, DF]) > goals.far, goals.reached[row]
    return float(reached - is_far * goals.ambiguity * abs(1 - reached) - tuning.ROUNDING)
