"""Which of a file's variables is the stack.

A saved workspace may also hold a dictionary of simulated signals, which has the schedule's length
too. So an array with a name like ``dict0`` or ``atoms`` is skipped. If any other matrix would be
fitted in place of an image beside it, the user is asked or warned.
"""

from pathlib import Path

from ...notes import Caution, advice
from ..companions import is_dictionary, kind_of
from ..errors import FileError, listed
from ..formats import Variables
from ..formats.variable import arrays_in, key_of, which_variable
from ..schedules.names import meaning_of
from .axes import Length
from .pairs import paired_variables
from .part_names import FIRST_OF

_WIDEST_TABLE = 6


class NoStack(FileError):
    """A sound file that holds something else."""


def stack_variable(path: Path, variables: Variables, length: Length, notes: list[str]) -> str:
    """The one variable that can be the stack. Where several can, the user is asked."""
    if "stack" in variables:
        if not variables["stack"].is_numeric:
            raise FileError(
                f"'stack' in {path.name} holds text or pickled Python objects, which are not "
                "loaded because they can run code. Save it as a plain array of numbers."
            )
        return "stack"
    arrays = arrays_in(variables)
    if len(arrays) == 1 and "" in arrays:
        return ""
    seconds = {second for second, _ in paired_variables(variables).values()}
    images = [
        name
        for name, variable in arrays.items()
        if len(variable.long_axes) > 1 and variable.data.dtype.kind != "b" and name not in seconds
        if len(variable.long_axes) > 2 or not meaning_of(name.rpartition("/")[2])
    ]
    plain = [name for name in images if not kind_of(name, arrays[name])]
    plain = [name for name in plain if not is_dictionary(name)] or plain
    plain = [name for name in plain if arrays[name].part not in FIRST_OF] or plain
    images = plain or (images if len(arrays) == 1 else [])
    if not images:
        held = listed(f"{name} {variable.shape}" for name, variable in arrays.items())
        raise NoStack(
            f"{path.name} holds no stack of images, only {held}. A stack has an axis of time and "
            "one to three of space."
        )

    def is_volume(name: str) -> bool:
        return len(arrays[name].long_axes) > 2

    def is_table(name: str) -> bool:
        shape = arrays[name].shape
        return not is_volume(name) and min(n for n in shape if n > 1) <= _WIDEST_TABLE

    images = [name for name in images if not is_table(name)] or images
    fitting = [name for name in images if any(map(length.fits, arrays[name].shape))]
    if length.frames is None or length.rank or not fitting:
        fitting = [name for name in fitting or images if is_volume(name)] or fitting or images
    fitting = [name for name in fitting if key_of(name) == "stack"] or fitting
    if len(fitting) > 1:
        raise which_variable(
            f"Several arrays in {path.name} could be the stack.", variables, fitting
        )
    volumes = [name for name in images if is_volume(name) and not is_volume(fitting[0])]
    _doubt_dictionary(path, variables, fitting[0], volumes, length, notes)
    return fitting[0]


def _doubt_dictionary(
    path: Path,
    variables: Variables,
    name: str,
    volumes: list[str],
    length: Length,
    notes: list[str],
) -> None:
    """A dictionary has the schedule's length, and so looks like a list of voxels.

    ``volumes`` are the images that would be passed over for such a list.
    """
    doubt = f"'{name}' in {path.name} may be a dictionary of simulated signals, and not the scan."
    has_basis = any(
        other != name and len(variable.long_axes) == 2 and length.frames in variable.shape
        for other, variable in variables.items()
    )
    if volumes and has_basis:
        raise which_variable(doubt, variables, [*volumes, name])
    if volumes or is_dictionary(name):
        others = f", such as {listed(volumes, 'or')}," if volumes else ""
        notes.append(
            Caution(f"{doubt} " + advice("Name the scan's array{} with {variable}.", others))
        )
