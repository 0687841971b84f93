"""The words that the reader knows, in English, Spanish, Portuguese, French, German, Italian and Dutch."""

import re
import unicodedata


def fold(text: str) -> str:
    """Drop what people do not mean when they type a name: case, accents and spacing."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(text.casefold().split())


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


MISSING = _words(
    "na n/a n.a. n.a nan -nan <na> nat null none nil missing nd n/d n.d. s/d . .. ... : ? - -- --- "
    "\N{EN DASH} \N{EM DASH} #n/a #na #nv #n/d #div/0! #value! #ref! #num! #name? #null!"
)
TOTALS = re.compile(r"(grand |sub)?(total[es]?|sum|summe|suma|gesamt|average|mean|promedio)")

_MONTH_NAMES = (
    "january enero janeiro janvier januar janner gennaio januari",
    "february febrero fevereiro fevrier februar febbraio februari",
    "march marzo marco mars marz mrz maart mrt",
    "april abril avril aprile",
    "may mayo maio mai maggio mei",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout augustus",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # juin or juillet
}

YEAR = _words("year years yr yyyy ano anio annee jahr anno jaar")
QUARTER = _words("quarter qtr q trimestre trim quartal kwartaal")
MONTH = _words("month mon mo mm mes mois monat mese maand")
DAY = _words("day dy dd dia jour tag giorno dag")
HOUR = _words("hour hr hh hora heure stunde ora uur")
PERIOD = _words("period periodo periode")
_DATE = _words("date dates datetime timestamp time fecha datum zeit zeitraum week ds yearmonth yyyymm")

VALUE = _words("value obs_value valor valeur wert valore waarde")
SERIES = _words("country location geo ref_area entity series series_id unique_id ticker symbol variable")


def names_time(name: str) -> bool:
    """Whether a column's name announces dates: `Date`, `observation_date` or `Year`, but not `Lead time`."""
    name = fold(name)
    words = set(re.findall(r"[a-z]+", name))
    return name in _DATE | YEAR | QUARTER | MONTH | DAY | PERIOD | {"time_period"} or bool(
        words & {"date", "fecha", "datum", "timestamp"} and "to" not in words
    )
