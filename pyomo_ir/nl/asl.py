"""The second evaluator: the AMPL solver library (ASL), through PyNumero's interface to it."""

import ctypes
import os
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_ir.arrays import Indices, Vector
from pyomo_ir.nl import opcodes as op
from pyomo_ir.nl.evaluator import NumpyEvaluator
from pyomo_ir.nl.library import find_function
from pyomo_ir.nl.model import NLModel
from pyomo_ir.problem.pattern import Pattern, sum_by

# ASL keeps global state, even between separate problems.
_LOCK = threading.RLock()

# Those of the others that it knows, ASL 20231111 crashes on or differentiates wrongly.
_SAFE = bytes(
    [*range(op.ADD, op.EXCESS + 1), *range(op.FLOOR, op.SUM + 1), *range(op.CALL, op.KERNEL)]
)
_SAME_SLOPES = 1e-6  # relative to the largest


def suits(model: NLModel) -> bool:
    """Whether ASL is there, and the model has none of the forms that it can get wrong."""
    header, codes = model.header, model.tape.codes.tobytes()
    plain = not (header.defined or op.IF in codes or codes.translate(None, _SAFE))
    return plain and header.variables > 0 and _has_one_objective(model) and bool(_interface())


class AslEvaluator:
    def __init__(self, model: NLModel) -> None:
        self._model, self._unchecked = model, model.header.defined > 0
        if model.header.functions:  # ASL ends the process over a missing one or a wrong call
            for name in model.tape.externals.names:
                find_function(name, model.tape.externals.libraries)
            self._embedded = NumpyEvaluator(model.tape)
        self._sign = -1.0 if model.maximize else 1.0  # PyNumero negates a maximised objective
        n, m = model.header.variables, model.header.rows
        with _LOCK:
            self._asl = asl = _load(model)
            self._checked_hessian = _checked_hessian(asl.libname)
            self.jacobian_pattern, self._jacobian_slots = _pattern(
                (m, n), asl.get_nnz_jac_g(), asl.struct_jac_g
            )
            self.hessian_pattern, self._hessian_slots = _pattern(
                (n, n), asl.get_nnz_hessian_lag(), asl.struct_hes_lag
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return AslEvaluator, (self._model,)

    def __del__(self) -> None:
        with _LOCK:
            self._asl = None

    def values(self, x: Vector) -> tuple[float, Vector]:
        x = np.array(x, float)
        objective, rows = np.nan, np.full(self._model.header.rows, np.nan)
        with _LOCK:
            complete = _succeeds(self._asl.eval_g, x, rows)
            with suppress(ArithmeticError):
                objective = self._sign * self._asl.eval_f(x)
        if not complete:
            rows = self._embedded.values(x)[1]
        return objective, rows

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        x = np.array(x, float)
        gradient, entries = np.empty(len(x)), np.full(len(self._jacobian_slots), np.nan)
        with _LOCK:
            if not _succeeds(self._asl.eval_deriv_f, x, gradient):
                gradient[:] = np.nan
            _succeeds(self._asl.eval_jac_g, x, entries)
        gradient *= self._sign
        entries = sum_by(self._jacobian_slots, entries, self.jacobian_pattern.size)
        if self._unchecked:
            self._unchecked = False
            self._check(x, gradient, entries)
        return gradient, entries

    def hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        x, weights = np.array(x, float), np.array(row_weights, float)
        if weights.shape != (self._model.header.rows,):
            raise ValueError(f"Expected a weight for each row, not {weights.size} of them.")
        entries = np.empty(len(self._hessian_slots))
        with _LOCK:
            if not self._fill_hessian(x, objective_weight, weights, entries):
                entries[:] = np.nan
        return sum_by(self._hessian_slots, entries, self.hessian_pattern.size)

    def failed_operation(self, x: Vector, row: int | None) -> str | None:
        return self._embedded.failed_operation(x, row)

    def _check(self, x: Vector, gradient: Vector, entries: Vector) -> None:
        """ASL has wrong first derivatives for some sums and products of defined variables."""
        other_gradient, other_entries = self._embedded.derivatives(x)
        other = self._embedded.jacobian_pattern.matrix(other_entries)
        errors = np.append(
            (self.jacobian_pattern.matrix(entries) - other).data, gradient - other_gradient
        )
        largest = np.abs(np.append(other_entries, other_gradient)).max(initial=1.0)
        if (np.abs(errors) > _SAME_SLOPES * largest).any():
            warnings.warn(
                "The AMPL solver library has wrong derivatives for this model's named expressions, "
                "so the answer may be wrong. Leave out the option evaluator=asl.",
                stacklevel=1,
            )

    def _fill_hessian(self, x: Vector, weight: float, weights: Vector, entries: Vector) -> bool:
        asl = self._asl
        # ASL takes the Hessian at the last point where it evaluated everything.
        if not (_succeeds(asl.eval_f, x) and _succeeds(asl.eval_g, x, np.empty(len(weights)))):
            return False
        if self._checked_hessian:
            return self._checked_hessian(weight, weights, entries)
        if not all(np.isfinite(part).all() for part in self.derivatives(x)):
            return False
        asl.eval_hes_lag(x, weights, entries, self._sign * weight)
        return True

    @cached_property
    def _embedded(self) -> NumpyEvaluator:
        """ASL stops at the first row that fails, and does not say why. This one tells."""
        return NumpyEvaluator(self._model.tape)


def _succeeds(call: Callable[..., Any], *arguments: Any) -> bool:
    try:
        call(*arguments)
    except ArithmeticError:  # PyNumeroEvaluationError
        return False
    return True


def _checked_hessian(library: str) -> Callable[[float, Vector, Vector], bool] | None:
    """ASL's own Hessian routine for the problem just loaded, if this build exposes it.

    It reports an undefined second derivative, where the one that PyNumero calls ends the process.
    """
    functions = ctypes.CDLL(library)
    try:
        current, hessian = functions.get_cur_ASL, functions.sphese_ASL
    except AttributeError:
        return None
    pointer = ctypes.c_void_p
    current.restype, hessian.restype = pointer, None
    hessian.argtypes = [pointer, pointer, pointer, ctypes.c_int, pointer, pointer, pointer]
    problem = current()

    def fill(weight: float, weights: Vector, entries: Vector) -> bool:
        factor, error = ctypes.c_double(weight), ctypes.c_int64(0)
        arguments = ctypes.byref(factor), weights.ctypes.data, ctypes.byref(error)
        hessian(problem, None, entries.ctypes.data, -1, *arguments)
        return not error.value

    return fill


def _pattern(
    shape: tuple[int, int], size: int, fill: Callable[..., None]
) -> tuple[Pattern, Indices]:
    rows, columns = np.zeros(size, np.intc), np.zeros(size, np.intc)
    fill(rows, columns)
    return Pattern.merged(shape, rows.astype(np.intp) - 1, columns.astype(np.intp) - 1)


def _interface() -> Any:
    from pyomo.contrib.pynumero.asl import AmplInterface

    return AmplInterface if AmplInterface.available() else None


def _load(model: NLModel) -> Any:
    if not (interface := _interface()):
        raise RuntimeError(
            "The option evaluator=asl needs PyNumero's library pynumero_ASL, which was not found. "
            "Build it with `pyomo build-extensions`, or leave the option out."
        )
    inherited = os.environ.get("AMPLFUNC")
    with tempfile.TemporaryDirectory(prefix="pyomo_ir_") as folder:
        file = Path(folder, "problem.nl")
        file.write_bytes(_acceptable(model))
        try:
            # PyNumero takes it out of the environment.
            os.environ["AMPLFUNC"] = "\n".join(model.tape.externals.libraries)
            return interface(str(file))
        finally:
            os.environ.pop("AMPLFUNC", None)
            if inherited is not None:
                os.environ["AMPLFUNC"] = inherited


def _has_one_objective(model: NLModel) -> bool:
    return model.header.objectives <= 1 and model.objective == 0


def _acceptable(model: NLModel) -> bytes:
    """The file in a form on which PyNumero does not abort: one objective, and nothing discrete."""
    header = model.header
    if model.complementarities or header.logical_rows:
        raise ValueError(model.refusal())
    if not header.variables or not _has_one_objective(model):
        raise ValueError("The asl evaluator needs a variable, and has no choice of objectives.")
    if unsafe := model.tape.codes.tobytes().translate(None, _SAFE):
        raise ValueError(f"The asl evaluator does not take the operator o{unsafe[0]}; numpy does.")
    head, body = model.source[: header.size], model.source[header.size :]
    lines = [line.partition(b"#")[0].split() for line in head.lstrip(b"\xef\xbb\xbf").split(b"\n")]
    lines[3], lines[5][0], lines[6] = [b"0"] * 2, b"0", [b"0"] * 5  # networks and integers
    if not header.objectives:
        lines[1][2] = b"1"
        body += b"O" + bytes(8) + b"n" + bytes(8) if header.binary else b"O0 0\nn0\n"
    return b"\n".join(b" ".join(line) for line in lines) + body
