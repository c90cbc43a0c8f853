"""A plain, slow Bloch simulation of a whole Pulseq file, which shares no code with the product.

pypulseq reads the file. Every spin then goes through every block, and relaxes during pulses too.
"""

import warnings

import numba
import numpy as np
import pypulseq as pp

TICK = 1e-6


def line_of_spins(thickness, count, reach=1.6, centre=0.0):
    """Positions across a slice, and weights that fade out, as a hard edge would echo a spoiler."""
    u = (np.arange(count) + 0.5) / count * 2 - 1
    weights = np.sin(np.pi / 2 * np.clip((1 - np.abs(u)) / 0.3, 0, 1)) ** 2 * 2 * reach / count
    return np.outer(centre + u * reach * thickness, [0, 0, 1]), weights


def spread(spins, width, axis, count):
    """Copies of the spins, evenly across a voxel of this width."""
    positions, weights = spins
    shifts = np.outer((np.arange(count) + 0.5) / count - 0.5, width * np.eye(3)[axis])
    return (positions[:, None] + shifts).reshape(-1, 3), np.repeat(weights, count) / count


ONE_SPIN = np.zeros((1, 3)), np.ones(1)


def read(path):
    sequence = pp.Sequence()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sequence.read(str(path), detect_rf_use=False, remove_duplicates=False)
    return sequence


def signals(path, tissues, spins, rr_ms=None, field_t=0.0):
    """(ADCs after the first pulse, tissues), for rows of T1 and T2 in ms, df in Hz and B1."""
    sequence, (positions, weights) = read(path), spins
    tissues = np.array(tissues, float)
    m = np.zeros((len(tissues), len(positions), 3))
    m[..., 2] = 1
    found, k, clock, first_beat = [], None, 0.0, None

    def play(times, rf, moments):
        _play(
            m, positions, tissues, np.diff(times), np.asarray(rf, complex), np.diff(moments, axis=0)
        )

    for number in sequence.block_events:
        block = sequence.get_block(number)
        if hasattr(block, "trigger") and block.trigger[0].type == "trigger":
            first_beat = clock if first_beat is None else first_beat
            wait = (first_beat - clock + 1e-9) % (rr_ms / 1e3)
            play([0, wait], [0], np.zeros((2, 3)))
            clock += wait
        moment, end, now = _moment(block), block.block_duration, 0.0
        clock += end
        if rf := block.rf:
            edges, amplitudes = _rf_steps(rf, sequence.rf_raster_time, 42.576 * field_t)
            times = np.r_[0, rf.delay + edges]
            play(times, np.r_[0, amplitudes], moment(times))
            k, now = -moment([rf.delay + rf.center])[0], times[-1]
        if (adc := block.adc) and k is not None:
            samples = (np.arange(adc.num_samples) + 0.5) * adc.dwell
            echo = samples[np.argmin(np.hypot(*(k + moment(adc.delay + samples))[:, :2].T))]
            play([now, adc.delay + echo], [0], moment([now, adc.delay + echo]))
            now, phase = adc.delay + echo, adc.phase_offset + 2 * np.pi * adc.freq_offset * echo
            found.append((m[..., 0] + 1j * m[..., 1]) @ weights * np.exp(-1j * phase))
        play([now, end], [0], moment([now, end]))
        k = None if k is None else k + moment([end])[0]
    return np.array(found)


def _moment(block):
    """k(t) within a block, by summing its gradients microsecond by microsecond."""
    gradients = block.gx, block.gy, block.gz
    edges = np.arange(round(block.block_duration / TICK) + 1 if any(gradients) else 2) * TICK
    sums = np.zeros((3, len(edges)))
    for total, g in zip(sums, gradients, strict=True):
        if g and g.type == "trap":
            times = np.cumsum([0, g.rise_time, g.flat_time, g.fall_time])
            values = [0, g.amplitude, g.amplitude, 0]
        elif g and g.time_id:
            times, values = g.tt, g.waveform
        elif g:
            times, values = np.r_[0, g.tt, g.shape_dur], np.pad(g.waveform, 1, "edge")
        if g:
            total[1:] = np.cumsum(np.interp(edges[1:] - TICK / 2, g.delay + times, values, 0, 0))
    return lambda times: TICK * np.column_stack([np.interp(times, edges, total) for total in sums])


def _rf_steps(rf, raster, mhz):
    """Edges and amplitudes, in steps that are short against the frequency offset."""
    frequency, phase = rf.freq_offset + mhz * rf.freq_ppm, rf.phase_offset + mhz * rf.phase_ppm
    parts = 1 + int(50 * abs(frequency) * raster)
    middles = (np.arange(round(rf.shape_dur / raster)) + 0.5) * raster
    samples = np.repeat(np.interp(middles, rf.t, rf.signal), parts)
    edges = np.arange(len(samples) + 1) * raster / parts
    return edges, samples * np.exp(1j * (phase + np.pi * frequency * (edges[1:] + edges[:-1])))


@numba.njit
def _play(m, positions, tissues, steps, rf, moments):
    """In each step: half its relaxation, one rotation about the effective field, the other half."""
    for tissue in range(len(tissues)):
        t1, t2, df, b1 = tissues[tissue]
        for n in range(len(steps)):
            e1, e2 = np.exp(-500 * steps[n] / t1), np.exp(-500 * steps[n] / t2)
            ax, ay = -b1 * steps[n] * rf[n].real, -b1 * steps[n] * rf[n].imag
            for spin in range(len(positions)):
                az = df * steps[n]
                for axis in range(3):
                    az += moments[n, axis] * positions[spin, axis]
                turns = np.sqrt(ax * ax + ay * ay + az * az) + 1e-30
                ux, uy, uz = ax / turns, ay / turns, az / turns
                cos, sin = np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)
                x, y = e2 * m[tissue, spin, 0], e2 * m[tissue, spin, 1]
                z = 1 + e1 * (m[tissue, spin, 2] - 1)
                along = (1 - cos) * (ux * x + uy * y + uz * z)
                m[tissue, spin, 0] = e2 * (cos * x + sin * (uy * z - uz * y) + along * ux)
                m[tissue, spin, 1] = e2 * (cos * y + sin * (uz * x - ux * z) + along * uy)
                m[tissue, spin, 2] = 1 + e1 * (cos * z + sin * (ux * y - uy * x) + along * uz - 1)
