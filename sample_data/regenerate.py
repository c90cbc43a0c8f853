"""Write this folder's samples again: python sample_data/regenerate.py [FOLDER]

The Pulseq file needs pypulseq, which comes with the extra ``test``.
"""

import sys
from pathlib import Path

import numpy as np
import pypulseq as pp

from napari_mrf_zoom import io, phantom, read_schedule, simulate

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import raw_files
import raw_scans

FIELD_OF_VIEW, THICKNESS, SIZE = 0.224, 0.005, 32  # m, m, voxels


def write_ideal_brain(folder: Path) -> None:
    scan = phantom.brain_slice(size=40, frames=300)
    affine = np.diag([*scan.voxel_size, 1.0, 1.0])
    io.write_stack(folder / "brain.npz", scan.data, scan.schedule, affine=affine, truth=scan.truth)
    io.write_schedule_csv(folder / "schedule.csv", scan.schedule)


def write_sequence(path: Path, frames: int = 240) -> None:
    """IR-FISP with an adiabatic inversion, a sinc, a radial spoke and a spoiler of four turns."""
    system = pp.Opts(
        max_grad=30, grad_unit="mT/m", max_slew=120, slew_unit="T/m/s", rf_raster_time=1e-5
    )
    sequence = pp.Sequence(system)
    sequence.set_definition("FOV", [FIELD_OF_VIEW, FIELD_OF_VIEW, THICKNESS])
    sequence.add_block(
        pp.make_adiabatic_pulse("hypsec", duration=0.01, system=system, use="inversion")
    )
    sequence.add_block(pp.make_trapezoid("z", area=15 / THICKNESS, duration=8e-3, system=system))

    read = pp.make_trapezoid("x", flat_area=SIZE / FIELD_OF_VIEW, flat_time=1.6e-3, system=system)
    adc = pp.make_adc(SIZE, duration=read.flat_time, delay=read.rise_time, system=system)
    wind = pp.make_trapezoid("x", area=-read.area / 2, duration=1e-3, system=system)
    lobe, place = np.divmod(np.arange(frames), 80)
    flips = 5 + np.resize([35, 60, 45], lobe.max() + 1)[lobe] * np.sin(np.pi * place / 80)
    for frame, flip in enumerate(np.deg2rad(flips)):
        pulse, select, rephase = pp.make_sinc_pulse(
            flip,
            duration=1.2e-3,
            time_bw_product=4,
            apodization=0.5,
            slice_thickness=THICKNESS,
            return_gz=True,
            system=system,
            use="excitation",
        )
        spoil = pp.make_trapezoid("z", area=4 / THICKNESS + rephase.area, system=system)
        turned = {"angle": np.deg2rad(111.25 * frame), "axis": "z", "system": system}
        sequence.add_block(pulse, select)
        sequence.add_block(*pp.rotate(wind, **turned), rephase)
        sequence.add_block(*pp.rotate(read, **turned), adc)
        sequence.add_block(*pp.rotate(wind, **turned), spoil)
        sequence.add_block(pp.make_delay(round(7e-3 + 1e-3 * np.sin(frame / 15), 5)))
    sequence.write(str(path))


def write_played_brain(folder: Path) -> None:
    """A stack that holds no schedule, so that the Pulseq file beside it is used."""
    write_sequence(folder / "fisp.seq")
    schedule, truth = read_schedule(folder / "fisp.seq"), phantom.brain_maps(SIZE)
    signal = simulate(schedule, truth["t1"], truth["t2"]) * truth["pd"]
    np.savez_compressed(
        folder / "fisp.npz",
        stack=np.nan_to_num(signal).astype(np.complex64),
        affine=np.diag([*2 * [1e3 * FIELD_OF_VIEW / SIZE], 1e3 * THICKNESS, 1.0]),
        t1_true=truth["t1"],
        t2_true=truth["t2"],
    )


def write_raw_brain(folder: Path) -> None:
    """The k-space that fisp.seq gives, with no trajectory in the file."""
    sequence = pp.Sequence()
    sequence.read(str(folder / "fisp.seq"))
    kx, ky, _ = sequence.calculate_kspace()[0].reshape(3, -1, SIZE) * FIELD_OF_VIEW
    subject = raw_scans.Subject(read_schedule(folder / "fisp.seq"), phantom.brain_maps(SIZE))
    samples = subject.acquire(kx + 1j * ky, coils=4)
    raw_files.write_ismrmrd(
        folder / "fisp.mrd",
        samples + raw_scans.noise(samples.shape, 0.02),
        matrix=(SIZE, SIZE, 1),
        fov=(1e3 * FIELD_OF_VIEW, 1e3 * FIELD_OF_VIEW, 1e3 * THICKNESS),
        kind="radial",
    )


target = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
write_ideal_brain(target)
write_played_brain(target)
write_raw_brain(target)
