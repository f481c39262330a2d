"""The files that share a stub: STUB.nl, the names in STUB.row and STUB.col, and STUB.sol."""

import codecs
import io
import os
import stat
import warnings
from dataclasses import dataclass
from pathlib import Path

from pyomo_ir.nl.errors import NLError
from pyomo_ir.nl.header import Header
from pyomo_ir.nl.load import make_problem
from pyomo_ir.nl.reader import check_start, read_nl
from pyomo_ir.options import Options
from pyomo_ir.problem.protocol import Description, Problem

# A river model of a million variables is 750 MB, and reading takes five times that in memory.
MOST_BYTES = 4 * 2**30
_BLOCK_BYTES = 2**20
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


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

    def solution_path(self, given: str | None) -> Path:
        """Checked before the solve, whose result would otherwise be lost."""
        path = Path(given or self.base + ".sol")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"{path} cannot be written.")
        if path.exists() and path.samefile(self.nl):
            raise ValueError(f"{path} is the problem itself, which the solution would replace.")
        return path

    def load(
        self, options: Options, libraries: list[str], objective: int | None = None
    ) -> tuple[Header, Problem]:
        """`objective` is that of `read_nl`."""
        try:
            model = read_nl(_contents(self.nl, is_nl=True), objective)
        except NLError as error:
            raise NLError(f"{self.nl}, {error}") from None
        if refusal := model.refusal():
            raise ValueError(refusal)
        problem = make_problem(model, options.evaluator, libraries=libraries)
        self._name(problem.description, model.header, model.objective)
        if options.warm_start_init_point == "yes":
            problem.description.warm_start = model.warm_start()
        return model.header, problem

    def _name(self, description: Description, header: Header, objective: int) -> None:
        description.variable_names = self._names(".col", header.variables, header.variables)
        if rows := self._names(".row", header.rows, header.rows + header.objectives):
            description.row_names = rows[: header.rows]
            if 0 <= objective < len(rows) - header.rows:
                description.objective_name = rows[header.rows + objective]

    def _names(self, extension: str, least: int, most: int) -> list[str] | None:
        path = Path(self.base + extension)
        if not path.is_file():
            return None
        try:
            data = _contents(path)
            text = data.decode("utf-16" if data[:2] in _UTF16_MARKS else "utf-8-sig", "replace")
        except (OSError, ValueError) as error:
            warnings.warn(f"The names in {path} are not used: {error}", stacklevel=1)
            return None
        names = [name.strip() for name in text.replace("\r", "\n").split("\n") if name.strip()]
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
    with path.open("rb") as file, io.BytesIO() as contents:
        is_text = True
        while block := file.read(_BLOCK_BYTES):
            # A large file of another kind is refused without being read.
            if is_nl and not contents.tell() and len(block) == _BLOCK_BYTES:
                is_text = not check_start(block, status.st_size or MOST_BYTES).binary
            if is_text and len(block) == _BLOCK_BYTES and b"\n" not in block:
                raise NLError(f"byte {contents.tell()}: a megabyte follows without a line's end.")
            if contents.tell() + contents.write(block) > MOST_BYTES:
                raise ValueError(f"{path} has more than the limit of {MOST_BYTES:,} bytes.")
        return contents.getvalue()
