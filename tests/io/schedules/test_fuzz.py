"""A damaged schedule gives a schedule, or an error that names its file.

``MRF_ZOOM_FUZZ=50`` runs fifty times as many cases.
"""

import json
import os
import random

import numpy as np
import pytest
import scipy.io

from napari_mrf_zoom import io, read_schedule

EFFORT = int(os.environ.get("MRF_ZOOM_FUZZ", "1"))
WAVEFORM = {"pulses": [1], "duration_ms": [1, 9], "rf_hz": {"real": [500, 0], "imag": [0, 0]}}
FIELDS = {"flip_deg": [10.5, 20, 35], "tr_ms": 12, "ti_ms": [5, None, 9], "sequence": "fisp"}
FIELDS |= {"rf_shape": {"real": [1, 2], "imag": [0, 1]}, "preparations": [WAVEFORM]}
TEXTS = [
    ("s.csv", '# TI = 20\nn,FA [°],TR (ms),note\n1,10.5,12,"a\nb"\n2,20,13,\n3,35,11.75,c\n'),
    ("s.txt", "FA;TR;ADC\ndeg;ms;\n325;20;0\n10,5;12,5;1\n20;13;1\n35;11,75;1\n"),
    ("fa_tr.tsv", "10.5\t12.5\n20.25\t13\n35\t11.75\n"),
    ("s.csv", "FA,10.5,20.25,35\nTR,12.5,13,11.75\nsequence,fisp\nacquired,1,0,1\nTI,20,,9\n"),
    (
        "s.csv",
        "FA,scale,TR,TR_unit,T2prep,rf_shape\n60,.2,12,ms,,1\n,.5,13,,40,2+1j\n,1,11\n,,,,,1",
    ),
    ("s.csv", f"FA,TR,Tsat\n10,12,9@2\n20,13\n# preparations = {json.dumps([WAVEFORM])}\n"),
    ("s.json", json.dumps({"FA": [10, 20], "TR": {"value": 12, "unit": "ms"}, "conjugate": False})),
    ("s.json", json.dumps([{"FA": 10, "TR": 12, "TI": 20}, {"FA": 20, "TR": 13}])),
    ("s.json", json.dumps(FIELDS)),
    ("s.json", json.dumps({"format": "mrf-zoom protocol", "schedule": FIELDS})),
]
NAMES = (
    "FA TR PH TE TI TRF ADC T2prep Tsat Trec rf_shape slab rf_centre spoiler_turns invEff FA1 FA2"
)
NAMES += (
    " scale base_tr TR_ext nominal_flip sequence units preparations receiver_phase_deg conjugate"
)
PIECES = [*',;\t \n\r"#%@[](){}:=.-+ej0195\0\xff', *NAMES.split(), "\n\n", " fraction", "9" * 400]
PIECES += ["nan", "1e999", "null", "true", "rad", "sinc:4", "none", "[]", "[[1,2],[3,4]]"]


def outcome(path, **given):
    """1 if it was read."""
    io.is_schedule(path)
    try:
        schedule = read_schedule(path, **given)
    except ValueError as error:
        assert isinstance(error, io.FileError) and path.name in str(error)
        return 0
    assert schedule.pulses > 1 and np.isfinite(schedule.flip_deg).all()
    return 1


@pytest.mark.parametrize("seed", range(EFFORT))
def test_damaged_text(tmp_path, seed):
    rng, read = random.Random(seed), 0
    for _ in range(1000):
        name, text = rng.choice(TEXTS)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(["", *PIECES]) + text[at + rng.choice([0, 0, 1, 3, 30]) :]
        (tmp_path / name).write_bytes(text.encode(rng.choice(["utf-8", "cp1252", "utf-16"])))
        read += outcome(tmp_path / name)
    assert 50 < read < 950


@pytest.mark.parametrize(
    ("start", "piece"), [("FA,TR\n10,12\n20,13\n", ',"a'), ("FA,", "1,"), ("", "TI=1\n")]
)
def test_files_of_absurd_size_are_refused(write, start, piece):
    with pytest.raises(io.FileError, match="too large"):
        read_schedule(write(start + piece * 200_000))


@pytest.mark.parametrize("seed", range(EFFORT))
def test_any_value_under_any_name(tmp_path, seed):
    rng, read = random.Random(seed), 0
    values = [0, 1, -1, 0.5, 1e308, np.nan, np.inf, True, [], [1, 0, 1], [np.nan] * 3, [5, 9]]
    values += [
        "",
        "none",
        "2 s",
        "9@2",
        "sinc:4",
        "[{}]",
        [[1, 2, 3], [4, 5, 6]],
        [[[1, 2]] * 2] * 2,
    ]
    for _ in range(300):
        ending = rng.choice([".json", ".npz", ".mat"])
        more = [] if ending == ".json" else [1j, [1j, 2, 3], np.uint8([200, 3, 0])]
        content = {"FA": [10, 20, 30], "TR": 12}
        content |= {rng.choice(NAMES.split()): rng.choice(values + more) for _ in range(2)}
        path = tmp_path / f"s{ending}"
        if ending == ".json":
            path.write_text(json.dumps(content))
        elif ending == ".mat":
            scipy.io.savemat(path, content)
        else:
            np.savez(path, **content)
        read += outcome(path)
    assert 30 < read < 270
