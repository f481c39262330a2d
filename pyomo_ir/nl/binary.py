"""The body of a binary NL file, as the same words that its text form would give.

Nothing marks where a binary item ends, so this has to walk the file in order.
"""

import struct
from array import array

import numpy as np

from pyomo_ir.nl import opcodes as op
from pyomo_ir.nl.errors import NLError
from pyomo_ir.nl.header import Header
from pyomo_ir.nl.segments import HEADS
from pyomo_ir.nl.text import FOLLOWS, OPENS, Words

_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}
_TOKENS = {"n": "d", "s": "h", "l": "i", "v": "i", "o": "i"}
_BOUNDS = dict(zip(b"012345", ("dd", "d", "d", "", "d", "ii")))
_LISTED = frozenset((op.ARITY == op.LISTED).nonzero()[0].tolist())
_REAL_SUFFIX = 4  # the bit in a suffix's kind


def read_binary(data: bytes, header: Header) -> Words:
    walk = _Walk(data, header)
    walk.run()
    return Words(np.frombuffer(walk.letters, np.uint8), np.frombuffer(walk.numbers), walk.names)


def byte_of(data: bytes, header: Header, word: int) -> str:
    """Where the item that holds a word starts, for a message."""
    walk = _Walk(data, header)
    walk.run(until=word)
    return f"byte {walk.item}"


class _Walk:
    def __init__(self, data: bytes, header: Header) -> None:
        if header.arithmetic not in _BYTE_ORDERS:
            raise NLError(f"line 6: the kind of arithmetic is {header.arithmetic}, not 1 or 2.")
        self.data, self.header = data, header
        self.order = _BYTE_ORDERS[header.arithmetic]
        self.item = self.at = header.size
        self.letters, self.numbers = bytearray(), array("d")
        self.names: list[str] = []

    def run(self, until: float = float("inf")) -> None:
        data, letters, numbers = self.data, self.letters, self.numbers
        layouts = {ord(key): struct.Struct(self.order + kind) for key, kind in _TOKENS.items()}
        try:
            while self.at < len(data) and len(letters) <= until:
                self.item = at = self.at
                letter = data[at]
                if layout := layouts.get(letter):
                    (number,) = layout.unpack_from(data, at + 1)
                    letters.append(letter)
                    numbers.append(number)
                    self.at = at + 1 + layout.size
                    if number in _LISTED and letter == ord("o"):
                        self._line(OPENS, "i")
                else:
                    self.at += 1
                    self._other(chr(letter))
        except (struct.error, IndexError):
            raise self._error("the file ends inside this item. Is it cut short?") from None

    def _other(self, letter: str) -> None:
        if letter in "rb":
            self._add(ord(letter), (0,))
            for _ in range(self.header.rows if letter == "r" else self.header.variables):
                self._bound()
        elif letter == "f":
            self._line(ord(letter), "ii")
        elif letter == "h":
            self._string()
            self._add(ord(letter), (0,))
        elif letter in HEADS:
            first = self._line(ord(letter), "i" * HEADS[letter])
            if letter in "SF":
                self.names.append(self._string())
            if letter in "xd":
                self._table(first[0], "i4", "f8")
            elif letter in "VJG":
                self._table(first[1], "i4", "f8")
            elif letter == "S":
                self._table(first[1], "i4", "f8" if first[0] & _REAL_SUFFIX else "i4")
            elif letter in "kK":
                self._table(first[0], "i4")
        else:
            raise self._error(f"expected a segment or part of an expression, found {letter!r}.")

    def _bound(self) -> None:
        self.item, kind = self.at, self.data[self.at]
        if kind not in _BOUNDS:
            raise self._error(f"expected a kind of bound from 0 to 5, found {chr(kind)!r}.")
        self.at += 1
        self._add(OPENS, (kind - ord("0"), *self._unpack(_BOUNDS[kind])))

    def _table(self, count: int, *columns: str) -> None:
        layout = np.dtype([(f"c{k}", self.order + kind) for k, kind in enumerate(columns)])
        table = np.frombuffer(self._bytes(count, layout.itemsize), layout)
        self.letters += bytes([OPENS, FOLLOWS][: len(columns)]) * count
        numbers = np.empty((count, len(columns)))
        for column in range(len(columns)):
            numbers[:, column] = table[f"c{column}"]
        self.numbers.frombytes(numbers.tobytes())

    def _string(self) -> str:
        return self._bytes(self._unpack("i")[0], 1).decode("utf-8", "replace")

    def _bytes(self, count: int, size: int) -> bytes:
        if not 0 <= count * size <= len(self.data) - self.at:
            raise self._error(f"the count {count} does not fit the file. Is it cut short?")
        self.at += count * size
        return self.data[self.at - count * size : self.at]

    def _line(self, letter: int, layout: str) -> tuple[int, ...]:
        numbers = self._unpack(layout)
        self._add(letter, numbers)
        return numbers

    def _unpack(self, layout: str) -> tuple[int, ...]:
        numbers = struct.unpack_from(self.order + layout, self.data, self.at)
        self.at += struct.calcsize(self.order + layout)
        return numbers

    def _add(self, letter: int, numbers: tuple[float, ...]) -> None:
        self.letters += bytes([letter] + [FOLLOWS] * (len(numbers) - 1))
        self.numbers.extend(numbers)

    def _error(self, complaint: str) -> NLError:
        return NLError(f"byte {self.item}: {complaint}")
