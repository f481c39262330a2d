"""The files that share a stub: STUB.nl, the names in STUB.row and STUB.col, and STUB.sol."""

import stat
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyomo_ir.nl.errors import NLError
from pyomo_ir.nl.header import Header, read_header
from pyomo_ir.nl.load import make_problem
from pyomo_ir.nl.model import NLModel
from pyomo_ir.nl.reader import read_nl
from pyomo_ir.options import Options
from pyomo_ir.problem.protocol import Description, Problem, WarmStart

# Reading takes about five times the file's size in memory. A million variables need 700 MB.
MOST_BYTES = 4 * 2**30
_HEADER_BYTES = 2**20


@dataclass(frozen=True)
class Stub:
    base: str
    nl: Path

    @classmethod
    def find(cls, given: str) -> "Stub":
        """As in AMPL's solvers, the name with `.nl` added comes before the name itself."""
        for name in (given + ".nl", given):
            if Path(name).exists() and not Path(name).is_dir():
                return cls(name[:-3] if name.lower().endswith(".nl") else name, Path(name))
        tried = given if given.endswith(".nl") else f"{given}.nl or {given}"
        raise ValueError(f"There is no file {tried}.")

    @property
    def sol(self) -> Path:
        return Path(self.base + ".sol")

    def load(self, options: Options, libraries: list[str]) -> tuple[Header, Problem]:
        try:
            model = read_nl(_contents(self.nl, is_nl=True))
        except NLError as error:
            raise NLError(f"{self.nl}, {error}") from None
        if refusal := model.refusal():
            raise ValueError(refusal)
        problem = make_problem(model, options.evaluator, libraries=libraries)
        self._name(problem.description, model.header)
        if options.warm_start_init_point == "yes":
            problem.description.warm_start = _warm_start(model)
        return model.header, problem

    def _name(self, description: Description, header: Header) -> None:
        description.variable_names = self._names(".col", header.variables, header.variables)
        if rows := self._names(".row", header.rows, header.rows + header.objectives):
            description.row_names = rows[: header.rows]
            if len(rows) > header.rows:
                description.objective_name = rows[header.rows]

    def _names(self, extension: str, least: int, most: int) -> list[str] | None:
        path = Path(self.base + extension)
        if not path.is_file():
            return None
        try:
            text = _contents(path).decode("utf-8-sig", "replace")
        except (OSError, ValueError) as error:
            warnings.warn(f"The names in {path} are not used: {error}", stacklevel=1)
            return None
        names = [name.rstrip("\r") for name in text.split("\n") if name.strip()]
        if least <= len(names) <= most:
            return names
        warnings.warn(f"{path} is not used: it has {len(names)} names, not {most}.", stacklevel=1)
        return None


def _contents(path: Path, is_nl: bool = False) -> bytes:
    status = path.stat()
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
        raise ValueError(f"{path} is not a file.")
    if status.st_size > MOST_BYTES:
        raise ValueError(f"{path} has {status.st_size:,} bytes; the limit is {MOST_BYTES:,}.")
    if is_nl and status.st_size > _HEADER_BYTES:
        with path.open("rb") as file:  # refuse a large file of another kind without reading it
            read_header(file.read(_HEADER_BYTES), status.st_size)
    return path.read_bytes()


def _warm_start(model: NLModel) -> WarmStart | None:
    lower, upper = (model.suffixes.get(("variable", f"ipopt_z{side}_in")) for side in "LU")
    if not (model.duals or lower or upper):
        return None
    duals = model.duals.dense() if model.duals else np.zeros(model.header.rows)
    if not (lower or upper):
        return WarmStart(duals)
    none = np.zeros(model.header.variables)
    return WarmStart(duals, lower.dense() if lower else none, upper.dense() if upper else none)
