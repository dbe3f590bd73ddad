"""The memory guard knows this machine."""

import psutil
import pytest

from sdrekit._support import memory


def test_the_limit_is_the_physical_memory_outside_a_container(monkeypatch):
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", ())
    limit = memory.installed_bytes.__wrapped__()
    assert limit == pytest.approx(psutil.virtual_memory().total, rel=0.01)
