"""The ``bayests`` command: from a file to a report."""

import argparse
import ast
import csv
import io
import re
import shlex
import signal
import sys
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import combinations
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ._adjust.transform import NAMES
from ._analysis.analyze import analyze
from ._analysis.fit_zoo import fit_zoo
from ._files import same_file, writable, write_whole
from ._input.labels import label_text
from ._input.series import as_series, to_pandas
from ._noise.tails import TAILS
from ._noise.volatility import VOLATILITIES
from ._observation.observation import COUNTS
from ._reading import read_series
from ._report.report import report
from ._workflows.precompile import compile_kernels
from .exceptions import BayestsWarning
from .zoo import UNIVARIATE

_STEPS = 12
_READING = (
    "where date_column dayfirst date_format decimal na_values sep encoding sheet_name header skiprows "
    "fiscal_year"
)
_LITERAL = r"""'[^']*'|"[^"]*"|\[[^\]]*\]|\{[^}]*\}|True\b|False\b|None\b|\d+"""
_KEYWORD = re.compile(rf"\b(column|{_READING.replace(' ', '|')})=({_LITERAL})?")
_CHOICES = ("transform", "deseason", "outliers", "difference", "noise", "volatility", "observation")
_CHOICE = re.compile(rf"""\b({"|".join(_CHOICES)})=(?:['"]([\w-]+)['"]|(True|False|None|\d+)\b)?""")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayests: error: {_one_line(message)} (see bayests --help)\n")


def _at_least(least: int) -> Callable[[str], int]:
    def whole(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number from {least}, not {text!r}")
        return int(text)

    return whole


def _name_or_position(text: str) -> str | int:
    """Digits are a position, unless quotes make them a name."""
    return int(text) if text.isdecimal() else text[1:-1] if re.fullmatch(r"'\d+'", text) else text


def _label(text: str) -> tuple[str | int, str]:
    column, equals, label = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected COLUMN=LABEL, not {text!r}")
    return _name_or_position(column), label


def _header(text: str) -> int | None:
    return None if text == "none" else _at_least(0)(text)


def _lines(text: str) -> int | list[int]:
    return [_at_least(0)(x) for x in text.split(",") if x] if "," in text else _at_least(0)(text)


def _choice(
    words: dict[str, Any], otherwise: Callable[[str], Any] | None = None, hint: str = ""
) -> Callable[[str], Any]:
    """A reader of one of the choices of `analyze`: "auto", one of some ``words``, or what ``otherwise`` takes."""

    def read(text: str) -> Any:
        known = {"auto": "auto"} | words
        if text.lower() in known:
            return known[text.lower()]
        with suppress(ValueError):
            if otherwise:
                return otherwise(text)
        raise argparse.ArgumentTypeError(f"expected {', '.join(known)}{hint and f' or {hint}'}, not {text!r}")

    return read


def _add_choices(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "choices that the evidence settles, unless you fix them", argument_default=argparse.SUPPRESS
    ).add_argument
    switch = {"yes": True, "true": True, "no": False, "false": False, "none": False}
    kinds = _choice({"none": None} | {x: x for x in NAMES}, float, "a Box-Cox power")
    add(
        "--transform",
        type=kinds,
        metavar="KIND",
        help="none, log, sqrt, log1p, logit or a power; forecasts keep their units",
    )
    periods = _choice(
        switch | {"calendar": "calendar"},
        lambda text: [float(x) for x in text.split(",")],
        "periods such as 24,168",
    )
    add(
        "--deseason",
        type=periods,
        nargs="?",
        const=True,
        metavar="PERIODS",
        help="yes, no, calendar, or as 12 or 24,168",
    )
    dates = _choice(switch, lambda text: [x.strip() for x in text.split(",")])
    add(
        "--outliers",
        type=dates,
        nargs="?",
        const=True,
        metavar="DATES",
        help="yes, no, or as 2001-09,2020-04",
    )
    add(
        "--difference",
        type=_choice({"0": 0, "1": 1}),
        metavar="N",
        help="1 to model the changes, 0 the levels",
    )
    for name, words in (("noise", TAILS), ("volatility", VOLATILITIES)):
        add(f"--{name}", type=_choice({x: x for x in words}), metavar="KIND", help=" or ".join(words))
    kinds = _choice({"none": None} | {x: x for x in COUNTS})
    add("--observation", type=kinds, metavar="KIND", help=f"for counts, {' or '.join(COUNTS)}; or none")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayests",
        usage="bayests FILE [--out report.html] [options]\n       bayests --compile [--cores N] [--quiet]",
        description="Fit Bayesian linear and nonlinear time-series models to a file, and write a report.",
        allow_abbrev=False,
    )
    parser.add_argument("file", nargs="?", metavar="FILE", help="a CSV, text or Excel file")
    parser.add_argument("--version", action="version", version=f"bayests {version('bayests-pymc')}")
    parser.add_argument("--compile", action="store_true", help="only fill the cache of compiled kernels")
    column: dict[str, Any] = {"type": _name_or_position, "metavar": "COLUMN"}

    add = parser.add_argument_group("what to fit").add_argument
    add("--column", **column, help="the series: a name, or a position from 0")
    add("--z-column", **column, help="an exogenous threshold variable, which adds the model tar")
    names: dict[str, Any] = {
        "action": "extend",
        "type": lambda text: [_name_or_position(x) for x in text.split(",")],
    }
    add("--exog", **column | names, help="regressors; repeat it, or separate them by commas")
    add("--future", metavar="FILE", help="the regressors' future, if FILE does not go on beyond the series")
    add("--holidays", metavar="CODE", help="allow for those of a country, as US or AU-VIC")
    add("--log", action="store_true", help="take logarithms of the series")
    add("--diff", action="store_true", help="take differences, after any logarithms")
    models = f"only these models, of {', '.join(UNIVARIATE)}; repeat it, or separate them by commas"
    add("--model", action="extend", type=lambda text: text.split(","), metavar="NAME", help=models)
    add(
        "--steps",
        type=_at_least(1),
        metavar="N",
        help="how far to forecast (12, or as far as the regressors go)",
    )
    add(
        "--draws",
        type=_at_least(100),
        metavar="N",
        help="for each of four chains (1000, or fewer on a long series)",
    )
    add("--seed", type=_at_least(0), metavar="N", help="makes the run repeatable")
    add("--cores", type=_at_least(1), metavar="N", help="processes to use (all cores)")
    add("--no-sensitivity", action="store_true", help="skip the refits under narrower and wider priors")
    add("--plain", action="store_true", help="settle nothing: fit each family with its own defaults")
    _add_choices(parser)

    add = parser.add_argument_group("what to write").add_argument
    add("--out", default="report.html", metavar="FILE", help="the report (report.html)")
    add("--save-forecast", metavar="FILE", help="the forecast, as CSV")
    add("--save-fits", metavar="FOLDER", help="each fit, as NetCDF")
    add("--quiet", action="store_true", help="print only warnings and errors")

    reading = parser.add_argument_group(
        "how to read the file, where an error asks", argument_default=argparse.SUPPRESS
    )
    add = reading.add_argument
    add(
        "--where",
        action="append",
        type=_label,
        metavar="COLUMN=LABEL",
        help="pick one of several stacked series",
    )
    add("--date-column", action="append", **column, help="the dates; repeat it for year, month and day")
    add("--no-dates", action="store_true", default=False, help="keep the file's order, undated")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y or '%%Y %%q'; or excel, or unix")
    add("--decimal", metavar="MARK", help="the decimal mark, a point or a comma")
    add("--na-values", action="append", metavar="MARK", help="a mark for a missing value; repeatable")
    add("--sep", type=lambda text: text.replace(r"\t", "\t"), metavar="CHARACTER", help="between cells")
    add("--fiscal-year", choices=["start", "end"], help="which calendar year names a fiscal year")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sheet-name", type=_name_or_position, metavar="SHEET", help="a name, or a position from 0")
    add("--header", type=_header, metavar="LINE", help="the line of the columns' names, from 0, or none")
    add(
        "--skiprows",
        type=_lines,
        metavar="N",
        help="leading lines to skip; with a comma (7, or 7,9) those lines",
    )
    return parser


def _as_flags(found: re.Match[str]) -> str:
    """An option of `read_series`, as a message writes it, in the command's own spelling."""
    name, flag = found[1], f"--{found[1].replace('_', '-')}"
    try:
        value = ast.literal_eval(found[2])
    except (ValueError, SyntaxError):
        return f"{flag} {found[2] or ''}".rstrip()
    if isinstance(value, bool):
        return flag if value else "--no-dates" if name == "date_column" else f"--no-{name}"
    if isinstance(value, dict):
        value = [f"{column}={label}" for column, label in value.items()]
    elif name == "skiprows" and isinstance(value, list):
        value = f"{value[0]}," if len(value) == 1 else ",".join(map(str, value))
    elif name in ("column", "date_column", "sheet_name") and isinstance(value, str) and value.isdecimal():
        return f'{flag} "{value!r}"'
    words = ["none" if x is None else str(x) for x in (value if isinstance(value, list) else [value])]
    words = [shlex.quote(word.replace("\t", r"\t")) for word in words]
    return " ".join(f"{flag}{'=' if word.startswith('-') else ' '}{word}" for word in words)


def _choice_as_flag(found: re.Match[str]) -> str:
    """Likewise for a choice of `analyze`."""
    value, words = found[2] or found[3] or "", {"True": "yes", "False": "no", "None": "none"}
    return f"--{found[1]} {words.get(value, value)}".rstrip()


def _one_line(text: object) -> str:
    """Without line breaks, or control characters that a file's text could send to the terminal."""
    return "".join(c if c.isprintable() else " " for c in str(text)).strip()


def _read(args: argparse.Namespace, column: str | int | None, file: str | None = None) -> pd.Series:
    options = {name: getattr(args, name) for name in _READING.split() if name in args}
    if "where" in options:
        options["where"] = dict(options["where"])
    if args.no_dates:
        options["date_column"] = False
    try:
        return read_series(file or args.file, column, **options)
    except ValueError as error:
        raise ValueError(_KEYWORD.sub(_as_flags, str(error))) from None


def _regressors(args: argparse.Namespace, y: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame | None, int]:
    """Their past, any future, and the steps of the forecast. All is checked before the fitting."""
    exog = pd.concat([_read(args, column) for column in args.exog], axis=1)
    future = pd.concat([_read(args, name, args.future) for name in exog], axis=1) if args.future else exog
    future = future.dropna()
    if not (args.future and args.no_dates):
        future = future[future.index > y.index[-1]]
    if future.empty and not (args.future or args.steps or args.save_forecast):
        return exog, None, _STEPS
    if (steps := args.steps or len(future) or 1) > len(future):
        raise ValueError(
            f"The regressors go on for {len(future)} steps after {label_text(y.index[-1])}, and the forecast needs "
            f"{steps}. Add rows that have them and no value of the series, or give such rows as --future FILE."
        )
    return exog, future.reset_index(drop=True)[:steps] if args.no_dates else future, steps


def _transformed(y: pd.Series, *, log: bool, diff: bool) -> pd.Series:
    name = y.name or "y"
    if log:
        if len(bad := y[y <= 0]):
            raise ValueError(
                f"--log needs positive values, but {name} is {bad.iloc[0]:g} at {label_text(bad.index[0])}. "
                "Leave it out."
            )
        y, name = np.log(y), f"log({name})"
    if diff:  # on the full calendar, so that no difference spans an absent date
        y, name = to_pandas(as_series(y)).diff(), f"diff({name})"
    return y.rename(name)


def _forecast_csv(table: pd.DataFrame, name: str) -> bytes:
    # A spreadsheet would run a cell that starts like a formula, also after marks that it cannot show.
    name = _one_line(name)
    if re.match(r"\W*?[-=+@]", unicodedata.normalize("NFKC", name)):
        name = f"'{name}"
    text = io.StringIO()
    rows = table.rename_axis("time").assign(series=name)
    rows.to_csv(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text.getvalue().encode()


def _targets(args: argparse.Namespace) -> tuple[Path, Path | None, Path | None]:
    """Where the report, the forecast and the fits go, checked before the fitting."""
    out, table = writable(args.out), writable(args.save_forecast) if args.save_forecast else None
    folder = Path(args.save_fits).expanduser().resolve() if args.save_fits else None
    inputs = {Path(name).expanduser().resolve() for name in (args.file, args.future) if name}
    paths = [path for path in (*inputs, out, table, folder) if path]
    fits = [folder / f"{label}.nc" for label in args.model or UNIVARIATE] if folder else []
    if folder and not args.plain:  # a family's other fits have names such as arima-garch.nc
        names = {path.name for path in (*paths, *folder.glob("*-*.nc")) if path.suffix == ".nc"}
        fits += [folder / name for name in names if folder / f"{name.partition('-')[0]}.nc" in fits]
    if any(same_file(*pair) for pair in combinations([*paths, *dict.fromkeys(fits)], 2)):
        raise ValueError(
            "The input and each output need a name of their own, or one would overwrite another."
        )
    if folder and folder.is_file():
        raise ValueError(f"--save-fits takes a folder, and {args.save_fits} is a file.")
    if folder:
        writable(folder / "ar.nc" if folder.exists() else folder)
    return out, table, folder


def _choices(args: argparse.Namespace) -> dict[str, Any]:
    """The choices that the flags fix. What --log and --diff have done to the series is not done again."""
    fixed = {name: getattr(args, name) for name in _CHOICES if getattr(args, name, "auto") != "auto"}
    done: dict[str, Any] = {"transform": None} if args.log or args.diff else {}
    done |= {"difference": 0} if args.diff else {}
    for name, value in done.items():
        if fixed.setdefault(name, value) != value:
            flag = "--log" if args.log and name == "transform" else "--diff"
            raise ValueError(
                f"{flag} changes the series itself, and cannot go with --{name}. To have the forecast in the file's "
                "units, use --transform and --difference in place of --log and --diff."
            )
    return fixed


def _run(args: argparse.Namespace) -> None:
    if unknown := [name for name in args.model or [] if name not in UNIVARIATE]:
        raise ValueError(f"--model {unknown[0]} is unknown. Choose from {', '.join(UNIVARIATE)}.")
    if args.model and any(UNIVARIATE[name].needs_z for name in args.model) != (args.z_column is not None):
        users = " or ".join(name for name, family in UNIVARIATE.items() if family.needs_z)
        raise ValueError(f"The model {users} needs --z-column, and no other uses it. Give both or neither.")
    if args.plain and (args.exog or args.holidays):
        raise ValueError("--plain takes no --exog or --holidays. Leave it out.")
    if args.exog and args.diff:
        raise ValueError(
            "--diff would set the series' changes against the regressors' levels. Use --difference 1."
        )
    if args.future and not args.exog:
        raise ValueError(
            "--future has the future of the regressors, and there are none. Name them with --exog."
        )
    choices, (out, table, folder) = _choices(args), _targets(args)
    y = _transformed(_read(args, args.column), log=args.log, diff=args.diff)
    z = None if args.z_column is None else _read(args, args.z_column)
    future, steps = None, args.steps or _STEPS
    if args.exog:
        y = y.loc[: y.last_valid_index()]
        choices["exog"], future, steps = _regressors(args, y)
    if args.holidays:
        choices["holidays"] = args.holidays
    shared = {"executor": args.cores, "progressbar": not args.quiet and sys.stdout.isatty()}
    fitting, reporting = np.random.default_rng(args.seed).spawn(2)
    fit_all: Callable[..., Any] = fit_zoo if args.plain else analyze
    draws = {} if args.draws is None else {"draws": args.draws}
    fits = fit_all(y, z, families=args.model, random_seed=fitting, **draws, **choices, **shared)
    if folder:
        folder.mkdir(exist_ok=True)
        for label, fit in fits.items():
            write_whole(folder / f"{label}.nc", bytes(fit.to_netcdf(engine="h5netcdf")))
    made = report(
        fits,
        out,
        steps=steps,
        exog=future,
        sensitivity=not args.no_sensitivity,
        random_seed=reporting,
        **shared,
    )
    if table and made.forecast is not None:
        write_whole(table, _forecast_csv(made.forecast, str(y.name)))
    if not args.quiet:
        text = f"{made}\n\nThe report is in {out}"
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding))


def _compile(args: argparse.Namespace) -> None:
    compile_kernels(executor=args.cores, progressbar=not args.quiet and sys.stdout.isatty())
    if not args.quiet:
        print("The kernels of every family are compiled.")


def _say(kind: str, message: object) -> None:
    print(f"bayests: {kind}: {_CHOICE.sub(_choice_as_flag, _one_line(message))}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    args = parser.parse_args(arguments)
    if args.compile == (args.file is not None):
        parser.error(
            "--compile takes no FILE" if args.compile else "the following arguments are required: FILE"
        )
    # Being told to stop then unwinds as Ctrl-C does, which ends the workers and removes any unfinished file.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", BayestsWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            (_compile if args.compile else _run)(args)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (ValueError, TypeError, RuntimeError, MemoryError) as error:
        _say("error", str(error) or type(error).__name__)
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0
