import numpy as np
import pytest
from matplotlib.figure import Figure

from napari_mrf_zoom import Maps, phantom
from napari_mrf_zoom.diagnostics import figure
from napari_mrf_zoom.diagnostics.quantities import QUANTITIES
from napari_mrf_zoom.maps import unfitted_arrays

#: The stored axes run to the subject's anterior, inferior and left.
AFFINE = np.array([[0, 0, -3.0, 9], [2, 0, 0, -8], [0, -2.5, 0, 7], [0, 0, 0, 1]])
TOWARDS = {"A": (0, 1), "P": (0, -1), "I": (1, 1), "S": (1, -1), "L": (2, 1), "R": (2, -1)}


@pytest.fixture
def maps():
    made = Maps(**unfitted_arrays((5, 6, 4)), schedule=phantom.paper_schedule(9), affine=AFFINE)
    made.t1[:] = made.t2[:] = 600 + np.arange(120).reshape(5, 6, 4)
    made.settings["oriented"] = True
    return made


@pytest.mark.parametrize(
    "axis, radiological, letters, aspect",
    [
        (1, False, "APLR", 2 / 3),
        (1, True, "APRL", 2 / 3),
        (0, False, "SILR", 2.5 / 3),
        (2, True, "SIAP", 2.5 / 2),
    ],
)
def test_each_letter_names_the_side_that_it_is_on(maps, axis, radiological, letters, aspect):
    (picture,) = figure.pictures_of(maps.t1, maps, axis, [1], radiological)
    assert "".join(picture.letters) == letters and picture.aspect == pytest.approx(aspect)
    assert set(picture.values.flat) == set(maps.t1.take(1, axis).flat)
    voxel = {value: np.array(index) for index, value in np.ndenumerate(maps.t1)}
    for letter, neighbour in zip(letters, [(0, 1), (2, 1), (1, 0), (1, 2)], strict=True):
        along, sign = TOWARDS[letter]
        assert (voxel[picture.values[neighbour]] - voxel[picture.values[1, 1]])[along] == sign


def test_the_colour_bar_is_outside_the_images():
    picture = figure.Picture(np.ones((9, 9)), 1.0)
    drawn = Figure((6.4, 3.1))
    figure.draw_panel(drawn, figure.Panel(QUANTITIES["t1"], [picture, picture], (0, 3000)))
    drawn.draw_without_rendering()
    bar = drawn.axes[2]
    assert drawn.axes[1].bbox.x1 < bar.bbox.x0 and bar.get_tightbbox().x1 <= drawn.bbox.x1
    assert bar.get_title("left") == "ms" and bar.get_ylim() == (0, 3000)


def test_formats_and_slices_that_do_not_exist(maps, tmp_path):
    figure.save_figure(maps, tmp_path / "a.pdf", {})
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(ValueError, match=r"\.svg"):
        figure.save_figure(maps, tmp_path / "a.jpg", {})
    with pytest.raises(ValueError, match="from 0 to 3"):
        figure.pictures_of(maps.t1, maps, slices=[4])
    assert [path.name for path in tmp_path.iterdir()] == ["a.pdf"]
