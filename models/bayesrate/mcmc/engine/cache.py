"""Machine code kept between processes.

Each function has a folder of its own, which is built aside, checksummed and then renamed into
place. So two processes can share the cache, and a damaged entry is noticed and rebuilt.
"""

import hashlib
import itertools
import os
import platform
import secrets
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs

_SEAL = "checksum"
_MOST_ENTRIES = 60


def cache_folder() -> Path:
    return Path(os.environ.get("BAYESRATE_CACHE") or platformdirs.user_cache_dir("bayesrate"))


def cached_cfunc(key: str, source: str, signature: Any, names: dict[str, Any]) -> Any:
    """Compile the function `entry` in `source`, or load it. `key` must fix its global `names`."""
    if not _renumber_symbols():
        return _cfunc(source, signature, names, None)
    versions = [numba.__version__, llvmlite.__version__, sys.version, platform.machine()]
    key = hashlib.sha256(repr([key, source, str(signature), versions]).encode()).hexdigest()[:32]
    folder = cache_folder() / "compiled" / key
    return _load(folder, source, signature) or _build(folder, source, signature, names)


def _renumber_symbols() -> bool:
    """Make the cache safe to use, or return False if Numba no longer has the names for that.

    Numba numbers its symbols from 1 in every process. Cached code from two processes could then
    hold different functions under one name, so each process goes on from a random number.
    """
    with suppress(ImportError, AttributeError):
        from numba.core.bytecode import FunctionIdentity

        if isinstance(FunctionIdentity._unique_ids, itertools.count):
            FunctionIdentity._unique_ids = itertools.count(secrets.randbits(100))
            return hasattr(numba.config, "CACHE_DIR")
    return False


def _cfunc(source: str, signature: Any, names: dict[str, Any], file: Path | None) -> Any:
    scope = {**names, "__name__": __name__}
    exec(compile(source, str(file or "<bayesrate>"), "exec"), scope)
    if file is None:
        return numba.cfunc(signature)(scope["entry"])
    # Numba would otherwise keep its files wherever NUMBA_CACHE_DIR points, outside the checksum.
    elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""
    try:
        return numba.cfunc(signature, cache=True)(scope["entry"])
    finally:
        numba.config.CACHE_DIR = elsewhere


def _checksum(folder: Path) -> str:
    files = sorted(folder.glob("__pycache__/*.nb?"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _load(folder: Path, source: str, signature: Any) -> Any:
    if not folder.exists():
        return None
    # Without its global names the function cannot compile, so a success comes from the cache.
    with suppress(Exception):
        if (folder / _SEAL).read_text() == _checksum(folder):
            function = _cfunc(source, signature, {}, folder / "entry.py")
            with suppress(OSError):
                os.utime(folder)
            return function
    shutil.rmtree(folder, ignore_errors=True)
    return None


def _build(folder: Path, source: str, signature: Any, names: dict[str, Any]) -> Any:
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as draft:
            (file := Path(draft) / "entry.py").write_text(source)
            function = _cfunc(source, signature, names, file)
            with suppress(OSError):  # Another process may have got there first.
                if any(file.parent.glob("__pycache__/*.nbc")):
                    (file.parent / _SEAL).write_text(_checksum(file.parent))
                    file.parent.rename(folder)
                entries = sorted(folder.parent.iterdir(), key=lambda path: -path.stat().st_mtime)
                for unused in entries[_MOST_ENTRIES:]:
                    shutil.rmtree(unused, ignore_errors=True)
            return function
    except OSError:
        return _cfunc(source, signature, names, None)
