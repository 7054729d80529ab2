"""Text that stands for code, whatever its comments, docstrings and layout."""

import ast
import dis
import linecache
from collections.abc import Iterator
from types import CodeType
from typing import Any

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_IGNORED_FIELDS = ("ctx", "kind", "type_comment", "type_ignores")


def canonical(node: Any) -> str:
    """Like ``ast.dump``, less docstrings and the empty fields that each Python version adds."""
    if isinstance(node, list):
        return f"[{','.join(canonical(item) for item in node if not _is_inert(item))}]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = [
        f"{name}={canonical(value)}"
        for name, value in sorted(ast.iter_fields(node))
        if name not in _IGNORED_FIELDS and value is not None and value != []
    ]
    return f"{type(node).__name__}({','.join(fields)})"


def _is_inert(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def function_text(code: CodeType, namespace: dict[str, Any]) -> str:
    """From the source if there is one, which holds across Python versions; else from bytecode."""
    node = _source_of(code, namespace)
    if node is None:
        return "|".join(_bytecode(code))
    arguments = [*code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    return canonical(arguments) + canonical(node.body)


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def _source_of(code: CodeType, namespace: dict[str, Any]) -> Any:
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename, namespace)))
    except (SyntaxError, ValueError):
        return None
    found = [
        node
        for node in ast.walk(tree)
        if isinstance(node, _FUNCTIONS)
        and getattr(node, "name", "<lambda>") == code.co_name
        and min(n.lineno for n in (node, *getattr(node, "decorator_list", ())))
        == code.co_firstlineno
    ]
    if len(found) > 1:  # lambdas on one line: take the innermost that holds all the instructions
        spots = [(line, at) for line, _, at, end in code.co_positions() if line and at and end]
        found = [
            node
            for node in found
            if isinstance(body := node.body, ast.expr)
            and all(
                (body.lineno, body.col_offset) <= spot <= (body.end_lineno, body.end_col_offset)
                for spot in spots
            )
        ]
    return found[-1] if found else None


def _bytecode(code: CodeType) -> Iterator[str]:
    for part in nested(code):
        yield ascii(part.co_varnames)
        for step in dis.get_instructions(part):
            value = step.argval
            if step.opname != "NOP" and not isinstance(value, CodeType):
                text = sorted(map(ascii, value)) if isinstance(value, frozenset) else ascii(value)
                yield f"{step.opname} {text}"
