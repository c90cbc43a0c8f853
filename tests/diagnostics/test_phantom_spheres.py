"""The spheres of the NIST plate are found and numbered, or the maps are refused."""

import numpy as np
import pytest
from nist_plates import PLACES, WATER, acquired_plate, as_maps, plate_maps, values_of
from scipy import ndimage

from napari_mrf_zoom import phantom
from napari_mrf_zoom.diagnostics.phantom_report import compare, find_spheres
from napari_mrf_zoom.io.references import nist_reference
from napari_mrf_zoom.notes import cautions

MN, NI = values_of("mncl2"), values_of("nicl2")


def assert_found(maps, spheres, plate):
    labels, notes = find_spheres(maps, plate)
    for number in range(1, 15):
        assert np.mean(spheres[labels == number] == number) > 0.9, number
    return notes


@pytest.mark.parametrize("plate", ["mncl2", "nicl2"])
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turn", [0, 36, 90, 180, 229])
def test_a_plate_that_is_turned_mirrored_and_off_centre(plate, mirrored, turn):
    made = plate_maps(values_of(plate), turn=turn, mirrored=mirrored, shift=(31, -24))
    assert not cautions(assert_found(*made, plate))


@pytest.mark.parametrize(
    "scan",
    [
        {"voxel": (0.7, 0.7)},
        {"voxel": (3, 3)},
        {"voxel": (1, 2.2)},
        {"noise": 0.15, "shell": "noise", "outside": "noise"},
        {"shell": "masked", "water": (np.nan, np.nan)},
        {"ranges": ((100, 5500), (10, 2500))},
        {"ranges": ((300, 2000), (20, 300))},
        {"height": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize("plate", ["mncl2", "nicl2"])
def test_other_scans_of_a_plate_with_a_biased_fit(plate, scan):
    assert_found(*plate_maps(values_of(plate) * (1.1, 0.65), turn=115, **scan), plate)


@pytest.mark.parametrize("number", [1, 2, 6, 10, 11, 14])
def test_a_sphere_that_looks_like_the_water_is_placed_from_the_others(number):
    values = NI.copy()
    values[number - 1] = WATER
    notes = assert_found(*plate_maps(values, turn=70, mirrored=True), "nicl2")
    assert f"Sphere {number} cannot be seen" in notes[0] and bool(cautions(notes)) == (number > 1)
    assert_found(*plate_maps(values, (1, 1), shell="masked"), "nicl2")


def test_the_voxel_size_is_found_if_it_is_not_stated_or_is_a_placeholder():
    maps, spheres = plate_maps(MN, (2.3, 2.3), turn=10, sized=False)
    assert "imply voxels of 2.3 mm" in assert_found(maps, spheres, "mncl2")[0]
    maps.affine = np.eye(4)
    assert "imply voxels of 2.3 mm" in cautions(assert_found(maps, spheres, "mncl2"))[0]


@pytest.mark.parametrize("axis", [0, 2])
def test_each_plate_of_a_volume_is_measured_in_its_middle_slice(axis):
    heights = 4 * np.arange(-3, 4)
    slices = [plate_maps(v, (2, 2), turn=20, height=h) for v in (NI, MN) for h in heights]
    t1, t2 = (np.stack([getattr(m, name) for m, _ in slices], axis) for name in ("t1", "t2"))
    maps = as_maps(t1, t2, np.roll([4, 2, 2], axis))
    for plate, middle in ("nicl2", 3), ("mncl2", 10):
        notes = assert_found(maps, np.stack([s for _, s in slices], axis), plate)
        assert f"slice {middle} of axis {axis}" in notes[0]


def square_turned(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.r_[PLACES[:10], PLACES[10:] @ [[cos, sin], [-sin, cos]]]


NOT_THE_PLATE = {
    "the other plate": (NI, PLACES),
    "the plate of proton densities": (MN[[5] * 14], PLACES),
    "shuffled": (np.random.default_rng(0).permutation(MN), PLACES),
    "in reverse": (MN[::-1], PLACES),
    "two spheres swapped": (MN[[0, 1, 7, 3, 4, 5, 6, 2, *range(8, 14)]], PLACES),
    "the ring mirrored alone": (MN[[0, *range(9, 0, -1), 10, 11, 12, 13]], PLACES),
    **{
        f"the ring turned by {n} places": (np.r_[np.roll(MN[:10], n, axis=0), MN[10:]], PLACES)
        for n in (1, 2, 5, 9)
    },
    "the square turned by 90°": (MN, square_turned(90)),
    "the square turned by 36°": (MN, square_turned(36)),
    "the ring alone": (MN[:10], PLACES[:10]),
    "two spheres missing": (np.delete(MN, [4, 7], 0), np.delete(PLACES, [4, 7], 0)),
    "a sphere out of place": (MN, PLACES - 7 * (np.arange(14) == 5)[:, None] * (0, 1)),
    "a larger plate": (MN, 1.25 * PLACES),
    "a grid of tubes": (MN, 30 * (np.argwhere(np.ones((4, 4)))[:14] - 1.5)),
}


@pytest.mark.parametrize("case", NOT_THE_PLATE)
def test_other_phantoms_are_refused(case):
    values, places = NOT_THE_PLATE[case]
    with pytest.raises(ValueError, match=r"was not found.*draw the regions"):
        find_spheres(plate_maps(values, places=places, turn=25)[0], "mncl2")


def test_maps_of_no_phantom_are_refused():
    brain, noise = phantom.brain_maps(96), np.random.default_rng(0).uniform(10, 3000, (2, 96, 96))
    for t1, t2 in (brain["t1"], brain["t2"]), noise, noise * np.nan, noise[:, 0], noise[:, :2, :2]:
        with pytest.raises(ValueError, match="was not found"):
            find_spheres(as_maps(t1, t2), "mncl2")


@pytest.mark.parametrize(
    ("change", "voxel"),
    [
        (np.asarray, None),
        (np.transpose, (1, 1)),
        (lambda image: ndimage.rotate(image, 130, order=0), (1, 1)),
        (lambda image: image[::2, ::2], (2, 2)),
    ],
)
def test_acquired_maps_give_their_authors_values(public_data, change, voxel):
    t1, t2, authors = acquired_plate(public_data)
    maps = as_maps(change(t1), change(t2), voxel)
    report = compare(maps, find_spheres(maps, "mncl2")[0], nist_reference("mncl2", 85, 3, 20))
    medians = np.c_[report.column("t1_median"), report.column("t2_median")]
    assert medians == pytest.approx(authors, rel=0.05, abs=1)
