"""Picks the build of the core that this processor can run."""

import ctypes
import importlib.util
import os
from types import ModuleType

from scipy.linalg import cython_blas, cython_lapack

from ._cpu import runs_avx2, runs_avx512

_VARIABLE = "SDREKIT_ISA"


def _file_of(build: str) -> str | None:
    found = importlib.util.find_spec(f"{__package__}._core_{build}")
    return found.origin if found else None


def available_builds() -> list[str]:
    """The builds that are installed and can run here, slowest first."""
    runs = {"avx2": runs_avx2(), "avx512": runs_avx512()}
    return ["baseline", *(build for build in runs if runs[build] and _file_of(build))]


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
    # Every build's file holds a module of the one name.
    file = _file_of(BUILD)
    spec = file and importlib.util.spec_from_file_location(f"{__package__}._core", file)
    if not spec or not spec.loader:
        raise ImportError(f"sdrekit's compiled core, _core_{BUILD}, is missing; install it again")
    core = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(core)
    blas, lapack = vars(cython_blas)["__pyx_capi__"], vars(cython_lapack)["__pyx_capi__"]
    routines = blas["dgemm"], blas["sgemm"], lapack["dgehrd"], lapack["dorghr"]
    if all(map(_takes_32_bit_integers, routines)):
        core.use_lapack(*routines)
    return core


BUILD = _choose_build()
