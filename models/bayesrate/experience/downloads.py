"""Find the public data files: in the user's folder, in the cache, or by download."""

import os
from pathlib import Path

from bayesrate.errors import InputError

_REPOSITORY = "https://github.com/dutangc/CASdatasets/raw"
_USUAL_FOLDER = "dbac69aca3dc8dc872a744e20b94c60c06cbd440/data"

# Each file's commit and folder in the repository, and its SHA-256.
_FILES = {
    "freMTPLfreq.rda": (
        "c49cbbb37235fc49616cac8ccac32e1491cdc619/data",
        "ae6dad75015c24335c3fc951b1d3fb78a1a4009db9a8fcc1ac15cb4a7cfb3896",
    ),
    "freMTPLsev.rda": (
        _USUAL_FOLDER,
        "f92ac473c76cb4e864751f8d17935a7caecb21fb16fb547174fab27f64f7c68c",
    ),
    "freMTPL2freq.rda": (
        "9aa07b9d7f07c6d877674decc95503bf1f0fd8c5/pkg/data",
        "c25f669e9ba6b639899fccace84a9e81e923bce0ddcc3d5ef79728bf889a6802",
    ),
    "freMTPL2sev.rda": (
        _USUAL_FOLDER,
        "78e6e5016ae046603b37e88ff8ad8ca327f5d59f827c1f75d140388de09b14b3",
    ),
    "fremotor2freq9907b.rda": (
        _USUAL_FOLDER,
        "096ba2486120bf22fb6347efb7d451c8c720fd33cdaf4439f4a35ff8ee6afd3e",
    ),
    "danishuni.rda": (
        _USUAL_FOLDER,
        "cb66278bbba5236fb4ebcaef4299b10e5133963288463d396b60aa27ff2bdb4b",
    ),
}
_HACHEMEISTER = (
    "Export the data set hachemeister of the R package actuar with the columns state, quarter, "
    "mean_claim and claims"
)


def data_file(name: str) -> Path:
    """Find a public data file, and download it if need be.

    With BAYESRATE_DATA set, the file is in that folder and nothing is downloaded. Otherwise it
    is downloaded once, checked against its SHA-256, and cached. BAYESRATE_CACHE moves the cache,
    and BAYESRATE_MIRROR is the address of a folder to download from instead.

    Parameters
    ----------
    name
        The file's name in CASdatasets.

    Returns
    -------
    Path
        Where it lies on this machine.

    Examples
    --------
    >>> data_file("freMTPLfreq.rda").is_file()
    True
    """
    folder = os.environ.get("BAYESRATE_DATA")
    if folder and (path := Path(folder).expanduser() / name).is_file():
        return path
    if name not in (known := [*_FILES, "hachemeister.csv"]):
        raise InputError(f"There is no data file {name!r}. Choose from {', '.join(known)}.")
    how = f"Download {_address(name)}" if name in _FILES else _HACHEMEISTER
    if folder:
        raise InputError(
            f"BAYESRATE_DATA is {folder}, which has no {name}. {how}, and put it there."
        )
    advice = f"{how}, put it in a folder as {name}, and set BAYESRATE_DATA to that folder."
    if name not in _FILES:
        raise InputError(f"{name} cannot be downloaded. {advice}")
    return _download(name, advice)


def _address(name: str) -> str:
    mirror = os.environ.get("BAYESRATE_MIRROR", "").rstrip("/")
    return f"{mirror}/{name}" if mirror else f"{_REPOSITORY}/{_FILES[name][0]}/{name}"


def _download(name: str, advice: str) -> Path:
    import pooch

    cache = os.environ.get("BAYESRATE_CACHE") or pooch.os_cache("bayesrate")
    try:
        return Path(pooch.retrieve(_address(name), f"sha256:{_FILES[name][1]}", name, cache))
    except OSError as error:
        raise InputError(
            f"Cannot download {name} into {cache} ({type(error).__name__}). "
            f"Are you offline? {advice}"
        ) from error
    except ValueError as error:
        raise InputError(f"The download of {name} was refused: {error} {advice}") from error
