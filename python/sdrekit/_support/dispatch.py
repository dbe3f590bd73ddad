"""Picks the build of the core that this processor can run."""

import ctypes
import importlib
import importlib.util
import os
from types import ModuleType

from scipy.linalg import cython_blas, cython_lapack

from ._cpu import has_avx2_fma

_VARIABLE = "SDREKIT_ISA"


def available_builds() -> list[str]:
    """The builds that are installed and can run here, slowest first."""
    has_avx2 = has_avx2_fma() and importlib.util.find_spec(f"{__package__}._core_avx2") is not None
    return ["baseline", "avx2"] if has_avx2 else ["baseline"]


def _choose_build() -> str:
    available = available_builds()
    wanted = os.environ.get(_VARIABLE, "").strip().lower()
    if wanted in ("", "auto"):
        return available[-1]
    if wanted not in available:
        raise ImportError(
            f"{_VARIABLE}={wanted!r}, but this processor and installation offer only "
            f"{', '.join(available)}"
        )
    return wanted


def _takes_32_bit_integers(capsule: object) -> bool:
    """A Cython capsule's name is its C signature."""
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    return b" int *" in get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)


def load_core() -> ModuleType:
    """Import the extension and lend it SciPy's BLAS and LAPACK for large matrices."""
    core = importlib.import_module(f"{__package__}._core_{BUILD}")
    blas, lapack = vars(cython_blas)["__pyx_capi__"], vars(cython_lapack)["__pyx_capi__"]
    routines = blas["dgemm"], blas["sgemm"], lapack["dgehrd"], lapack["dorghr"]
    if all(map(_takes_32_bit_integers, routines)):
        core.use_lapack(*routines)
    return core


BUILD = _choose_build()
