"""The value and the first two derivatives of each nonlinear operation, on whole arrays."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_ir.nl import opcodes as op

Formula = Callable[..., Any]


def _nothing(*_: Any) -> tuple[()]:
    return ()


@dataclass(frozen=True)
class Rule:
    """`value` takes the operands; `slopes` and `curvatures` take the value and then the operands.

    They give one result for each of `active` and of `pairs`, the derivatives that are not
    identically zero. A result may be a plain number.
    """

    spelling: str  # a function's name, or a format with a place for each operand
    value: Formula
    active: Sequence[int] = ()
    slopes: Formula = _nothing
    pairs: Sequence[tuple[int, int]] = ()
    curvatures: Formula = _nothing
    selects: bool = False  # an operand with slope zero is not used, so it may be undefined
    key: tuple[int, int] = (0, 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return rule_for, self.key  # formulas do not pickle

    def spell(self, operands: Sequence[float]) -> str:
        if "{}" not in self.spelling:
            return f"{self.spelling}({', '.join(f'{each:g}' for each in operands)})"
        return self.spelling.format(*(f"({x:g})" if x < 0 else f"{x:g}" for x in operands))


def _smooth(name: str, value: Formula, slope: Formula, curvature: Formula) -> Rule:
    return Rule(
        name, value, (0,), lambda v, x: (slope(v, x),), ((0, 0),), lambda v, x: (curvature(v, x),)
    )


def _logical(spelling: str, test: Formula) -> Rule:
    """A test on an undefined operand is itself undefined."""
    return Rule(spelling, lambda *xs: np.where(np.isnan(xs).any(axis=0), np.nan, test(*xs)))


def _monomial(factor: Any, x: Any, exponent: Any) -> Any:
    """factor * x**exponent, which is zero with the factor even where the power is infinite."""
    return factor * np.power(x, exponent * (factor != 0))


def _times_log(factor: Any, x: Any) -> Any:
    """factor * log(x), with its limit of zero where both are zero."""
    return factor * np.log(np.where((factor == 0) & (x == 0), 1.0, x))


def _power_curvatures(v: Any, x: Any, y: Any) -> tuple[Any, Any, Any]:
    lowered = np.power(x, y - 1)
    mixed = lowered + y * _times_log(lowered, x)
    return _monomial(y * (y - 1), x, y - 2), mixed, _times_log(_times_log(v, x), x)


def _atan2_curvatures(_: Any, y: Any, x: Any) -> tuple[Any, Any, Any]:
    scale = 1 / (x * x + y * y) ** 2
    return -2 * x * y * scale, (y * y - x * x) * scale, 2 * x * y * scale


def _signed_power_slopes(v: Any, x: Any, y: Any) -> tuple[Any, Any]:
    return _monomial(y, np.abs(x), y - 1), _times_log(v, np.abs(x))


def _signed_power_curvatures(v: Any, x: Any, y: Any) -> tuple[Any, Any, Any]:
    in_base, mixed, in_exponent = _power_curvatures(v, np.abs(x), y)
    return np.where(x < 0, -in_base, in_base), mixed, in_exponent


def _logistic(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


def _all_different(*operands: Any) -> Any:
    return np.diff(np.sort(operands, axis=0), axis=0).all(axis=0)


def _choose(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _to_places(rounding: Formula, x: Any, places: Any) -> Any:
    scale = np.power(10.0, np.trunc(places))
    return np.where(np.isfinite(x * scale), rounding(x * scale) / scale, x)


def _to_digits(x: Any, digits: Any) -> Any:
    leading = np.floor(np.log10(np.where(x == 0, 1.0, np.abs(x))))
    return _to_places(np.rint, x, digits - 1 - leading)


def _piecewise(*operands: Any) -> Any:
    """Operands: slope, breakpoint, slope, ..., slope, x. The function is zero at zero."""
    slopes, breaks, x = np.array(operands[:-1:2]), np.array(operands[1:-1:2]), operands[-1]
    beyond = np.maximum(x - breaks, 0) - np.maximum(-breaks, 0)
    return slopes[0] * x + (np.diff(slopes, axis=0) * beyond).sum(axis=0)


def _piecewise_slope(_: Any, *operands: Any) -> tuple[Any]:
    slopes, breaks, x = np.array(operands[:-1:2]), np.array(operands[1:-1:2]), operands[-1]
    return (slopes[0] + (np.diff(slopes, axis=0) * (x > breaks)).sum(axis=0),)


def _extreme(name: str, value: Formula, position: Formula, arity: int) -> Rule:
    return Rule(
        name,
        lambda *xs: value(xs, axis=0),
        range(arity),
        lambda _, *xs: position(xs, axis=0) == np.arange(arity)[:, None],
    )


_BOTH, _ALL_PAIRS = (0, 1), ((0, 0), (1, 0), (1, 1))
_LN10 = math.log(10)

_RULES = {
    op.MULTIPLY: Rule(
        "{} * {}", np.multiply, _BOTH, lambda v, x, y: (y, x), ((1, 0),), lambda v, x, y: (1.0,)
    ),
    op.DIVIDE: Rule(
        "{} / {}",
        np.divide,
        _BOTH,
        lambda v, x, y: (1 / y, -v / y),
        ((1, 0), (1, 1)),
        lambda v, x, y: (-1 / (y * y), 2 * v / (y * y)),
    ),
    op.POWER: Rule(
        "{} ** {}",
        np.power,
        _BOTH,
        lambda v, x, y: (_monomial(y, x, y - 1), _times_log(v, x)),
        _ALL_PAIRS,
        _power_curvatures,
    ),
    op.FIXED_EXPONENT: Rule(
        "{} ** {}",
        np.power,
        (0,),
        lambda v, x, y: (_monomial(y, x, y - 1),),
        ((0, 0),),
        lambda v, x, y: (_monomial(y * (y - 1), x, y - 2),),
    ),
    op.ATAN2: Rule(
        "atan2",
        np.arctan2,
        _BOTH,
        lambda v, y, x: (x / (x * x + y * y), -y / (x * x + y * y)),
        _ALL_PAIRS,
        _atan2_curvatures,
    ),
    op.SIGNED_POWER: Rule(
        "signpow",
        lambda x, y: np.copysign(np.power(np.abs(x), y), x),
        _BOTH,
        _signed_power_slopes,
        _ALL_PAIRS,
        _signed_power_curvatures,
    ),
    op.LOGISTIC: _smooth(
        "logistic",
        _logistic,
        lambda v, x: v * _logistic(-x),
        lambda v, x: v * _logistic(-x) * (1 - 2 * v),
    ),
    op.SQUARE: _smooth("{} ** 2", np.square, lambda v, x: x + x, lambda v, x: 2.0),
    op.SQRT: _smooth("sqrt", np.sqrt, lambda v, x: 0.5 / v, lambda v, x: -0.25 / (v * x)),
    op.EXP: _smooth("exp", np.exp, lambda v, x: v, lambda v, x: v),
    op.LOG: _smooth("log", np.log, lambda v, x: 1 / x, lambda v, x: -1 / (x * x)),
    op.LOG10: _smooth(
        "log10", np.log10, lambda v, x: 1 / (_LN10 * x), lambda v, x: -1 / (_LN10 * x * x)
    ),
    op.SIN: _smooth("sin", np.sin, lambda v, x: np.cos(x), lambda v, x: -v),
    op.COS: _smooth("cos", np.cos, lambda v, x: -np.sin(x), lambda v, x: -v),
    op.TAN: _smooth("tan", np.tan, lambda v, x: 1 + v * v, lambda v, x: 2 * v * (1 + v * v)),
    op.SINH: _smooth("sinh", np.sinh, lambda v, x: np.cosh(x), lambda v, x: v),
    op.COSH: _smooth("cosh", np.cosh, lambda v, x: np.sinh(x), lambda v, x: v),
    op.TANH: _smooth(
        "tanh", np.tanh, lambda v, x: 1 / np.cosh(x) ** 2, lambda v, x: -2 * v / np.cosh(x) ** 2
    ),
    op.ASIN: _smooth(
        "asin", np.arcsin, lambda v, x: (1 - x * x) ** -0.5, lambda v, x: x * (1 - x * x) ** -1.5
    ),
    op.ACOS: _smooth(
        "acos",
        np.arccos,
        lambda v, x: -((1 - x * x) ** -0.5),
        lambda v, x: -x * (1 - x * x) ** -1.5,
    ),
    op.ATAN: _smooth(
        "atan", np.arctan, lambda v, x: 1 / (1 + x * x), lambda v, x: -2 * x / (1 + x * x) ** 2
    ),
    op.ASINH: _smooth(
        "asinh", np.arcsinh, lambda v, x: 1 / np.hypot(1, x), lambda v, x: -x / np.hypot(1, x) ** 3
    ),
    op.ACOSH: _smooth(
        "acosh", np.arccosh, lambda v, x: (x * x - 1) ** -0.5, lambda v, x: -x * (x * x - 1) ** -1.5
    ),
    op.ATANH: _smooth(
        "atanh", np.arctanh, lambda v, x: 1 / (1 - x * x), lambda v, x: 2 * x / (1 - x * x) ** 2
    ),
    # At the kink the slope is the one to the right, as in the AMPL solver library.
    op.ABS: Rule("abs", np.abs, (0,), lambda v, x: (np.where(x < 0, -1.0, 1.0),)),
    op.REMAINDER: Rule("{} mod {}", np.fmod, _BOTH, lambda v, x, y: (1.0, np.rint((v - x) / y))),
    op.EXCESS: Rule(
        "{} less {}",
        lambda x, y: np.maximum(x - y, 0),
        _BOTH,
        lambda v, x, y: (1.0 * (x >= y), -1.0 * (x >= y)),
    ),
    op.IF: Rule("if", _choose, (1, 2), lambda v, c, x, y: (c != 0, c == 0), selects=True),
    op.IMPLIES: Rule("if", _choose),
    op.FLOOR: Rule("floor", np.floor),
    op.CEIL: Rule("ceil", np.ceil),
    op.QUOTIENT: Rule("{} div {}", lambda x, y: np.trunc(x / y)),
    op.ROUND: Rule("round", lambda x, places: _to_places(np.rint, x, places)),
    op.TRUNCATE: Rule("trunc", lambda x, places: _to_places(np.trunc, x, places)),
    op.PRECISION: Rule("precision", _to_digits),
    op.LESS: _logical("{} < {}", np.less),
    op.AT_MOST: _logical("{} <= {}", np.less_equal),
    op.EQUAL: _logical("{} == {}", np.equal),
    op.AT_LEAST: _logical("{} >= {}", np.greater_equal),
    op.GREATER: _logical("{} > {}", np.greater),
    op.UNEQUAL: _logical("{} != {}", np.not_equal),
    op.NOT: _logical("not", np.logical_not),
    op.IFF: _logical("iff", lambda x, y: (x != 0) == (y != 0)),
    # The first operand may guard the second, as in `x > 0 and log(x) < 1`.
    op.AND: Rule("and", lambda x, y: _choose(x, _choose(y, 1.0, 0.0), 0.0)),
    op.OR: Rule("or", lambda x, y: _choose(x, 1.0, _choose(y, 1.0, 0.0))),
    op.ALL: Rule("forall", lambda *xs: np.prod(np.sign(np.abs(xs)), axis=0)),
    op.ANY: Rule("exists", lambda *xs: np.max(np.sign(np.abs(xs)), axis=0)),
    op.COUNT: _logical("count", lambda *xs: np.count_nonzero(xs, axis=0)),
    op.NUMBER_OF: _logical("numberof", lambda *xs: np.equal(xs, xs[0]).sum(axis=0) - 1),
    op.ALL_DIFFERENT: _logical("alldiff", _all_different),
    op.SOME_SAME: _logical("not alldiff", lambda *xs: ~_all_different(*xs)),
}
_RULES |= {code: _RULES[comparison] for code, comparison in op.COUNT_TESTS.items()}
_RULES[op.FIXED_BASE] = _RULES[op.POWER]
_RULES = {code: replace(rule, key=(code, 0)) for code, rule in _RULES.items()}


def rule_for(code: int, arity: int) -> Rule:
    if code in _RULES:
        return _RULES[code]
    if code == op.PIECEWISE:
        rule = Rule("piecewise", _piecewise, (arity - 1,), _piecewise_slope)
    elif code == op.MIN:
        rule = _extreme("min", np.min, np.argmin, arity)
    else:
        rule = _extreme("max", np.max, np.argmax, arity)
    return replace(rule, selects=code != op.PIECEWISE, key=(code, arity))
