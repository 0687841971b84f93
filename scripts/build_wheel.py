"""Leave in dist/ a wheel for this platform and this Python, with every kernel compiled for a portable processor."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba

from bayests_pymc._compiler import cache, machine_code
from bayests_pymc._workflows.precompile import compile_kernels

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    if not machine_code.runs_portable_code():
        raise SystemExit("This machine cannot run a wheel's kernels, which are for x86-64-v3 or arm64.")
    if numba.config.CPU_NAME is None:  # numba has read its settings by now, so this starts again
        settings = {"NUMBA_CPU_NAME": machine_code.PORTABLE_CPU}
        raise SystemExit(subprocess.call([sys.executable, __file__], env=os.environ | settings))
    if numba.config.BOUNDSCHECK or numba.config.OPT != 3:
        raise SystemExit(
            "Unset NUMBA_BOUNDSCHECK and NUMBA_OPT: users would not find kernels compiled with them."
        )
    with tempfile.TemporaryDirectory() as folder:
        for name in compile_kernels(progressbar=sys.stdout.isatty()):
            files = (each / f"{name}.kernel" for each in cache.folders())
            shutil.copy(next(file for file in files if file.exists()), folder)
        for old in (ROOT / "dist").glob("bayests_pymc-*.whl"):
            old.unlink()
        build = [sys.executable, "-m", "build", "--wheel", "--outdir", ROOT / "dist", ROOT]
        subprocess.run(
            build, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"BAYESTS_KERNELS": folder}
        )
    print(*(ROOT / "dist").glob("bayests_pymc-*.whl"))


if __name__ == "__main__":
    main()
