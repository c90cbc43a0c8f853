"""Recognising formats that are not read, such as DICOM, and saying how to convert them."""

import re
from pathlib import Path

from ..folders import can_be_listed, files_in

_DICOM = (
    "DICOM, which is not read. Convert the series with dcm2niix, its magnitude and its phase, and "
    "open the NIfTI file"
)
_RAW_ARRAY = (
    "a RawArray (.ra) file, which is not read. Convert it with 'bart copy scan.ra scan', and open "
    "scan.cfl, or save the array as .npy"
)
#: By a pattern for the file's first bytes.
_SIGNATURES = {
    rb".{128}DICM": _DICOM,
    rb"rawarray": _RAW_ARRAY,
    rb"\x00\x05\x16\x07": "a hidden file in which macOS keeps the attributes of another. Open "
    "the file whose name lacks the leading '._'",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch that with 'git lfs pull'",
    rb"CDF[\x01\x02\x05]": "classic netCDF, which is not read. Save it as netCDF-4, named .h5",
}
#: By a pattern for the file's name, in lower case.
_NAMES = {
    r".*\.(dcm|dicom|ima)|dicomdir": _DICOM,
    r".*\.ra": _RAW_ARRAY,
    r".*\.coo": "BART's .coo, which is not read. Convert it with 'bart copy scan.coo scan'",
    r".*\.(par|rec)": "Philips' PAR/REC, which is not read. Convert it with dcm2niix",
    r"meas_mid.*\.dat": "Siemens' raw data (k-space). Open it with reconstruct",
    r"p[0-9]+\.7": "GE's raw data (k-space), which is not read. Convert it to ISMRMRD",
    r"2dseq|.*\.(img|nrrd|nhdr|mha|mhd|mgz|mgh)": "a type that is not read. Convert it to .nii",
    r".*\.nc": "netCDF. If it is netCDF-4, which is HDF5, give it the ending .h5",
}


def refusal_of(path: Path, format_name: str | None) -> str:
    """The message for a file or folder in such a format, or "" for any other."""
    if path.is_dir():
        if format_name is None and not can_be_listed(path):
            return f"The folder {path.name} cannot be listed. Check its permissions."
        some = [] if format_name else [file for file in files_in(path)[:8] if file.is_file()]
        is_dicom = any(_kind_of(file, None) == _DICOM for file in some)
        return f"The folder {path.name} holds {_DICOM}." if is_dicom else ""
    kind = _kind_of(path, format_name)
    return f"{path.name} is {kind}." if kind else ""


def _kind_of(path: Path, format_name: str | None) -> str:
    try:
        with path.open("rb") as file:
            head = file.read(132) if path.suffix != ".cfl" else b""  # which has no header
    except OSError:
        head = b""
    kinds = [kind for start, kind in _SIGNATURES.items() if re.match(start, head, re.DOTALL)]
    if format_name is None:
        kinds += [kind for name, kind in _NAMES.items() if re.fullmatch(name, path.name.lower())]
    return kinds[0] if kinds else ""
