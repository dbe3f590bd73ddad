"""The quick part of packaging; `make install-check` does the installs."""

import importlib.resources
import subprocess
import sys
import tarfile

from support import ROOT


def test_sdist_holds_every_file_of_the_build(tmp_path):
    command = [sys.executable, "-m", "build", "--sdist", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(command, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        packed = {name.partition("/")[2] for name in archive.getnames()}
    sources = [path for folder in ("cpp", "python") for path in (ROOT / folder).rglob("*.*")]
    needed = {path.relative_to(ROOT).as_posix() for path in sources if path.suffix != ".pyc"}
    assert needed | {"CMakeLists.txt", "pyproject.toml", "LICENSE", "README.md"} <= packed


def test_installed_package_is_typed():
    names = {path.name for path in importlib.resources.files("sdrekit").rglob("*")}
    assert {"py.typed", "_core.pyi"} <= names


def test_extras_are_not_needed_until_used():
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['matplotlib', 'sympy', 'control', 'dask', 'numba']))\n"
        "import sdrekit as sk\n"
        "sk.simulate(sk.Problem(1, 1, 1, 1), 1, 1, 0.1).plot()\n"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, encoding="utf-8", errors="replace"
    )
    assert "install sdrekit with its 'plot' extra" in result.stderr.splitlines()[-1]
