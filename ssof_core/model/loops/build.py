"""Compiles the loops when pip builds SSOF. Without GCC or Clang the package is built all the same."""

import shutil
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension
from setuptools.errors import CCompilerError, ExecError, PlatformError

FOLDER = "ssof_core/model/loops"
# None of these lets the compiler assume that values are finite, or changes the arithmetic of the rest of the process.
FLAGS = ["-std=c++17", "-O3", "-g0", "-fno-trapping-math", "-Wno-psabi"]


class CompiledLoops(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch, source = tempfile.TemporaryDirectory(), Path(self.root, FOLDER, "compiled.cpp")
        extension = Extension("compiled", [str(source)], extra_compile_args=FLAGS, py_limited_api=True)
        command = Distribution({"ext_modules": [extension]}).get_command_obj("build_ext")
        command.build_lib = command.build_temp = self._scratch.name
        try:
            command.ensure_finalized()
            command.run()
        except (CCompilerError, ExecError, PlatformError, OSError) as error:
            self.app.display_warning(f"SSOF's loops were not compiled, so fits will be slower: {error}")
            return
        library = Path(command.get_ext_fullpath("compiled"))
        if version == "editable":
            source.with_name(library.name).unlink(missing_ok=True)  # a running process may have it open
            shutil.copy(library, source.parent)
        else:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(library)] = f"{FOLDER}/{library.name}"
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
