"""Makes the wheel a platform's if BAYESTS_KERNELS names a folder of compiled kernels, as scripts/build_wheel.py has it.

Without that the wheel is pure Python, and quick to build.
"""

import os
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Kernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "standard" and (folder := os.environ.get("BAYESTS_KERNELS")):
            build_data["force_include"][folder] = "bayests_pymc/_compiler/shipped"
            build_data["pure_python"], build_data["infer_tag"] = False, True
