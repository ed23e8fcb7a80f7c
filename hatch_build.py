"""With RIGIDEX_BUILD_KERNELS=1, a wheel holds every kernel, compiled for a portable processor level."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

# `rigidex/compiling/cache.py` looks for kernels of this level, and lists the features that it needs.
LEVEL = "x86-64-v3" if platform.machine().lower() in ("x86_64", "amd64") else "generic"
WANTED = os.environ.get("RIGIDEX_BUILD_KERNELS", "") not in ("", "0")


class KernelsHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return list(self.metadata.core.dependencies) if WANTED else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not WANTED or version == "editable":
            return
        self._cache = Path(tempfile.mkdtemp())
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= {
            "NUMBA_CACHE_DIR": str(self._cache),
            "NUMBA_CPU_NAME": LEVEL,
            "NUMBA_CPU_FEATURES": "",
            # Kernels would otherwise call a library that the builder has and a user may lack.
            "NUMBA_DISABLE_INTEL_SVML": "1",
        }
        command = [sys.executable, "-m", "rigidex", "compile"]
        subprocess.run(command, cwd=self.root, env=environment, check=True)

        python = f"cp{sys.version_info.major}{sys.version_info.minor}"
        build_data["tag"] = f"{python}-{python}{getattr(sys, 'abiflags', '')}-{_platform()}"
        build_data["pure_python"] = False
        build_data["force_include"][str(self._cache / "rigidex")] = "rigidex/kernels"
        build_data["dependencies"] += [f"{name}=={installed_version(name)}" for name in ("numba", "llvmlite")]

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if hasattr(self, "_cache"):
            shutil.rmtree(self._cache)


def _platform() -> str:
    """Kernels are linked as they are loaded, so they need no particular version of the C library."""
    tags = list(platform_tags())
    return next((tag for tag in tags if tag.startswith("manylinux2014")), tags[0])
