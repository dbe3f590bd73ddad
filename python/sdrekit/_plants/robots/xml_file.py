"""The elements of an XML file as people save it, with errors that name their place."""

from __future__ import annotations

import codecs
import contextlib
import dataclasses
import itertools
import math
import re
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

MAX_BYTES, MAX_ELEMENTS, MAX_DEPTH = 4_000_000, 50_000, 50

# A mark of UTF-32 can begin with one of UTF-16, so it comes first.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_DECLARED_ENCODING = re.compile(rb"<\?xml[^<>]{0,200}?encoding\s*=\s*[\"']([\w.-]+)")
# ROS accepts "--" in a comment, and text before the declaration. Expat does not.
_IGNORED = re.compile(r"<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)", re.DOTALL)
_GROUPED_DIGITS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_RUN_XACRO = "which is Xacro. Expand the file first, with `xacro robot.xacro > robot.urdf`"


@dataclasses.dataclass(eq=False)
class Element:
    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    owner: str
    """The nearest element with a name around it, as an error shows that."""
    children: list[Element] = dataclasses.field(default_factory=list)

    @property
    def label(self) -> str:
        name = self.attributes.get("name")
        return f"<{self.tag}>{self.owner}" if name is None else f'<{self.tag} name="{name:.80}">'

    def refuse(self, fault: str) -> NoReturn:
        raise ValueError(f"{self.file}, line {self.line}: {self.label} {fault}")

    def all(self, tag: str) -> list[Element]:
        return [child for child in self.children if child.tag == tag]

    def find(self, tag: str) -> Element | None:
        found = self.all(tag)
        if len(found) > 1:
            found[1].refuse(f"repeats that of line {found[0].line}")
        return found[0] if found else None

    def required(self, tag: str) -> Element:
        return self.find(tag) or self.refuse(f"has no <{tag}>")

    def optional(self, tag: str) -> Element:
        """One that is absent has no attributes, so each takes its default."""
        return self.find(tag) or Element(tag, {}, self.file, self.line, f" of {self.label}")

    def text(self, name: str) -> str:
        text = self.attributes.get(name, "").strip()
        if not text:
            self.refuse(f"needs a value for {name}")
        if "${" in text or "$(" in text:
            self.refuse(f'has {name}="{text:.80}", {_RUN_XACRO}')
        return text

    def numbers(
        self, name: str, count: int, default: list[float] | None = None, *, finite: bool = True
    ) -> list[float]:
        if default is not None and name not in self.attributes:
            return default
        text = self.text(name)
        words = [word.removesuffix(",") for word in text.split() if word != ","]
        if len(words) < count:
            words = text.split(",")
        shown = f'has {name}="{text:.80}"'
        if any(map(_GROUPED_DIGITS.fullmatch, words)):
            self.refuse(f"{shown}, whose comma may mark decimals or thousands. Use a point or none")
        values = [_number(word) for word in words]
        if len(values) != count or any(math.isnan(v) or (finite and math.isinf(v)) for v in values):
            wanted = "a finite number" if count == 1 else f"{count} finite numbers"
            self.refuse(f"{shown}, but needs {wanted}")
        return values

    def number(self, name: str, default: float | None = None, *, finite: bool = True) -> float:
        return self.numbers(name, 1, None if default is None else [default], finite=finite)[0]


def _number(word: str) -> float:
    """NaN if it is none."""
    try:
        return math.nan if "_" in word else float(word.replace("−", "-").replace(",", "."))
    except ValueError:
        return math.nan


def _decode(data: bytes) -> str:
    """The bytes decide, since an editor changes the encoding and leaves the declaration."""
    for encoding in _WIDE_ENCODINGS:
        if data.startswith(tuple(first.encode(encoding) for first in "\ufeff< \t\r\n")):
            return data.decode(encoding, "replace").lstrip("\ufeff")
    data = data.removeprefix(codecs.BOM_UTF8)
    declared = _DECLARED_ENCODING.search(data)
    candidates = ["utf-8", declared[1].decode()] if declared else ["utf-8"]
    for encoding in candidates:
        with contextlib.suppress(ValueError, LookupError):
            if "<" in (text := data.decode(encoding)):
                return text
    return data.decode("cp1252", "replace")


def read_elements(path: Path) -> Element:
    """The root. No other file is opened, and no entity is expanded."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    text = re.sub(r"\r\n?", "\n", _decode(data))
    text = _IGNORED.sub(lambda found: "\n" * found[0].count("\n"), text)
    parser, count = expat.ParserCreate("utf-8"), itertools.count(1)
    stack = [Element("", {}, str(path), 0, "")]

    def start(tag: str, attributes: dict[str, str]) -> None:
        parent = stack[-1]
        owner = f" of {parent.label}" if "name" in parent.attributes else parent.owner
        element = Element(tag, attributes, parent.file, parser.CurrentLineNumber, owner)
        if tag.startswith("xacro:"):
            element.refuse(f"is a directive, {_RUN_XACRO}")
        if len(stack) > MAX_DEPTH:
            element.refuse(f"is nested deeper than the limit of {MAX_DEPTH} elements")
        if next(count) > MAX_ELEMENTS:
            element.refuse(f"is past the limit of {MAX_ELEMENTS:,} elements")
        parent.children.append(element)
        stack.append(element)

    def refuse_doctype(*_: object) -> None:
        doctype = Element("!DOCTYPE", {}, str(path), parser.CurrentLineNumber, "")
        doctype.refuse("is not allowed, since its entities can hide content. Remove it")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        within = f" within {stack[-1].label}" if len(stack) > 1 else ""
        fault = f"the XML is not valid{within}: {expat.ErrorString(error.code)}"
        raise ValueError(f"{path}, line {error.lineno}: {fault}") from None
    return stack[0].children[0]
