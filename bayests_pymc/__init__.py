"""Bayesian nonlinear time-series models on PyMC. What `__all__` lists is public, and nothing else is."""

from importlib.metadata import version

from . import datasets
from ._evidence.estimate import MarginalLikelihood
from ._many.backtest import Backtest, backtest
from ._many.fit_many import fit_many
from ._plots.backtest import plot_backtest
from ._reading import read_series
from ._sampling.sample import sample
from ._verbs.compare import compare
from ._verbs.evidence import hypotheses, marginal_likelihood
from ._verbs.fitted import fitted
from ._verbs.forecast import forecast
from ._verbs.given import given
from ._verbs.simulate import simulate
from ._verbs.summary import Summary, summary
from .exceptions import BayestsWarning, ConvergenceWarning, DataWarning, EvidenceWarning
from .zoo.mtar.factory import mtar
from .zoo.tar.factories import ar, setar, tar

__version__ = version("bayests-pymc")

__all__ = [
    "Backtest",
    "BayestsWarning",
    "ConvergenceWarning",
    "DataWarning",
    "EvidenceWarning",
    "MarginalLikelihood",
    "Summary",
    "ar",
    "backtest",
    "compare",
    "datasets",
    "fit_many",
    "fitted",
    "forecast",
    "given",
    "hypotheses",
    "marginal_likelihood",
    "mtar",
    "plot_backtest",
    "read_series",
    "sample",
    "setar",
    "simulate",
    "summary",
    "tar",
]
