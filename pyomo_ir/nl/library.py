"""Libraries of compiled external functions, loaded by the interface of AMPL's `funcadd.h`."""

import ctypes as c
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

_ASL_DATE = 20160307  # libraries read from it which of the fields below exist
# The members of `AmplExports` after the date. Most stand for C's function of that name.
_MEMBERS = """
    fprintf printf sprintf vfprintf vsprintf strtod Crypto Asl AtExit AtReset Tempmem
    Add_table_handler Private Qsortv StdIn StdOut clearerr fclose fdopen feof ferror fflush fgetc
    fgets fileno fopen fputc fputs fread freopen fscanf fseek ftell fwrite pclose perror popen puts
    rewind scanf setbuf setvbuf sscanf tempnam tmpfile tmpnam ungetc AI getenv Breakfunc Breakarg
    snprintf vsnprintf Addrand Addrandinit
"""
_UNUSED = ("AtExit", "AtReset", "Add_table_handler", "Addrand", "Addrandinit")
_POINTER = c.c_void_p


class _Exports(c.Structure):
    _fields_ = [
        *(("StdErr", _POINTER), ("Addfunc", _POINTER), ("ASLdate", c.c_long)),
        *((name, _POINTER) for name in _MEMBERS.split()),
    ]


class Arguments(c.Structure):
    """`arglist`: what one call receives, and where it leaves its derivatives or its complaint."""

    _fields_ = [
        *((name, c.c_int) for name in ("n", "nr")),
        *((name, _POINTER) for name in ("at", "ra", "sa", "derivs", "hes", "dig", "funcinfo")),
        *((name, _POINTER) for name in ("AE", "f", "tva")),
        ("Errmsg", c.c_char_p),
        *((name, _POINTER) for name in ("TMI", "Private")),
        *((name, c.c_int) for name in ("nin", "nout", "nsin", "nsout")),
    ]


@dataclass(frozen=True)
class Function:
    call: Callable[[Arguments], float]
    kind: int  # the bits of FUNCADD_TYPE
    count: int  # of its arguments; -1 - k for k or more
    info: int | None
    library: "Library"


class Library:
    """It stays loaded for the life of the process, as in a solver."""

    def __init__(self, path: str) -> None:
        self.functions: dict[str, Function] = {}
        self.scratch: list[Any] = []  # lent to a function for the length of one call
        add = c.CFUNCTYPE(None, c.c_char_p, _POINTER, c.c_int, c.c_int, _POINTER, _POINTER)
        self._callbacks = {
            "Addfunc": add(self._add),
            "Tempmem": c.CFUNCTYPE(_POINTER, _POINTER, c.c_size_t)(self._lend),
            **dict.fromkeys(_UNUSED, c.CFUNCTYPE(None)(lambda: None)),
        }
        self.exports = _Exports(ASLdate=_ASL_DATE, **_from_c())
        for name, callback in self._callbacks.items():
            setattr(self.exports, name, c.cast(callback, _POINTER))
        c.CDLL(path).funcadd_ASL(c.byref(self.exports))

    def _add(self, name: bytes, address: int, kind: int, count: int, info: int, _: int) -> None:
        call = c.CFUNCTYPE(c.c_double, c.POINTER(Arguments))(address)
        self.functions[name.decode("utf-8", "replace")] = Function(call, kind, count, info, self)

    def _lend(self, _: int, size: int) -> int:
        self.scratch.append(c.create_string_buffer(size))
        return c.addressof(self.scratch[-1])


def library_paths(given: Sequence[str]) -> tuple[str, ...]:
    """These, and then those on the lines of AMPLFUNC."""
    named = [*map(str, given), *os.environ.get("AMPLFUNC", "").splitlines()]
    paths = (os.path.abspath(path) if os.path.isfile(path) else path for path in named if path)
    return tuple(dict.fromkeys(paths))


def find_function(name: str, paths: Sequence[str]) -> Function:
    faults = []
    for path in paths:
        try:
            return _load(path).functions[name]
        except KeyError:
            faults.append(f"{path} does not have it")
        except (OSError, AttributeError) as error:
            faults.append(f"{path} cannot be used ({error})")
    reason = "; ".join(faults) or "no library is named, as AMPLFUNC or the flag -i would do"
    raise ValueError(f"The external function {name!r} is not available: {reason}.")


_load = cache(Library)


@cache
def _from_c() -> dict[str, Any]:
    runtime = c.CDLL("msvcrt" if sys.platform == "win32" else None)
    members: dict[str, Any] = {}
    for name in filter(str.islower, _MEMBERS.split()):
        members[name] = getattr(runtime, name, None) or getattr(runtime, "_" + name, None)
    members["fdopen"].restype = _POINTER
    for number, name in enumerate(("StdIn", "StdOut", "StdErr")):
        members[name] = stream = members["fdopen"](number, b"w" if number else b"r")
        if stream and number:
            runtime.setbuf(_POINTER(stream), None)
    return {name: c.cast(member, _POINTER) for name, member in members.items()}
