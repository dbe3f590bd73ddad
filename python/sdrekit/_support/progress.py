"""A progress bar that appears only on a terminal, and only once the work proves long."""

import sys
import time
from typing import Any, Self

_DELAY_SECONDS = 0.5


class Progress:
    """Call it with the amount done so far."""

    def __init__(self, total: int | None, label: str, unit: str, enabled: bool = True) -> None:
        self._options: dict[str, Any] = {"total": total, "desc": label, "unit": unit}
        self._enabled = enabled
        self._start = time.monotonic()
        self._bar: Any = None

    def __call__(self, done: int) -> None:
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif self._enabled and time.monotonic() - self._start > _DELAY_SECONDS:
            self._enabled = sys.stderr is not None and sys.stderr.isatty()
            if self._enabled:
                from tqdm import tqdm

                self._bar = tqdm(initial=done, leave=False, **self._options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
