"""Files that appear whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def as_path(path: object, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a string or a path, got {type(path).__name__}")
    return Path(path).expanduser()


def _spare_path(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.partial")


@contextlib.contextmanager
def replacing(*targets: Path) -> Iterator[list[BinaryIO]]:
    """A new file for each target. If the block succeeds all take their places, or else none."""
    places = [target.resolve() for target in targets]  # through a link, not over it
    partials = [_spare_path(place) for place in places]
    try:
        with contextlib.ExitStack() as stack:
            files: list[BinaryIO] = [stack.enter_context(path.open("xb")) for path in partials]
            yield files
            for file in files:
                file.flush()
                os.fsync(file.fileno())
        _move_all(partials, places)
    finally:
        for partial in partials:
            partial.unlink(missing_ok=True)


def _move_all(sources: list[Path], places: list[Path]) -> None:
    """Each move but the last is undone if a later one fails."""
    if len(sources) == 1:
        os.replace(sources[0], places[0])
        return
    place, backup = places[0], _spare_path(places[0])
    try:
        if place.exists():
            shutil.copy2(place, backup)
        os.replace(sources[0], place)
        _move_all(sources[1:], places[1:])
    except BaseException:
        is_half_done = not sources[0].exists() and sources[-1].exists()
        if is_half_done and backup.exists():
            shutil.move(backup, place)
        elif is_half_done:
            place.unlink()
        raise
    finally:
        backup.unlink(missing_ok=True)
