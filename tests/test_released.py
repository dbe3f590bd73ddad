"""What was released stays: names, signatures, flags and the C++ example. It may only grow."""

import inspect
import json

import pytest

import sdrekit as sk
from sdrekit._settings.settings import Settings
from support import ROOT
from surface import describe_surface

RELEASES = [
    json.loads(path.read_text("utf-8"))
    for path in sorted((ROOT / "tests" / "saved").glob("surface*.json"))
]


def entries_of(kind):
    return [
        pytest.param(name, entry, id=f"{number}-{name}")
        for number, release in enumerate(RELEASES, 1)
        for name, entry in release[kind].items()
    ]


@pytest.fixture(scope="module")
def present():
    return describe_surface()


@pytest.mark.parametrize(("name", "old"), entries_of("calls"))
def test_every_call_still_binds(name, old, present):
    required = {parameter[0] for parameter in old if parameter[2] is None}  # may gain a default
    new = [[*p[:2], None] if p[0] in required else p for p in present["calls"][name]]
    by_position = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
    assert new[: len(by_position)] == by_position
    assert all(parameter in new for parameter in old)
    assert all(parameter in old or parameter[2] is not None for parameter in new)


@pytest.mark.parametrize(("name", "old"), entries_of("fields"))
def test_every_result_keeps_its_fields(name, old, present):
    new = present["fields"][name]
    assert set(old["names"]) <= set(new["names"])
    assert new["order"][: len(old["order"])] == old["order"]


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_stays(release, present):
    old, new = release["flags"], present["flags"]
    for name, flag in old.items():
        assert new[name]["form"] == flag["form"], name
        assert set(flag["choices"]) <= set(new[name]["choices"]), name
    commands = {name.rpartition(" ")[0] for name in old}
    added = [name for name in new.keys() - old.keys() if name.rpartition(" ")[0] in commands]
    assert not any(new[name]["form"][1] for name in added)


@pytest.mark.parametrize("release", RELEASES)
def test_cpp_example_is_the_released_one(release, present):
    """ctest builds it against the installed package."""
    assert release["cpp_example"].items() <= present["cpp_example"].items()


@pytest.mark.parametrize("function", [sk.Controller, sk.simulate])
def test_public_signatures_have_every_option_with_its_default(function):
    parameters = inspect.signature(function).parameters
    for option in Settings.options().values():
        assert parameters[option.name].default == option.default
