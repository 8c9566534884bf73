"""Covariate formulas. Formulaic evaluates Python, so each expression is first held to plain arithmetic."""

import ast
import re
from typing import Any

from ..errors import ModelError

_STATEFUL = {"center", "scale", "poly", "bs", "cr"}  # these learn from the data
_FUNCTIONS = {"C", "I", "log", "log2", "log10", "exp", *_STATEFUL}
_NUMPY = {"log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "minimum", "maximum", "sin", "cos"}
_PLAIN = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword, ast.Load, ast.List, ast.cmpop)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_LONGEST = 2000


def is_formula(text: str) -> bool:
    return any(sign in text for sign in "+*:(~^`/{")


def learns(covariates: str | tuple[str, ...]) -> bool:
    """Whether its meaning depends on the data that it first meets."""
    return isinstance(covariates, str) and any(f"{name}(" in covariates for name in _STATEFUL)


def is_category(text: str, column: str) -> bool:
    return bool(re.search(rf"\bC\(\s*`?{re.escape(column)}`?\s*[,)]", text))


def parsed(text: str) -> tuple[Any, tuple[str, ...]]:
    """The checked formula, and the columns it reads."""
    import formulaic

    # Each * or power multiplies the number of terms, and formulaic would spell them all out.
    outer = re.sub(r"\w\([^()]*\)|`[^`]*`", "x", text)
    if (
        len(text) > _LONGEST
        or outer.count("*") > 8
        or re.search(r"(\*\*|\^)(?!\s*[123]\b(?!\s*(\*\*|\^)))", outer)
    ):
        raise ModelError("The covariate formula is too large. Build such columns yourself, and list them.")
    try:
        formula: Any = formulaic.Formula(text.strip().removeprefix("~"))
        terms = list(formula)
    except Exception as error:  # formulaic raises many kinds for bad text
        reason = str(error).splitlines()[0] if "~" not in text[1:] else "it must have no left-hand side"
        raise ModelError(
            f"Cannot read the formula {text!r}: {reason}. Write it as in 'load + C(site)', with backticks "
            "round a name such as `Load (kg)`."
        ) from None
    if "1" not in formula:
        raise ModelError(f"The formula {text!r} removes the intercept, which is the baseline. Leave it in.")
    return formula, tuple(dict.fromkeys(name for term in terms for name in columns_read(term)))


def columns_read(term: Any) -> list[str]:
    columns: list[str] = []
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            columns += _columns_of(factor.expr)
    return columns


def _columns_of(expression: str) -> list[str]:
    quoted = re.findall(r"`([^`]*)`", expression)
    refusal = ModelError(
        f"{expression!r} is not allowed in a formula. Put a name such as `Load (kg)` in backticks. It may "
        "hold columns, numbers, arithmetic on columns and these functions: "
        f"{', '.join(sorted(_FUNCTIONS) + [f'np.{name}' for name in sorted(_NUMPY)])}."
    )
    if quoted and re.search("['\"#\\\\]", expression):
        raise refusal
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", "_quoted_", expression), mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        raise refusal from None

    def columns(node: ast.AST) -> list[str]:
        if isinstance(node, ast.Call):
            known = _FUNCTIONS | {f"np.{name}" for name in _NUMPY}
            sizes = [
                n.value for n in ast.walk(node) if isinstance(n, ast.Constant) and isinstance(n.value, int)
            ]
            if ast.unparse(node.func) not in known or (
                ast.unparse(node.func) in _STATEFUL and max(sizes, default=0) > 50
            ):
                raise refusal
            return [name for argument in [*node.args, *node.keywords] for name in columns(argument)]
        if isinstance(node, ast.Name | ast.Constant):
            return [node.id] if isinstance(node, ast.Name) else []
        found = [name for child in ast.iter_child_nodes(node) for name in columns(child)]
        # Arithmetic on constants alone could build a huge number or string.
        if not isinstance(node, _PLAIN + _OPERATORS) or (isinstance(node, ast.BinOp) and not found):
            raise refusal
        return found

    return [name for name in columns(tree) if name != "_quoted_"] + quoted
