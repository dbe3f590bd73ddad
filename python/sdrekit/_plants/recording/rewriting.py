"""A function's code with its tests marked as regions, if its source can be found.

    if u > 5:                   def __block__():
        u = 5          ──▶          nonlocal u
                                    if u > 5:
                                        u = 5
                                __region__(__block__)

The variables of a block are then cells, which `branches.py` can put back and join. The new code
does what the old one does, and `StandIns` gives it the names that it calls.
"""

import __future__

import ast
import copy
import functools
import linecache
import warnings
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType
from typing import Any

from .bytecode import nested_codes

_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef)
# These would mean something else in a function of their own, or bind names in other ways.
_IMMOVABLE = (
    *(ast.Return, ast.Yield, ast.YieldFrom, ast.Await, ast.NamedExpr, ast.Global, ast.Nonlocal),
    *(ast.Import, ast.ImportFrom, ast.Try, ast.TryStar, ast.Match),
    *(ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef),
)
_SEE_THE_SCOPE = {"locals", "vars", "dir", "eval", "exec", "UnboundLocalError"}
_ORDERS = {ast.Gt: (1, True), ast.GtE: (1, False), ast.Lt: (-1, True), ast.LtE: (-1, False)}


def rewritten(function: FunctionType) -> CodeType:
    """The function's own code if it has no source, or if that has changed since it was run."""
    code = function.__code__
    return _rewrite(code, "".join(linecache.getlines(code.co_filename, function.__globals__)))


def _compile(statements: list[ast.stmt], like: CodeType) -> list[CodeType]:
    flags = like.co_flags & __future__.annotations.compiler_flag
    with warnings.catch_warnings(action="ignore"):  # they were given when it was first compiled
        module = compile(ast.Module(statements, []), like.co_filename, "exec", flags, True)
    return nested_codes(module)


@functools.lru_cache(8)
def _parse(source: str) -> list[ast.stmt]:
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(source).body


def _lines(node: ast.stmt) -> range:
    first = min(part.lineno for part in (node, *vars(node).get("decorator_list", ())))
    return range(first, (node.end_lineno or first) + 1)


def _label(code: CodeType) -> tuple[Any, ...]:
    arguments = code.co_varnames[: code.co_argcount]
    return code.co_name, code.co_firstlineno, arguments, code.co_freevars


@functools.lru_cache(256)
def _rewrite(code: CodeType, source: str) -> CodeType:
    try:
        module = _parse(source)
        own = [node for node in module if code.co_firstlineno in _lines(node)]
        # A file's imports change its code for calls, but a notebook compiles each statement alone.
        imports: list[ast.stmt] = [v for v in module if isinstance(v, ast.Import | ast.ImportFrom)]
        if not any(code in _compile(part, code) for part in (imports + own, own, module)):
            return code
        codes = _compile([_Rewriter().visit(copy.deepcopy(node)) for node in own], code)
    except (SyntaxError, ValueError, RecursionError):
        return code
    found = [other for other in codes if _label(other) == _label(code)]
    return found[0] if len(found) == 1 else code


def _own_nodes(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """These and their parts, less the insides of functions and the targets of comprehensions."""
    for node in nodes:
        yield node
        if isinstance(node, ast.comprehension):
            yield from _own_nodes([node.iter, *node.ifs])
        elif not isinstance(node, _SCOPES):
            yield from _own_nodes(ast.iter_child_nodes(node))


def _jumps(nodes: Iterable[ast.AST]) -> set[type]:
    """`Break` and `Continue`, where they belong to a loop around these nodes."""
    found: set[type] = set()
    for node in nodes:
        found |= {type(node)} & {ast.Break, ast.Continue}
        is_loop = isinstance(node, ast.For | ast.While)
        found |= _jumps(vars(node)["orelse"] if is_loop else ast.iter_child_nodes(node))
    return found


def _template(text: str, like: ast.AST) -> list[Any]:
    """New statements, on the line of an old one."""
    module = ast.parse(text)
    for node in ast.walk(module):
        ast.copy_location(node, like)
    return module.body


def _is_movable(nodes: Iterable[ast.AST]) -> bool:
    return not any(isinstance(node, _IMMOVABLE) for node in _own_nodes(nodes))


def _stepping(loop: ast.While) -> str:
    """For a loop such as `while angle > pi: angle -= 2 * pi`, an `if` that does it at once."""
    match loop:
        case ast.While(ast.Compare(target, [order], [limit]), [statement], []):
            name = ast.unparse(target)
        case _:
            return ""
    match statement:
        case ast.AugAssign(stored, sign, step):
            read: ast.expr = stored
        case ast.Assign([stored], ast.BinOp(read, sign, step)):
            pass
        case _:
            return ""
    if (
        type(order) not in _ORDERS
        or not isinstance(sign, ast.Add | ast.Sub)
        or not isinstance(target, ast.Name | ast.Subscript)
        or {ast.unparse(stored), ast.unparse(read)} != {name}
        or any(isinstance(node, ast.Call | ast.NamedExpr) for node in ast.walk(loop))
    ):
        return ""
    change = f"{'-' * isinstance(sign, ast.Sub)}({ast.unparse(step)})"
    arguments = f"{name}, ({ast.unparse(limit)}), {change}, *{_ORDERS[type(order)]}"
    return f"if __can_step__({arguments}): {name} = __stepped__({arguments})"


class _Rewriter(ast.NodeTransformer):
    """For the body of one function, or with none for what lies around functions."""

    def __init__(self, function: ast.FunctionDef | ast.Lambda | None = None) -> None:
        self._function = function
        nodes = list(_own_nodes(ast.iter_child_nodes(function))) if function else []
        self._globals = {v for node in nodes if isinstance(node, ast.Global) for v in node.names}
        self._outer = {v for node in nodes if isinstance(node, ast.Nonlocal) for v in node.names}
        self.moved: set[str] = set()
        """The function's own variables that its blocks assign."""

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            return self._visit_function(node)
        if isinstance(node, ast.ClassDef):
            return _Rewriter().generic_visit(node)
        if isinstance(node, ast.AsyncFunctionDef):
            return node
        if self._function is None:
            return self.generic_visit(node)
        match node:
            case ast.If() | ast.While() | ast.For() | ast.Assert():
                return self._visit_statement(node)
            case ast.IfExp() | ast.BoolOp() | ast.UnaryOp(ast.Not()) | ast.Compare(_, [_, _, *_]):
                if _is_movable([node]):
                    call = _template("__region__(lambda: 0)", node)[0].value
                    call.args[0].body = self.generic_visit(node)
                    return call
            case ast.Subscript(_, index, ast.Load()) if not isinstance(index, ast.Constant):
                call = _template("__table__(0)", node)[0].value
                call.args, node.slice = [self.visit(node.value)], self.visit(index)
                node.value = call
                return node
            case ast.Call(ast.Name("super"), []):  # a block has no first argument
                first = (*self._function.args.posonlyargs, *self._function.args.args)[:1]
                if first:
                    return _template(f"super(__class__, {first[0].arg})", node)[0].value
            case ast.AnnAssign(value=ast.expr()):
                node.simple = 0  # which lets its name be nonlocal
        return self.generic_visit(node)

    def _visit_function(self, node: ast.FunctionDef | ast.Lambda) -> ast.AST:
        if any(isinstance(v, ast.Name) and v.id in _SEE_THE_SCOPE for v in ast.walk(node)):
            return node
        inner = _Rewriter(node)
        if isinstance(node, ast.Lambda):
            node.body = inner.visit(node.body)
            return node
        node.body = inner._visit_all(node.body)
        for name in sorted(inner.moved):  # `nonlocal` needs an assignment here
            node.body += _template(f"if False: {name} = None", node)
        if self._function is not None:  # it is made during the run, and gets no stand-in
            node.decorator_list.append(_template("__joining__", node)[0].value)
        return node

    def _visit_all(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        module = ast.Module(statements, [])
        self.generic_visit(module)
        return module.body

    def _visit_statement(self, node: ast.If | ast.While | ast.For | ast.Assert) -> Any:
        is_region = _is_movable([node]) and not _jumps([node])
        if isinstance(node, ast.For | ast.While):
            jumps = _jumps(node.body)
            is_region &= isinstance(node, ast.While) or ast.Break in jumps
            if jumps == {ast.Continue}:  # in a loop of one round, `continue` is `break`
                once = _template("for __once__ in [0]: break", node)[0]
                once.body[:0] = node.body
                node.body = [once]
        stored = {
            part.id
            for part in _own_nodes([node])
            if isinstance(part, ast.Name) and not isinstance(part.ctx, ast.Load)
        }
        shortcut = _stepping(node) if isinstance(node, ast.While) else ""
        statement: Any = self.generic_visit(node)
        if shortcut:
            statement = _template(shortcut, node)[0]
            statement.orelse = [node]
        if not is_region:
            return statement
        self.moved |= stored - self._globals - self._outer
        lines = [f"{'global' if v in self._globals else 'nonlocal'} {v}; " for v in sorted(stored)]
        block, call = _template(
            f"def __block__(): {''.join(lines)}pass\n__region__(__block__)", node
        )
        block.body.append(statement)
        return [block, call]
