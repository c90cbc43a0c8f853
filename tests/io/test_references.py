import csv

import numpy as np
import pytest

from napari_mrf_zoom.io import FileError
from napari_mrf_zoom.io.references import nist_reference, read_reference


def test_every_published_value_is_in_the_table(public_data):
    rows = list(csv.DictReader((public_data / "nist" / "reference.csv").read_text().splitlines()))
    assert len(rows) == 392
    for row in rows:
        conditions = float(row["field_t"]), float(row["temperature_c"])
        for serial in row["serials"].split("-"):
            values = nist_reference(row["array"].lower(), serial, *conditions).values
            assert values[int(row["sphere"])] == (float(row["t1_ms"]), float(row["t2_ms"]))


def test_the_serial_number_chooses_the_batch_and_the_temperature_is_interpolated():
    first = [nist_reference("mncl2", n, 2.89, 20).values[1][1] for n in (41, "130-0042", "0133")]
    assert first == [581.3, 1928.33, 552.73]
    t1 = nist_reference("mncl2", 85, 3, 20.5).values[2][0]
    assert t1 == pytest.approx(0.75 * 2185.54 + 0.25 * 2302.78)


@pytest.mark.parametrize(
    ("serial", "field", "temperature", "words"),
    [
        (135, 3, 20, "serial number 130-0135"),
        (0, 3, 20, "serial number 130-0000"),
        ("131-0085", 3, 20, "not a serial number"),
        (85, 1.5, 20, "at 3 T, but not at 1.5 T"),
        (85, np.nan, 20, "not at nan T"),
        (85, 3, 26.1, "from 16 to 26 °C"),
        (85, 3, np.nan, "from 16 to 26 °C"),
        (12, 3, 21, "at 20 °C only"),
    ],
)
def test_nothing_is_guessed_or_extrapolated(serial, field, temperature, words):
    with pytest.raises(ValueError, match=words):
        nist_reference("nicl2", serial, field, temperature)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "tubes.csv").write_text(text, encoding)
    return read_reference(tmp_path / "tubes.csv")


@pytest.mark.parametrize(
    "text",
    [
        "label,t1_ms,t2_ms\n1,899.5,92\n7,1450,\n",
        'Our tubes\n\nName;Tube;T2 [ms];"T1 (s)"\r\nagar;1;92;0,8995\r\n;;;\r\noil;7;n/a;1,45',
        "# measured in 2024\nROI\tT₁\tT₂\tT2*\n1\t899.5 ms\t92\t5\n7\t1.45 s\t-\t5\n",
        "sphere,t1_median,t1_reference,t2_reference\n1,5,899.5,92\n7,5,1450,nan\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_write_them(tmp_path, text, encoding):
    values = read(tmp_path, text, encoding).values
    assert list(values) == [1, 7]
    np.testing.assert_allclose(list(values.values()), [(899.5, 92), (1450, np.nan)])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,899,92", "no header"),
        ("label,t1,t2", "no value"),
        ("label,t1,t2\n1,0.9,0.09", "look like seconds"),
        ("label,t1_ms,t2_us\n1,900,90000", "t2_us"),
        ("label,t1,T1 (ms)\n1,900,900", "two columns"),
        ("label,t1,t2\n1,900,90\n1,800,80", "line 3: label 1 has a row"),
        ("label,t1,t2\n0,900,90", "not a label"),
        ("label,t1,t2\n1,-900,90", "not a relaxation time"),
        ("label,t1,t2\n1,899,5,92,1", "5 cells under 3 headers"),
        ('label,t1_ms,t2_ms\n1,"1,450",92.5', "thousands"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, text, words):
    with pytest.raises(FileError, match=words) as refusal:
        read(tmp_path, text)
    assert "tubes.csv" in str(refusal.value)


def test_a_damaged_table_is_read_or_refused(tmp_path):
    rng, good = np.random.default_rng(0), b'label,"T1 (ms)",t2_s\n1,899.5,0.092\n2,1e3,\n'
    for _ in range(500):
        damaged = np.frombuffer(good, np.uint8).copy()
        damaged[rng.integers(len(good), size=2)] = rng.choice(list(b'\0\n\r",;.e9- \xff'), 2)
        (tmp_path / "tubes.csv").write_bytes(damaged.tobytes())
        try:
            values = np.array(list(read_reference(tmp_path / "tubes.csv").values.values()))
        except FileError:
            continue
        assert not (values <= 0).any() and not np.isinf(values).any()
