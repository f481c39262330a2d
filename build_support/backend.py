"""Setuptools' build back end, with the start-up hook's .pth file added to every wheel.

Setuptools has no setting that puts a file at the top of site-packages, least of all in an editable
install. Listed in the wheel's RECORD, the file also goes when the package is uninstalled.
"""

import base64
import hashlib
import zipfile
from pathlib import Path
from typing import Any

from setuptools import build_meta

PTH = Path(__file__).with_name("pyomo_ir.pth")

build_sdist = build_meta.build_sdist
get_requires_for_build_sdist = build_meta.get_requires_for_build_sdist
get_requires_for_build_wheel = build_meta.get_requires_for_build_wheel
get_requires_for_build_editable = build_meta.get_requires_for_build_editable
prepare_metadata_for_build_wheel = build_meta.prepare_metadata_for_build_wheel
prepare_metadata_for_build_editable = build_meta.prepare_metadata_for_build_editable


def build_wheel(wheel_directory: str, *args: Any, **kwargs: Any) -> str:
    return _add_pth(wheel_directory, build_meta.build_wheel(wheel_directory, *args, **kwargs))


def build_editable(wheel_directory: str, *args: Any, **kwargs: Any) -> str:
    return _add_pth(wheel_directory, build_meta.build_editable(wheel_directory, *args, **kwargs))


def _add_pth(directory: str, name: str) -> str:
    line = PTH.read_bytes()
    digest = base64.urlsafe_b64encode(hashlib.sha256(line).digest()).rstrip(b"=").decode()
    with zipfile.ZipFile(Path(directory, name)) as wheel:
        members = [(member, wheel.read(member)) for member in wheel.infolist()]
    with zipfile.ZipFile(Path(directory, name), "w") as wheel:
        entry = zipfile.ZipInfo(PTH.name, members[0][0].date_time)
        entry.external_attr = 0o100644 << 16  # a plain file that everyone may read
        wheel.writestr(entry, line)
        for member, content in members:
            if member.filename.endswith(".dist-info/RECORD"):
                content += f"{PTH.name},sha256={digest},{len(line)}\n".encode()
            wheel.writestr(member, content)
    return name
