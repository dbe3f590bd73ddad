"""A unit of C: a law or an observer, with its own sizes and its own copy of the solver."""

import collections
import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from importlib import resources

Constants = Mapping[str, int | str]
_COMMENT = re.compile(r"(/\*.*?\*/)", re.S)
_DEFINITION = re.compile(
    r"(?:^/\*(?:(?!\*/).)*\*/\n)?^(static [^=(\[;]*?(\w+)(\(|\[| =))", re.M | re.S
)
_INTEGER_BYTES = 4


def read(file: str) -> str:
    return resources.files(__package__).joinpath("c", *file.split("/")).read_text("utf-8")


def _holds(condition: str, constants: Constants) -> bool | None:
    """For names that are joined by &&, each perhaps after a !. None if one is not a constant."""
    terms = [(term.lstrip("!"), term.startswith("!")) for term in condition.split(" && ")]
    if not all(name in constants for name, _ in terms):
        return None
    return all(bool(constants[name]) != is_negated for name, is_negated in terms)


def expand(file: str, constants: Constants, part: Callable[[str], str | None]) -> str:
    """The file with each `#if` of the constants decided, and its own includes in their places.

    `part` gives the text for an include, or None for that of its file.
    """
    lines: list[str] = []
    choices: list[bool | None] = []
    for line in read(file).splitlines(keepends=True):
        word, _, rest = line.strip().partition(" ")
        if word in ("#if", "#ifdef", "#ifndef"):
            choices.append(_holds(rest, constants) if word == "#if" else None)
        is_own = word.startswith(("#if", "#else", "#endif")) and choices[-1] is not None
        if word == "#else" and is_own:
            choices[-1] = not choices[-1]
        if word == "#endif":
            choices.pop()
        if is_own or False in choices:
            continue
        if word == "#include" and rest.startswith('"'):
            text = part(rest.strip('"'))
            line = (expand(rest.strip('"'), constants, part) if text is None else text) + "\n"
        lines.append(line)
    return "".join(lines)


def renamed(code: str, names: Mapping[str, str]) -> str:
    """Comments and the members of structs keep their words."""
    parts = _COMMENT.split(code)
    parts[::2] = (
        re.sub(r"(?<![\w.])(?<!->)\w+", lambda word: names.get(word[0], word[0]), part)
        for part in parts[::2]
    )
    return "".join(parts)


def _end_of_definition(code: str, start: int) -> int:
    depth = 0
    for mark in re.compile(r"[{;]|};?").finditer(code, start):
        depth += (mark[0] == "{") - mark[0].startswith("}")
        if depth == 0:
            return mark.end()
    return len(code)


def pruned(code: str) -> str:
    """Without the static functions, tables and constants that nothing uses."""
    pieces: list[tuple[str | None, str]] = []
    done = 0
    for head in _DEFINITION.finditer(code):
        end = _end_of_definition(code, head.start(1))
        name = head[2] + "(" * (head[3] == "(")  # a variable may have a function's name
        pieces += [(None, code[done : head.start()]), (name, code[head.start() : end])]
        done = end
    pieces.append((None, code[done:]))
    used: set[str | None] = {None}
    # C defines each name before its use, so one pass from the end finds them all.
    for name, text in reversed(pieces):
        if name in used:
            used.update(re.findall(r"(?<![\w.])(?<!->)\w+\(?", _COMMENT.sub("", text)))
    code = "".join(text for name, text in pieces if name in used)
    counts = collections.Counter(re.findall(r"\w+", _COMMENT.sub("", code)))
    code = re.sub(
        r"^#define (WORK_\w+) .*\n", lambda m: m[0] * (counts[m[1]] > 1), code, flags=re.M
    )
    return re.sub(r"\n{3,}", "\n\n", code)


def _define(name: str, value: int | str) -> str:
    """An int may have 16 bits, which is too few for work."""
    return f"#define {name} {f'INT32_C({value})' if name.startswith('WORK_') else value}\n"


def _value_of(formula: str, constants: Constants) -> int:
    """Of sums and products, with brackets."""
    formula = re.sub(r"[A-Z_]+", lambda name: str(constants[name[0]]), formula)
    while "(" in formula:
        formula = re.sub(r"\(([^()]*)\)", lambda inner: str(_value_of(inner[1], {})), formula)
    return sum(math.prod(map(int, term.split("*"))) for term in formula.split("+"))


def count_bytes(declarations: str, real_bytes: int) -> int:
    """The size of the last struct, where an int has four bytes."""
    sizes = {"sdre_real": real_bytes, "int": _INTEGER_BYTES, "int32_t": 4, "uint8_t": 1}
    total = 0
    code = _COMMENT.sub("", declarations)
    for body, name in re.findall(r"typedef struct {(.*?)} (\w+);", code, re.S):
        total = 0
        for kind, members in re.findall(r"(\w+) ([^;]+);", body):
            lengths = (re.search(r"\[(\d+)\]", member) for member in members.split(","))
            count = sum(int(length[1]) if length else 1 for length in lengths)
            total += -total % min(sizes[kind], real_bytes) + count * sizes[kind]
        sizes[name] = total = total + -total % real_bytes
    return total


@dataclasses.dataclass(frozen=True)
class Unit:
    """`file` first includes its types, which go to the header, and later `model.h`."""

    file: str
    constants: Constants
    model: str
    """The tables and functions that are written for it."""
    role: str = ""
    """Any unit but the law has one, which ends each of its names."""

    def write(self) -> tuple[str, str]:
        """Its part of the header, and its part of the source."""
        types_file = re.findall(r'#include "(.*)"', read(self.file))[0]
        types = expand(types_file, self.constants, lambda _: None)
        public = {name: self._public(name) for name in re.findall(r"^} (\w+);", types, re.M)}
        aliases = "".join(f"typedef {long} {short};\n" for short, long in public.items())
        parts = {types_file: aliases, "model.h": self.model}
        title = f"/* ==== The {self.role or 'controller'} ==== */\n\n"
        defines = "".join(map(_define, self.constants, self.constants.values()))
        code = f"{title}{defines}\n{expand(self.file, self.constants, parts.get)}"
        return self._declare(types, public), self._with_role(code) if self.role else code

    def _public(self, name: str) -> str:
        if self.role:
            return f"sdre_{self.role}_{name}"
        return "sdre_controller" if name == "context" else f"sdre_{name}"

    def _declare(self, types: str, public: Mapping[str, str]) -> str:
        def laid_out(struct: re.Match[str]) -> str:
            body = re.sub(r"^ *(?=[^\n])", "  ", struct[1].strip("\n"), flags=re.M)
            parts = _COMMENT.split(re.sub(r"^  \*", "   *", body, flags=re.M))
            parts[::2] = (
                re.sub(r"\[(.*?)\]", lambda size: f"[{_value_of(size[1], self.constants)}]", part)
                for part in parts[::2]
            )
            return "typedef struct {\n" + "".join(parts) + "\n}"

        types = re.sub(r"typedef struct {(.*?)^}", laid_out, types, flags=re.S | re.M)
        return renamed(types, {**public, "real": "sdre_real"})

    def _with_role(self, code: str) -> str:
        names = {head[2] for head in _DEFINITION.finditer(code)}
        names.update(re.findall(r"^#define (\w+)", code, re.M))
        names.update(re.findall(r"^(?:}|typedef \w+) (\w+);", code, re.M))
        for members in re.findall(r"^enum {(.*?)}", code, re.M | re.S):
            names.update(re.findall(r"\w+", members))
        ending = f"_of_{self.role}"
        return renamed(code, {n: n + (ending.upper() if n.isupper() else ending) for n in names})
