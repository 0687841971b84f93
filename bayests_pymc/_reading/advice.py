"""Refusals, and the options that they recommend."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

type Options = Mapping[str, Any]

# More lines or marks than this are a feature of the file, which leaving them out would hide.
FEW = 10


class Advice(NamedTuple):
    """A setting of one option, and a clause that has `{}` where the setting is to be shown."""

    words: str
    option: str
    setting: object

    def added_to(self, options: Options) -> Options:
        """Return the caller's options with this one, extending a list or dict that was already passed."""
        old, new = options[self.option], self.setting
        if old and self.option == "where" and isinstance(new, dict):
            new = {**old, **new}
        elif old and self.option == "na_values" and isinstance(new, list):
            new = [*old, *new]
        elif old and self.option == "skiprows" and isinstance(new, list | range):
            new = sorted({*(range(old) if isinstance(old, int) else old), *new})
        return {**options, self.option: new}


class RefusalError(ValueError):
    """Why a file is not read, and the ways out: things to do to the file, or options still to be tried."""

    def __init__(self, cause: str, *ways: Advice | str | None) -> None:
        super().__init__(cause)
        self.ways = [way for way in ways if way]

    def worded(self, options: Options, read: Callable[[Options], object]) -> str:
        """Return the message, with only the advice that survives a trial."""
        clauses: dict[str, str] = {}
        for way in self.ways:
            if isinstance(way, str):
                clauses[way] = way
            elif way.words not in clauses:  # Advice in the same words offers a second choice.
                trial = way.added_to(options)
                if (sequel := _sequel(way, trial, read)) is not None:
                    setting = f"{way.option}={trial[way.option]!r}"
                    clauses[way.words] = way.words.replace("{}", setting, 1) + sequel
        return "; ".join(filter(None, [str(self), ", or ".join(clauses.values())]))


def _sequel(
    advice: Advice, options: Options, read: Callable[[Options], object], depth: int = 2
) -> str | None:
    """Return "" if the options read the file, a caveat if they do with another, and otherwise None."""
    try:
        read(options)
    except RefusalError as refusal:
        for way in refusal.ways if depth else ():
            # Giving up the dates is no way to complete other advice.
            if isinstance(way, str) or way.option == advice.option or way[1:] == UNDATED[1:]:
                continue
            if _sequel(way, way.added_to(options), read, depth - 1) is not None:
                return f" ({way.option} is then needed too)"
    except ValueError:
        pass
    else:
        return ""
    return None


UNDATED = Advice("pass {} to keep the file's order, if that is oldest first", "date_column", False)


def leave_out(faulty: Iterable[int], lines: Sequence[int] = ()) -> Advice | None:
    """Advise skipping a few lines, unless they also hold sound values, as they do where `lines` repeat."""
    skipped = sorted({line - 1 for line in faulty})
    if len(skipped) > FEW or len(set(lines)) < len(lines):
        return None
    words = "the line" if len(skipped) == 1 else f"{len(skipped)} such lines"
    return Advice(f"leave {words} out with {{}}", "skiprows", skipped)


def listing(names: Iterable[object], limit: int = 12) -> str:
    distinct = list(dict.fromkeys(names))
    shown = ", ".join(map(quoted, distinct[:limit]))
    return shown + (f" and {len(distinct) - limit} more" if len(distinct) > limit else "")


def quoted(cell: object) -> str:
    return repr(f"{cell[:200]}..." if isinstance(cell, str) and len(cell) > 200 else cell)
