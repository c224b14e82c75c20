"""Numbers that are written with pi, as the bounds and the period of an angle are."""

import ast
import math
import operator
import re
from collections.abc import Callable

LONGEST = 80  # characters
OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def evaluate(text: str) -> float | None:
    """Of numbers, pi, + - * / and brackets, such as -pi/2 or 2pi. None for anything else."""

    def value(node: ast.expr) -> float:
        if isinstance(node, ast.BinOp):
            return OPERATORS[type(node.op)](value(node.left), value(node.right))
        if isinstance(node, ast.UnaryOp):
            return OPERATORS[type(node.op)](value(node.operand))
        return math.pi if ast.unparse(node) == "pi" else float(ast.unparse(node))

    text = re.sub(r"(?<=[\d.)])\s*pi", "*pi", text.strip().lower())
    if len(text) > LONGEST or not re.fullmatch(r"([-+*/().\d\s]|(?<=[\d.])e|pi)+", text):
        return None
    try:
        result = value(ast.parse(text, mode="eval").body)
    except (SyntaxError, KeyError, ValueError, ArithmeticError):
        return None
    return result if math.isfinite(result) else None
