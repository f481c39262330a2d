"""Renews the pictures of pictures.md by running its code: python docs/images/remake.py"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
COLOURS = 128  # a palette makes the files much smaller


def remake() -> None:
    page = (HERE.parent / "pictures.md").read_text("utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE))
    cropped = "import matplotlib\nmatplotlib.rcParams['savefig.bbox'] = 'tight'\n"
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-c", cropped + code], cwd=scratch, check=True)
        for file in Path(scratch).glob("*.png"):
            with Image.open(file) as picture:
                small = picture.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(HERE / file.name, optimize=True)


if __name__ == "__main__":
    remake()
