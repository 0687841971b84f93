"""Bayesian nonlinear time-series models on PyMC. What `__all__` lists is public, and nothing else is."""

from importlib.metadata import version as _version

from . import datasets
from ._analysis.analyze import analyze
from ._analysis.fit_zoo import fit_zoo
from ._analysis.result import Analysis
from ._evidence.estimate import MarginalLikelihood
from ._plots.compare import plot_compare
from ._plots.effects import plot_effects
from ._plots.forecast import plot_forecast
from ._plots.hypotheses import plot_hypotheses
from ._plots.impulse import plot_impulse_response
from ._plots.imputed import plot_imputed
from ._plots.regimes import plot_regimes
from ._plots.residuals import plot_residuals
from ._plots.structure import plot_structure
from ._plots.threshold import plot_threshold
from ._plots.volatility import plot_volatility
from ._reading import read_series
from ._report.report import Report, report
from ._sampling.sample import sample
from ._verbs.compare import compare
from ._verbs.criteria import criteria
from ._verbs.effects import effects
from ._verbs.evidence import hypotheses, marginal_likelihood
from ._verbs.fitted import fitted
from ._verbs.for_arviz import for_arviz
from ._verbs.forecast import forecast
from ._verbs.forecast_table import forecast_table
from ._verbs.geweke import geweke
from ._verbs.given import given
from ._verbs.impulse import impulse_response
from ._verbs.simulate import simulate
from ._verbs.summary import Summary, summary
from ._workflows.backtest import Backtest, backtest
from ._workflows.fit_many import fit_many
from ._workflows.plot_backtest import plot_backtest
from .distributions import BreakRegimes, MarkovRegimes, ThresholdRegimes, latent
from .exceptions import BayestsWarning, ConvergenceWarning, DataWarning, EvidenceWarning
from .steps import RegimeStep, ZooStep
from .zoo.arima.factory import arima
from .zoo.edtar.factory import edtar
from .zoo.markov.factory import markov_ar
from .zoo.mtar.factory import mtar
from .zoo.rcar.factory import rcar
from .zoo.spline.factory import spline_ar
from .zoo.spline.plot import plot_trend
from .zoo.star.factory import star
from .zoo.star.plot import plot_transition
from .zoo.tar.breaks.factory import changepoint
from .zoo.tar.factories import ar, setar, tar
from .zoo.tvar.factory import tvar
from .zoo.tvar.vecm.factory import tvecm

__version__ = _version("bayests-pymc")

__all__ = [
    "Analysis",
    "Backtest",
    "BayestsWarning",
    "BreakRegimes",
    "ConvergenceWarning",
    "DataWarning",
    "EvidenceWarning",
    "MarginalLikelihood",
    "MarkovRegimes",
    "RegimeStep",
    "Report",
    "Summary",
    "ThresholdRegimes",
    "ZooStep",
    "analyze",
    "ar",
    "arima",
    "backtest",
    "changepoint",
    "compare",
    "criteria",
    "datasets",
    "edtar",
    "effects",
    "fit_many",
    "fit_zoo",
    "fitted",
    "for_arviz",
    "forecast",
    "forecast_table",
    "geweke",
    "given",
    "hypotheses",
    "impulse_response",
    "latent",
    "marginal_likelihood",
    "markov_ar",
    "mtar",
    "plot_backtest",
    "plot_compare",
    "plot_effects",
    "plot_forecast",
    "plot_hypotheses",
    "plot_impulse_response",
    "plot_imputed",
    "plot_regimes",
    "plot_residuals",
    "plot_structure",
    "plot_threshold",
    "plot_transition",
    "plot_trend",
    "plot_volatility",
    "rcar",
    "read_series",
    "report",
    "sample",
    "setar",
    "simulate",
    "spline_ar",
    "star",
    "summary",
    "tar",
    "tvar",
    "tvecm",
]
