"""Public-domain series, read from the CSV files beside this module."""

from importlib.resources import files

import pandas as pd


def sunspots() -> pd.Series:
    """Yearly sunspot numbers, 1700 to 2008.

    Returns
    -------
    pandas.Series
        309 values, indexed by year.

    Notes
    -----
    Public-domain data of the US National Geophysical Data Center, as distributed by statsmodels. They are
    on the scale in use before the 2015 revision of the sunspot number.

    Examples
    --------
    >>> from bayests_pymc.datasets import sunspots
    >>> int(sunspots().idxmax())
    1957
    """
    return _read("sunspots")["sunspots"]


def nile() -> pd.Series:
    """The yearly discharge of the Nile at Aswan, in 10^8 cubic metres, 1871 to 1970.

    Returns
    -------
    pandas.Series
        100 values, indexed by year.

    Notes
    -----
    Public-domain data, as distributed by statsmodels, which credits Cobb (1978), "The problem of the Nile:
    conditional solution to a changepoint problem", Biometrika 65, 243-251.

    Examples
    --------
    >>> from bayests_pymc.datasets import nile
    >>> float(nile().loc[1871])
    1120.0
    """
    return _read("nile")["nile"]


def us_unemployment() -> pd.Series:
    """The US unemployment rate, in per cent and seasonally adjusted, 1959Q1 to 2009Q3.

    Returns
    -------
    pandas.Series
        203 values, indexed by quarter.

    Notes
    -----
    Public-domain data of the US Bureau of Labor Statistics: the column ``unemp`` of `us_macro`.

    Examples
    --------
    >>> from bayests_pymc.datasets import us_unemployment
    >>> str(us_unemployment().idxmax())
    '1982Q4'
    """
    return us_macro()["unemp"].rename("us_unemployment")


def us_macro() -> pd.DataFrame:
    """Twelve US macroeconomic series, 1959Q1 to 2009Q3.

    Returns
    -------
    pandas.DataFrame
        203 rows, indexed by quarter, with these columns:

        - ``realgdp``, ``realcons``, ``realinv``, ``realgovt``, ``realdpi``: output, consumption, private
          investment, federal spending and disposable income, in billions of 2005 dollars a year
        - ``cpi``: consumer prices, with 1982-84 as 100
        - ``m1``: the nominal M1 money stock
        - ``tbilrate``: the three-month Treasury bill rate, in per cent
        - ``unemp``: the unemployment rate, in per cent
        - ``pop``: the population, in millions
        - ``infl``, ``realint``: inflation at a yearly rate, and ``tbilrate`` less inflation, in per cent.
          The source has 0 for both in the first quarter, which has no earlier price; here they are NaN.

    Notes
    -----
    Public-domain data from the Federal Reserve Bank of St. Louis (FRED) and the Bureau of Labor Statistics,
    compiled for statsmodels by Skipper Seabold in December 2009.

    Examples
    --------
    >>> from bayests_pymc.datasets import us_macro
    >>> us_macro().shape
    (203, 12)
    """
    frame = _read("us_macro")
    return frame.set_axis(pd.PeriodIndex(frame.index, freq="Q"))


def _read(name: str) -> pd.DataFrame:
    with files("bayests_pymc.datasets").joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=0).astype(float)
