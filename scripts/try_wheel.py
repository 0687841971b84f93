"""Install the wheel in dist/ outside the checkout, and run the README's examples from it with empty caches.

Nothing may be compiled. Where files can be made read-only, the package is.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PANEL = """
import pymc as pm
with pm.Model() as model:
    mean = pm.Normal("mean")
    for name in ("realgdp", "realinv"):
        priors = {"phi": pm.Normal.dist(mean), "sigma": pm.HalfNormal.dist(0.1)}
        bts.setar(bts.datasets.us_macro()[name], transform="log", difference=1, priors=priors, name=name)
bts.sample(model, 50, cores=1, compute_convergence_checks=False)
"""


def install(site: Path) -> None:
    (wheel,) = (ROOT / "dist").glob("bayests_pymc-*.whl")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps"]
    subprocess.run([*pip, "--target", site, wheel], check=True)


def main() -> None:
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    with tempfile.TemporaryDirectory() as name:
        work, site = Path(name), Path(name) / "site"
        install(site)
        for path in site.rglob("*") if os.name == "posix" else ():
            path.chmod(path.stat().st_mode & ~0o222)
        script = "\n".join([*examples, PANEL, f"assert bts.__file__.startswith({str(site)!r}), bts.__file__"])
        settings = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(work / "cache"), "MPLBACKEND": "agg"}
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CPU_NAME"} | settings
        for command in (["-c", script], ["-m", "bayests_pymc", "--version"]):
            subprocess.run(
                [sys.executable, *command], check=True, cwd=work, env=environment, stdout=subprocess.DEVNULL
            )
        if compiled := sorted(file.name for file in (work / "cache").rglob("*.kernel")):
            raise SystemExit(f"The wheel lacks the kernels {', '.join(compiled)}.")
        if not (site / "bayests_pymc" / "py.typed").exists():
            raise SystemExit("The wheel lacks py.typed.")
    print("The wheel runs the README's examples, and compiles nothing.")


if __name__ == "__main__":
    main()
