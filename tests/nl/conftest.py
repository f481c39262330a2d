"""C programs built on the AMPL solver library."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def asl_program(asl, tmp_path_factory):
    """Compiles a file against the ASL that PyNumero's library was built from."""
    from pyomo.contrib.pynumero.asl import AmplInterface

    prefix = Path(AmplInterface.libname).resolve().parent.parent
    compiler = shutil.which(os.environ.get("CC", "gcc"))
    if not (compiler and (prefix / "include" / "asl" / "asl.h").is_file()):
        pytest.skip("this needs a C compiler, and ASL's headers as .ci/build-asl takes them")

    def build(source, *flags):
        target, lib = tmp_path_factory.mktemp("built") / source.stem, prefix / "lib"
        paths = [f"-I{prefix}/include/asl", f"-L{lib}", f"-Wl,-rpath,{lib}"]
        subprocess.run([compiler, "-w", *paths, source, *flags, "-lm", "-o", target], check=True)
        return target

    return build


@pytest.fixture(scope="session")
def asl_tool(asl_program):
    program = asl_program(Path(__file__).with_name("asl_tool.c"), "-lasl", "-ldl")
    return lambda *stubs: subprocess.check_output([program, *stubs], text=True)
