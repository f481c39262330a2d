"""The second evaluator: the AMPL solver library (ASL), through PyNumero's interface to it."""

import ctypes
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_ir.arrays import Indices, Vector
from pyomo_ir.nl.evaluator import NumpyEvaluator
from pyomo_ir.nl.model import NLModel
from pyomo_ir.problem.pattern import Pattern, sum_by

# ASL keeps global state, even between separate problems.
_LOCK = threading.RLock()

# ASL ends the process when it cannot find a function, so another process tries the file first.
_TRIAL = """
import ctypes, os, sys
library, file, functions = sys.argv[1:]
ctypes.CDLL(library).EXTERNAL_AmplInterface_new_file(os.fsencode(file), os.fsencode(functions))
"""


class AslEvaluator:
    """`libraries` hold the external functions; those named in AMPLFUNC are loaded too."""

    def __init__(self, model: NLModel, libraries: Sequence[str] = ()) -> None:
        self._model, self._libraries = model, tuple(libraries)
        self._sign = -1.0 if model.maximize else 1.0  # PyNumero negates a maximised objective
        n, m = model.header.variables, model.header.rows
        with _LOCK:
            self._asl = asl = _load(model, self._libraries)
            self._checked_hessian = _checked_hessian(asl.libname)
            self.jacobian_pattern, self._jacobian_slots = _pattern(
                (m, n), asl.get_nnz_jac_g(), asl.struct_jac_g
            )
            self.hessian_pattern, self._hessian_slots = _pattern(
                (n, n), asl.get_nnz_hessian_lag(), asl.struct_hes_lag
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return AslEvaluator, (self._model, self._libraries)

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
        if not complete and self._embedded:
            rows = self._embedded.values(x)[1]
        return objective, rows

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        x = np.array(x, float)
        gradient, entries = np.empty(len(x)), np.full(len(self._jacobian_slots), np.nan)
        with _LOCK:
            if not _succeeds(self._asl.eval_deriv_f, x, gradient):
                gradient[:] = np.nan
            _succeeds(self._asl.eval_jac_g, x, entries)
        size = self.jacobian_pattern.size
        return self._sign * gradient, sum_by(self._jacobian_slots, entries, size)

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
        return self._embedded.failed_operation(x, row) if self._embedded else None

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
    def _embedded(self) -> NumpyEvaluator | None:
        """ASL stops at the first row that fails, and does not say why. This one tells."""
        return None if self._model.functions else NumpyEvaluator(self._model.tape)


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


def _load(model: NLModel, libraries: Sequence[str]) -> Any:
    from pyomo.contrib.pynumero.asl import AmplInterface

    if not AmplInterface.available():
        reason = f"The external function {model.functions[0]!r}" if model.functions else None
        raise RuntimeError(
            f"{reason or 'The option evaluator=asl'} needs PyNumero's library pynumero_ASL, which "
            "was not found. Build it with `pyomo build-extensions`, or put its folder on "
            "LD_LIBRARY_PATH."
        )
    inherited = os.environ.get("AMPLFUNC")
    named = [*map(str, libraries), *(inherited or "").splitlines()]
    functions = "\n".join(dict.fromkeys(filter(None, named))) if model.functions else ""
    with tempfile.TemporaryDirectory(prefix="pyomo_ir_") as folder:
        file = Path(folder, "problem.nl")
        file.write_bytes(_acceptable(model))
        if model.functions:
            _try_elsewhere(AmplInterface.libname, str(file), functions)
        try:
            os.environ["AMPLFUNC"] = functions  # PyNumero takes it out of the environment
            return AmplInterface(str(file))
        finally:
            os.environ.pop("AMPLFUNC", None)
            if inherited is not None:
                os.environ["AMPLFUNC"] = inherited


def _try_elsewhere(library: str, file: str, functions: str) -> None:
    command = [sys.executable, "-I", "-S", "-c", _TRIAL, library, file, functions]
    environment = {name: value for name, value in os.environ.items() if name != "AMPLFUNC"}
    trial = subprocess.run(
        command, capture_output=True, text=True, errors="replace", env=environment
    )
    if trial.returncode:
        raise ValueError(
            f"The external functions cannot be loaded from {functions.splitlines() or 'AMPLFUNC'}: "
            + " ".join((trial.stderr + trial.stdout).split())
        )


def _acceptable(model: NLModel) -> bytes:
    """The file in a form on which PyNumero does not abort: one objective, and nothing discrete."""
    header = model.header
    if header.objectives > 1 or model.complementarities or header.logical_rows:
        raise ValueError(model.refusal())
    if not header.variables:
        raise ValueError("The asl evaluator needs a problem with at least one variable.")
    head, body = model.source[: header.size], model.source[header.size :]
    lines = [line.partition(b"#")[0].split() for line in head.lstrip(b"\xef\xbb\xbf").split(b"\n")]
    lines[3], lines[5][0], lines[6] = [b"0"] * 2, b"0", [b"0"] * 5  # networks and integers
    if not header.objectives:
        lines[1][2] = b"1"
        body += b"O" + bytes(8) + b"n" + bytes(8) if header.binary else b"O0 0\nn0\n"
    return b"\n".join(b" ".join(line) for line in lines) + body
