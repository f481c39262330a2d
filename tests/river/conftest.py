"""Puts the example within reach, as running its script does, and writes folders for it."""

import sys
from pathlib import Path

import pandas as pd
import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "examples"))


@pytest.fixture
def folder(tmp_path_factory):
    """Writes each keyword as a CSV file of a new folder, from bytes, text or columns."""

    def write(**files):
        path = tmp_path_factory.mktemp("reach")
        for name, content in files.items():
            if isinstance(content, dict | pd.DataFrame):
                content = pd.DataFrame(content).to_csv(index=False, lineterminator="\n")
            if content is not None:
                raw = content.encode() if isinstance(content, str) else content
                (path / f"{name}.csv").write_bytes(raw)
        return path

    return write
