"""SPICE's numbers, with their suffixes, and arithmetic on parameters."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Mapping
from typing import Any

_SUFFIXES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "mil": 25.4e-6, "m": 1e-3, "u": 1e-6, "\xb5": 1e-6}
_SUFFIXES |= {"\u03bc": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18, "": 1.0}
_UNSIGNED = rf"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)({'|'.join(_SUFFIXES)})[a-z\u03c9]*"  # the last letters are a unit
_NUMBER, _IN_A_FORMULA = re.compile(rf"([-+]?){_UNSIGNED}"), re.compile(rf"(?<![\w.]){_UNSIGNED}(?![\w.])")
_OPERATORS: dict[type, Any] = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_OPERATORS |= {ast.Div: operator.truediv, ast.Pow: math.pow, ast.USub: operator.neg, ast.UAdd: operator.pos}
_FUNCTIONS: dict[str, Any] = {"sqrt": math.sqrt, "exp": math.exp, "abs": abs, "min": min, "max": max}


def value_of(word: str, parameters: Mapping[str, str]) -> float:
    """Of a number such as 4.7k, or a formula such as {2*r}, in lower case. Raises ValueError for anything else."""
    if found := _NUMBER.fullmatch(word):
        return float(found[1] + found[2]) * _SUFFIXES[found[3]]
    formula = _IN_A_FORMULA.sub(lambda part: repr(value_of(part[0], {})), word.strip("{}' ")).replace("^", "**")
    try:
        return float(_evaluated(ast.parse(formula, mode="eval").body, parameters))
    except (SyntaxError, KeyError, AttributeError, ArithmeticError, TypeError, RecursionError) as error:
        raise ValueError(word) from error


def _evaluated(node: Any, parameters: Mapping[str, str]) -> Any:
    if isinstance(node, ast.Constant):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return value_of(parameters[node.id], parameters)
    if isinstance(node, ast.Call):
        return _FUNCTIONS[node.func.id](*(_evaluated(one, parameters) for one in node.args))  # type: ignore[attr-defined]
    operands = (node.operand,) if isinstance(node, ast.UnaryOp) else (node.left, node.right)
    return _OPERATORS[type(node.op)](*(_evaluated(one, parameters) for one in operands))
