"""A SETAR on the roots of the sunspots, and then their analysis as a report. Usage: demo.py FOLDER"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import bayests_pymc as bts


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    y = bts.datasets.sunspots()
    fit = bts.sample(bts.setar(y, transform="sqrt"), random_seed=1)
    print(bts.summary(fit, random_seed=1))
    paths = bts.forecast(fit, 11, random_seed=1)["predictions"]["y"]
    print("\nForecast", paths.quantile([0.05, 0.5, 0.95], ["chain", "draw"]).to_pandas().T.round(1), sep="\n")
    for name, plot in {
        "regimes": lambda: bts.plot_regimes(fit),
        "threshold": lambda: bts.plot_threshold(fit),
        "forecast": lambda: bts.plot_forecast(fit, 22, random_seed=1),
    }.items():
        plot()
        plt.savefig(folder / f"{name}.png", dpi=110)
        plt.close()
    print(f"\nThe plots are in {folder}/. Now the analysis.")
    print(bts.report(bts.analyze(y, random_seed=1), folder / "report.html", random_seed=1))
    print(f"\nOpen {folder / 'report.html'}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
