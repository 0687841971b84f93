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
    "\N{EN DASH} \N{EM DASH} #n/a #na #nv #n/d #div/0! #value! #ref! #num! #name? #null! "
    "#spill! #calc! ---- ----- * ** *** **** ***** ****** ******* (na) (d) (s) (x) [x] [c] [z] \N{HORIZONTAL ELLIPSIS}"
)
LONGEST_CELL = 400  # of those that may be a number or a date

# The marks that statistical offices put beside a provisional, revised or estimated figure. Letters that may
# scale it or give its sign or unit (m, k, bn, cr, dr) are not among them.
_SIGNS = r"(?:[*#†‡]{1,3}|\([A-Za-z]{1,2}\)(?<![mMkKB]\))(?<![bm]n\))|\[[a-z]{1,2}\])"
_LETTERS = r"(?:(?!cr|dr|db|us)[bcdefprsu]{1,2}|b[de][epu]|[epr](?:/|,[epr])|[nzEPR])"
_STATUS = r"(?i:\(?(?:provisional|preliminary|estimated?|revised|prov|prel|est|rev)\.?\)?)"
FLAG = re.compile(f"{_SIGNS}|{_LETTERS}|{_STATUS}")
_FLAGGED = re.compile(
    rf"(?:{_SIGNS}\s?|[epr]\s)?(?P<bare>.*?[\d%):])(?:\s?{_SIGNS}|\s{_LETTERS}|\s?{_STATUS}|[eprEPR])?"
)


def unflagged(cell: str) -> str:
    """Return a figure without its flags: 5.8 from "5.8 p" or "(R) 5.8"."""
    match = _FLAGGED.fullmatch(cell) if len(cell) < LONGEST_CELL else None
    return match["bare"] if match else cell


TOTALS = re.compile(
    r"(?:grand |sub|annual |year )?(?:total[es]?|sum|summe|suma|gesamt|average|avg|mean|promedio)|ann?ual"
)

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

YEAR = _words("year years yr yy yyyy ano anio annee jahr anno jaar")
QUARTER = _words("quarter qtr q trimestre trim quartal kwartaal")
MONTH = _words("month mon mo mm mes mois monat mese maand")
DAY = _words("day dy dd dia jour tag giorno dag")
HOUR = _words("hour hr hh hora heure stunde ora uur")
MINUTE = _words("minute minutes min mn mm minuto minuut")
SECOND = _words("second seconds sec ss segundo seconde sekunde")
WEEK = _words("week wk ww isoweek iso_week semana semaine woche kw settimana")
DAY_OF_YEAR = _words("doy yday jday dayofyear day_of_year julian_day")
SEASONS = _words("winter spring summer autumn fall djf mam jja son")
PERIOD = _words("period periodo periode")
CALENDAR = YEAR | QUARTER | MONTH | WEEK | DAY | DAY_OF_YEAR
_DATE = _words("date dates datetime timestamp time fecha datum zeit zeitraum week ds yearmonth yyyymm")

VALUE = _words("value obs_value valor valeur wert valore waarde")
SERIES = _words("country location geo ref_area entity series series_id unique_id ticker symbol variable")


def is_total(label: str) -> bool:
    return bool(TOTALS.fullmatch(fold(label).rstrip(":")))


def word(name: str) -> str:
    """Return a column's name as it is listed here, without the brackets of `<DATE>`."""
    return fold(name).strip("<>[]%*# ")


def names_week(name: str) -> bool:
    """Whether a column's name announces numbers of weeks: `Week`, `MMWR Week`, `week_no` or `yearweek`."""
    return word(name) in WEEK or bool(
        re.fullmatch(r"(\w{1,5}[ _-]?)?week([ _]?(no|num|number)\.?)?", word(name))
    )


def names_time(name: str) -> bool:
    """Whether a column's name announces dates: `Date`, `observation_date` or `Year`, but not `Lead time`."""
    name = word(name)
    words = set(re.findall(r"[a-z]+", name))
    return name in _DATE | YEAR | QUARTER | MONTH | DAY | PERIOD | {"time_period"} or bool(
        words & {"date", "fecha", "datum", "timestamp"} and "to" not in words
    )
