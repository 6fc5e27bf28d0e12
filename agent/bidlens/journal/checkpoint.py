"""The controller's whole state as bytes, so that reopening a run need not replay it.

A checkpoint is a cache, not a format: it is used only by the very code that wrote it, and the records stay the truth.
"""

import hashlib
import io
import pickle
import sys
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bidlens.control.controller import Controller

# A run's folder may come from someone else, so loading builds only plain data and the core's classes, which do no I/O.
_PACKAGES = ("auction", "evidence", "estimators", "policy", "goals", "control", "journal/format1")
_OUR_MODULES = tuple(f"bidlens.{package.replace('/', '.')}." for package in _PACKAGES)
_OTHER_NAMES = {
    "builtins": {"set", "frozenset", "slice", "range", "complex", "int", "float", "list", "dict"},
    "collections": {"Counter", "deque", "defaultdict"},
    "pathlib": {"Path", "PosixPath", "WindowsPath"},
    "pathlib._local": {"Path", "PosixPath", "WindowsPath"},
    "msgspec._core": {"_rebuild"},  # The name differs between msgspec's releases.
    "msgspec._utils": {"rebuild"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
}


class _Loader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name in _OTHER_NAMES.get(module, ()):
            return super().find_class(module, name)
        if module.startswith(_OUR_MODULES) and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"a checkpoint may not hold {module}.{name}")


@cache
def fingerprint() -> str:
    """A hash of the code whose state a checkpoint holds."""
    root, digest = Path(__file__).parents[1], hashlib.sha256(f"{sys.version_info[:2]} {np.__version__}".encode())
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def dumped(controller: Controller) -> bytes | None:
    """The `controller` as bytes, or None if a strategy from outside this package cannot be stored."""
    try:
        return zlib.compress(pickle.dumps(controller, protocol=4), 1)
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError):
        return None


def loaded(body: bytes) -> Controller | None:
    """The controller in this `body`, or None if it is damaged or holds anything else."""
    try:
        controller = _Loader(io.BytesIO(zlib.decompress(body))).load()
    except Exception:  # Damaged bytes can fail in any way, and the records are there to fall back on.
        return None
    return controller if isinstance(controller, Controller) else None
