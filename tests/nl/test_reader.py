"""The reader takes NL files however they were written, and names the place of any fault."""

import contextlib
import gzip
import re
import struct
import tracemalloc

import numpy as np
import pytest
from nl_samples import DISC, as_binary, assert_agree, channel, everything, nl_text, written

from pyomo_ir.nl import binary, expressions, stub, text
from pyomo_ir.nl.errors import NLError
from pyomo_ir.nl.load import make_problem
from pyomo_ir.nl.reader import read_nl
from pyomo_ir.options import Options

pytestmark = pytest.mark.filterwarnings("error")
INF = np.inf


def assert_is_the_disc(data):
    model = read_nl(data)
    assert model.start.tolist() == [0.25, 0]
    assert (model.lower.tolist(), model.upper.tolist()) == ([-INF, -5], [INF, 0.5])
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([-INF, -7], [4.25, INF])
    assert model.suffixes["variable", "priority"].dense().tolist() == [0, 7]
    assert not model.maximize and model.refusal() is None
    f, c, gradient, jacobian, _ = everything(make_problem(model).evaluator, [1, 5])
    assert [*f, *c, *gradient, *jacobian.toarray().ravel()] == [13, 26, 6, -4, 6, 2, 10, 1, 1]


FORMS = {
    "as AMPL writes it": DISC,
    "Windows line ends": DISC.replace(b"\n", b"\r\n"),
    "byte order mark": b"\xef\xbb\xbf" + DISC,
    "blank lines": DISC.replace(b"\nC", b"\n\n \nC") + b"\n\n",
    "spaces and tabs": DISC.replace(b"\n0 ", b"\n0 \t ").replace(b"\nn2\n", b"\n n2 \n"),
    "other spellings": DISC.replace(b"n4", b"n+.4E1").replace(b"n-3", b"n-3." + b"0" * 50),
    "infinite bounds": DISC.replace(b"\n3\n0 -5", b"\n0 -Infinity inf\n0 -5"),
    "odd comments": DISC.replace(b"#floor", "#Süd: F1 'h3:' _ nan".encode()),
    "capital letter": b"G" + DISC[1:],
    "little-endian": as_binary(DISC),
    "big-endian": as_binary(DISC, ">"),
}


@pytest.mark.parametrize("data", FORMS.values(), ids=FORMS)
def test_forms_of_one_file(data):
    assert_is_the_disc(data)


def test_binary_files_from_asl(asl_tool, tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "CHUNK_BYTES", 999)
    monkeypatch.setattr(binary, "_RUN_TOKENS", 7)
    for name, data in (("disc", DISC), ("channel", written(channel(300))[0])):
        (tmp_path / f"{name}.nl").write_bytes(data)
        asl_tool(tmp_path / name, tmp_path / "binary")
        original, model = read_nl(data), read_nl((tmp_path / "binary.nl").read_bytes())
        assert model.header.binary
        for field in ("start", "lower", "upper", "row_lower", "row_upper"):
            assert getattr(model, field).tolist() == getattr(original, field).tolist()
        both = (everything(make_problem(m).evaluator, model.start) for m in (model, original))
        assert_agree(*both)


def test_every_number_is_read_exactly_across_chunks(monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 30_000)
    monkeypatch.setattr(expressions, "_BLOCK_WORDS", 100)
    random = np.random.default_rng(4)
    numbers = random.normal(size=4000) * 10.0 ** random.integers(-300, 300, 4000)
    numbers[::3], numbers[1::9] = random.integers(-(10**7), 10**8, 1334), 0.1
    model = read_nl(nl_text(1, "v0", [f"n{number:.17g}" for number in numbers]))
    assert make_problem(model).evaluator.values(np.ones(1))[1].tolist() == numbers.tolist()


def test_one_of_several_objectives_is_chosen():
    data = nl_text(1, ["o77 v0", "o44 v0"]).replace(b"O1 0", b"O1 1")
    data = data.replace(b"G1 1\n0 0", b"G1 1\n0 5")
    assert "2 objectives" in read_nl(data).refusal()
    for objective, value, maximize in ((0, 4, False), (1, np.exp(2) + 10, True), (-1, 0, False)):
        model = read_nl(data, objective)
        assert make_problem(model).evaluator.values(np.array([2.0]))[0] == pytest.approx(value)
        assert model.maximize == maximize and model.refusal() is None


def line_with(marker):
    return DISC[: DISC.index(marker)].count(b"\n") + 1


FAULTS = [
    (b" 2 2 1 0 0", b" 2 999999999999 1 0 0", "more than a file"),
    (b" 2 2 1 0 0", b" 2 -2 1 0 0", "expected at least 3 counts"),
    (b" 0 0 0 0 1", b" 0 0 0 0 100000", "more than a file"),
    (b"g3 0 1 0", b"g30 0 1 0", "up to 9 options"),
    (b"n-3", b"n-3,5", "expected a number, found 'n-3,5'"),
    (b"n-3", b"n1_000", "expected a number"),
    (b"n-3", b"n-\0", "expected a number"),
    (b"n-3", b"n" + b"1" * 300_000, "over the limit"),
    (b"n-3", b"v2", "later defined variable"),
    (b"v2\t", b"v3\t", "3 is no valid variable"),
    (b"v2\t", b"v0.5\t", "0.5 is no valid variable"),
    (b"v2\t", b"h1:x\t", "only an external function"),
    (b"v2\t", b"f0 0\t", "no valid external function"),
    (b"o0\t", b"o65\t", "o65 is not supported"),
    (b"o0\t", b"o1e9\t", "no valid operator"),
    (b"n4", b"o16", "lacks an operand"),
    (b"3\no5\t#^\nv2", b"1e15\no5\t#^\nv2", "no valid number of operands"),
    (b"x1\t", b"x1000000000000\t", "not as long as it says"),
    (b"0 0.25", b"2 0.25", "2 is no valid variable"),
    (b"2 -7", b"2 -7 1", "another count of numbers"),
    (b"2 -7", b"6 -7", "no valid kind of bound"),
    (b"J1 2", b"J2 2", "no valid row"),
    (b"J0 2", b"J1 2", "stated twice"),
    (b"n-3", b"n\1-3", "expected a number"),
    (b"O0 0", b"O0 2", "no valid sense"),
]


@pytest.mark.parametrize(("good", "bad", "complaint"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_named_with_its_line(good, bad, complaint):
    with pytest.raises(NLError, match=f"^line {line_with(good)}: .*{complaint}"):
        read_nl(DISC.replace(good, bad, 1))


def test_a_fault_in_a_binary_file_is_named_with_its_byte():
    data, good = as_binary(DISC), b"v" + struct.pack("<i", 2)
    for bad, complaint in ((b"v\7\0\0\0", "7 is no valid variable"), (b"?\2\0\0\0", "found '?'")):
        with pytest.raises(NLError, match=f"^byte {data.index(good)}: .*{re.escape(complaint)}"):
            read_nl(data.replace(good, bad))


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "it is empty"),
        (gzip.compress(DISC), "gunzip"),
        (DISC.decode().encode("utf-16"), "UTF-16"),
        (b"z" + DISC[1:], "short opcodes"),
        (DISC.replace(b"\n", b"\r"), "CR alone"),
        (b"var x;\n", "starts with b'var x"),
    ],
    ids=range(6),
)
def test_another_kind_of_file_is_recognised(data, complaint):
    with pytest.raises(NLError, match=f"^line 1: .*{complaint}"):
        read_nl(data)


@pytest.mark.parametrize("data", [DISC, as_binary(DISC)], ids=["text", "binary"])
def test_no_truncation_passes(data):
    for length in range(len(data)):
        with pytest.raises(NLError, match=r"^(line|byte) \d+: "):
            read_nl(data[:length])


HOSTILE_WORDS = (
    b"-1 0 1 2 3 64 79 200 1e308 nan inf 4294967296 0.5 o54 o64 o35 f0 h1:x r b V2 S4 F0"
)


def garbled(data, random):
    lines = data.split(b"\n")
    here, there = random.integers(len(lines), size=2)
    kind, at = random.integers(6), random.integers(len(data))
    if kind == 0:
        return data[:at] + random.bytes(1) + data[at + 1 :]
    if kind == 1:
        number = random.choice([-1, 0, 2, 54, 64, 2**31 - 1])
        return data[:at] + struct.pack("<i", number) + data[at + 4 :]
    if kind == 2:
        return data[:at] + data[at + random.integers(1, 20) :]
    if kind == 3:
        lines.insert(here, lines.pop(there) if at % 2 else lines[there])
    else:
        words, word = lines[here].split() or [b""], random.choice(HOSTILE_WORDS.split())
        which = random.integers(len(words))
        words[which] = words[which][:1] + word if kind == 4 else word
        lines[here] = b" ".join(words)
    return b"\n".join(lines)


def fuzz(original, rounds, seed):
    """How many of the garbled files were refused. The others must evaluate."""
    random, refused = np.random.default_rng(seed), 0
    for _ in range(rounds):
        data = original
        for _ in range(random.integers(1, 3)):
            data = garbled(data, random)
        try:
            model = read_nl(data)
        except NLError as error:
            assert re.match(r"(line|byte) \d+: ", str(error))
            refused += 1
        else:
            evaluator = make_problem(model).evaluator
            everything(evaluator, model.start)
            evaluator.failed_operation(model.start, None)
    return refused


PLAIN = re.sub(rb"\t#.*", b"", DISC)
BRANCHED = nl_text(2, "o35 o22 v0 n1 o64 2 n1 n0 n2 v1 o11 2 v2 v3", ["v3"], ["o39 v0", "o41 v2"])


@pytest.mark.parametrize(
    "data", [PLAIN, BRANCHED, as_binary(DISC), as_binary(BRANCHED)], ids=range(4)
)
def test_garbled_files_are_refused_or_evaluate(data):
    assert 200 < fuzz(data, 500, seed=len(data)) < 500


@contextlib.contextmanager
def memory_below(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "size", "complaint"),
    [
        (b"", 2**30, "line 1: "),
        (DISC, 2**30, r"line \d+: the line is over the limit"),
        (DISC + b"\n" * 2**21, 2**30, r"byte \d+: a megabyte follows"),
        (as_binary(DISC), 2**30, r"byte \d+: expected a segment"),
        (DISC, 2**32 + 1, "the limit is 4,294,967,296"),
    ],
    ids=range(5),
)
def test_a_huge_file_of_nothing_is_refused_unread(tmp_path, start, size, complaint):
    with (tmp_path / "huge.nl").open("wb") as file:
        file.write(start)
        file.truncate(size)
    with memory_below(2**25), pytest.raises(ValueError, match=complaint):
        stub.Stub.find(file.name).load(Options(), [])
    (tmp_path / "huge.nl").unlink()
