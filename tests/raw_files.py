"""Raw files as scanners and converters write them, and Pulseq files that could have played them.

The layouts follow the formats' own descriptions, and share no code with the readers.
"""

import re
import struct
import warnings

import h5py
import numpy as np

NOISE, REVERSE, NAVIGATOR, DUMMY = (1 << (flag - 1) for flag in (19, 22, 23, 27))
_COUNTERS = "kspace_encode_step_1 kspace_encode_step_2 average slice contrast phase repetition set"
_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        *((name, "<u4") for name in ("measurement_uid", "scan_counter", "acquisition_time_stamp")),
        ("physiology_time_stamp", "<u4", 3),
        *((name, "<u2") for name in ("number_of_samples", "available_channels", "active_channels")),
        ("channel_mask", "<u8", 16),
        *((name, "<u2") for name in ("discard_pre", "discard_post", "center_sample")),
        *((name, "<u2") for name in ("encoding_space_ref", "trajectory_dimensions")),
        ("sample_time_us", "<f4"),
        *((name, "<f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")),
        ("patient_table_position", "<f4", 3),
        ("idx", [*((name, "<u2") for name in (*_COUNTERS.split(), "segment")), ("user", "<u2", 8)]),
        ("user_int", "<i4", 8),
        ("user_float", "<f4", 8),
    ]
)
PATIENT = "Test^Subject"


def _space(name, matrix, fov):
    matrix, fov = ("<x>{}</x><y>{}</y><z>{}</z>".format(*sizes) for sizes in (matrix, fov))
    sizes = f"<matrixSize>{matrix}</matrixSize><fieldOfView_mm>{fov}</fieldOfView_mm>"
    return f"<{name}>{sizes}</{name}>"


def write_ismrmrd(path, samples, k=None, *, matrix, fov, encoded=None, kind="spiral", **fields):
    """``samples`` and ``k`` have an entry for each readout. ``fields`` are headers and counters.

    A complex ``k`` is kx + i·ky. ``encoded`` is a matrix and a field of view.
    """
    vector = h5py.vlen_dtype(np.float32)
    table = np.zeros(len(samples), [("head", _HEAD), ("traj", vector), ("data", vector)])
    head = table["head"]
    head["version"], head["scan_counter"] = 1, np.arange(len(samples))
    head["read_dir"], head["phase_dir"], head["slice_dir"] = np.eye(3)
    for n, readout in enumerate(samples):
        own = np.zeros((0, 0)) if k is None or k[n] is None else k[n]
        own = np.column_stack([own.real, own.imag]) if np.iscomplexobj(own) else own
        head["active_channels"][n], head["number_of_samples"][n] = readout.shape
        head["trajectory_dimensions"][n] = own.shape[1]
        table["traj"][n] = own.astype("f4").ravel()
        table["data"][n] = np.ascontiguousarray(readout, "c8").view("f4").ravel()
    for name, values in fields.items():
        (head if name in _HEAD.names else head["idx"])[name] = values
    header = (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        f"<subjectInformation><patientName>{PATIENT}</patientName></subjectInformation>"
        "<studyInformation><studyDate>1999-12-31</studyDate></studyInformation>"
        "<experimentalConditions><H1resonanceFrequency_Hz>123200000</H1resonanceFrequency_Hz>"
        f"</experimentalConditions><encoding>{_space('encodedSpace', *(encoded or (matrix, fov)))}"
        f"{_space('reconSpace', matrix, fov)}<encodingLimits/><trajectory>{kind}</trajectory>"
        "</encoding></ismrmrdHeader>"
    )
    with h5py.File(path, "w") as file:
        file.create_dataset("dataset/xml", data=[header], dtype=h5py.string_dtype("ascii"))
        file.create_dataset("dataset/data", data=table, chunks=(1,), maxshape=(None,))
    return path


def write_twix(path, samples, *, version="vd", signature="", stamps=None, slices=None, noise=()):
    """``noise`` goes into a measurement of its own before the scan, as an adjustment's does."""
    parts = [_measurement(noise, version, "", None, None, 1 << 25)] if len(noise) else []
    parts.append(_measurement(samples, version, signature, stamps, slices, 0))
    table = struct.pack("<II", 0, len(parts))
    with path.open("wb") as file:
        file.write(bytes(10240 * (version == "vd")))
        for number, part in enumerate(parts):
            start = file.tell()
            file.writelines(part)
            file.write(bytes(-file.tell() % 512))
            entry = number, 0, start, file.tell() - start, PATIENT.encode(), b""
            table += struct.pack("<IIQQ64s64s", *entry)
        if version == "vd":
            file.seek(0)
            file.write(table)
    return path


def _measurement(samples, version, signature, stamps, slices, flags):
    buffers = {
        "Config": f'<ParamString."tPatientName">  {{ "{PATIENT}" }}\n' + " " * 10_000,
        "Meas": f'<ParamString."tSequenceVariant">  {{ "{signature}" }}\n',
        "MeasYaps": '### ASCCONV BEGIN ###\ntSequenceFileName = "pulseq"\n'
        "sKSpace.lBaseResolution = 64\nsKSpace.ucTrajectory = 1\n"
        "sTXSPEC.asNucleusInfo[0].lFrequency = 123200000\n### ASCCONV END ###\n",
    }
    header = b"".join(
        name.encode() + struct.pack("<xI", len(text)) + text.encode()
        for name, text in buffers.items()
    )
    yield struct.pack("<II", 8 + len(header), len(buffers)) + header
    for n, readout in enumerate([*samples, np.zeros((1, 16))]):
        is_end, (coils, length) = n == len(samples), readout.shape
        size = coils * (8 * length + 128) if version == "vb" else 192 + coils * (8 * length + 32)
        stamp = 0 if stamps is None or is_end else int(stamps[n])
        start = struct.pack("<IiIII", size, 1, n + 1, stamp, 0)
        counters = [0, 0, 0 if slices is None or is_end else int(slices[n]), *[0] * 11]
        rest = struct.pack("<Q2H14H", 1 if is_end else flags, length, coils, *counters)
        if version == "vd":
            yield (start + bytes(20) + rest).ljust(192, b"\0")
        before = bytes(32) if version == "vd" else (start + rest).ljust(128, b"\0")
        yield from (before + coil.astype("<c8").tobytes() for coil in readout)


def signature_of(sequence):
    return re.search(r"\nHash (\w+)", sequence.read_text())[1]


def spiral_sequence(
    path,
    size=24,
    frames=96,
    *,
    fov=0.192,
    arms=8,
    noise=0,
    beats=1,
    partitions=1,
    offsets=(0,),
    lobes=2.3,
):
    """Write an inversion-prepared FISP spiral. Return, for each ADC, k and its time in ms.

    k is (ADCs, samples, 3) in cycles/m, by pypulseq. With ``beats``, so many equal parts of the
    train each wait for a trigger. ``offsets`` are those of slices, in metres.
    """
    import pypulseq as pp

    system = pp.Opts(max_grad=80, grad_unit="mT/m", max_slew=1000, slew_unit="T/m/s")
    sequence, thickness = pp.Sequence(system), 0.005 * partitions
    turns, steps = size / 2 / arms, 10 * -(-(size**2) // (8 * arms))
    along = np.linspace(0, 1, steps - 1)
    along = along**2 / np.hypot(along, 0.15) * np.hypot(1, 0.15)
    arm = size / 2 / fov * along * np.exp(2j * np.pi * turns * along)
    speed = np.r_[np.diff(arm) / 1e-5, (arm[-1] - arm[-2]) / 1e-5 * np.linspace(1, 0, 20)]
    adc = pp.make_adc(2 * (steps - 2), dwell=5e-6, system=system)
    n = np.arange(frames)
    flips = 8 + 52 * np.abs(np.sin(lobes * np.pi * n / frames))

    def moment(axis, area):
        return pp.make_trapezoid(axis, area=area or 1e-9, duration=1.5e-3, system=system)

    for _ in range(noise):
        sequence.add_block(adc, pp.make_delay(0.01))
    for offset, partition in np.ndindex(len(offsets), partitions):
        sequence.add_block(pp.make_delay(8))
        for frame, flip in enumerate(flips):
            if beats > 1 and frame % (frames // beats) == 0:
                sequence.add_block(pp.make_trigger("physio1", duration=1e-3))
            if frame == 0:
                inversion = pp.make_block_pulse(np.pi, duration=1e-3, use="inversion")
                sequence.add_block(inversion)
                sequence.add_block(moment("z", 9 / 0.005), pp.make_delay(0.015))
            pulse, select, rephase = pp.make_sinc_pulse(
                np.deg2rad(flip),
                duration=1e-3,
                slice_thickness=thickness,
                apodization=0.5,
                return_gz=True,
                system=system,
                use="excitation",
            )
            pulse.freq_offset = select.amplitude * offsets[offset]
            pulse.phase_offset = -np.pi * pulse.freq_offset * 1e-3 % (2 * np.pi)
            encoded = (partition - partitions // 2) / thickness
            turned = speed * np.exp(2j * np.pi * (3 * frame % arms) / arms)
            sequence.add_block(pulse, select)
            sequence.add_block(moment("z", rephase.area + encoded))
            parts = {"x": turned.real, "y": turned.imag}
            options = {"first": 0, "last": 0, "system": system, "max_slew": 1e14}
            readout = [pp.make_arbitrary_grad(axis, g, **options) for axis, g in parts.items()]
            sequence.add_block(*readout, adc)
            rewind = [moment(axis, -g.sum() * 1e-5) for axis, g in parts.items()]
            spoil = moment("z", 4 / 0.005 - encoded + rephase.area)
            sequence.add_block(*rewind, spoil, pp.make_delay(round(8 + np.sin(frame / 7), 1) / 1e3))
    sequence.set_definition("FOV", [fov, fov, thickness])
    with warnings.catch_warnings(action="ignore"):
        sequence.write(str(path), check_timing=False)
        k, *_, times = sequence.calculate_kspace()
    return k.T.reshape(-1, adc.num_samples, 3), 1e3 * times[:: adc.num_samples]
