"""Which column is which."""

import re
from dataclasses import dataclass, replace

from ...errors import DataError
from ..cells.dates import says_date
from ..cells.durations import words_in
from ..cells.numbers import MISSING
from ..export import DOWNTIME_EXCLUDED
from ..options import COLUMN_KEYWORDS, NONE, Options, as_list, option
from ..table import Table, is_value, key, listed

_THINGS = "system asset equipment equip machine unit vehicle device item engine truck aircraft serial"
_SYSTEMS = " ".join(thing + tail for thing in _THINGS.split() for tail in ("", "id", "no", "number", "name"))
_BETWEEN = "tbf timebetweenfailures timesbetweenfailures timebetween interarrival interarrivaltime"
_FAILED, _CENSORED = "failure failed isfailure", "censored iscensored suspended"
BETWEEN, ONE_IS_FAILURE, ONE_IS_END = (frozenset(names.split()) for names in (_BETWEEN, _FAILED, _CENSORED))

# By keyword, as keys. The first name is the documented one, and wins over the rest.
_USUAL = {
    "system": f"{_SYSTEMS} id sys tag subject",
    "time": "time times t age hours days cycles timestamp operatinghours operatingtime failuretime "
    f"failuretimes failureage eventtime cumulativetime date {_BETWEEN}",
    "event": "event eventtype type kind status action ordertype worktype workordertype wotype pmtype "
    f"maintenancetype {_FAILED} {_CENSORED}",
    "start": "start tstart from starttime intervalstart periodstart",
    "stop": "stop tstop to end stoptime endtime intervalend periodend",
    "count_column": "count counts failures nfailures numfailures numberoffailures failurecount nevents "
    "nreplaced",
    "usage": "usage cumulativeusage",
    "cost": "cost",
    "in_service": "inservice inservicedate dateinservice installed installdate installationdate "
    "commissioned commissioningdate",
    "observed_from": "observedfrom",
    "observed_until": "observeduntil end endofobservation retired retirementdate decommissioned",
}
# These may as well be covariates, so their values decide.
_LIKELY = {
    "usage": "odometer odometerreading odo mileage cumulativemileage hourmeter meterreading",
    "cost": "costs totalcost totalcosts actualcost actualcosts repaircost repaircosts maintenancecost "
    "maintenancecosts",
}
LIKELY = {role: frozenset(names.split()) for role, names in _LIKELY.items()}
_SIZES = (
    "units nunits unitsatrisk atrisk numberatrisk unitsinservice cohortsize shipped unitsshipped "
    "quantityshipped qtyshipped shipments unitssold"
)
SIZES = frozenset(_SIZES.split())  # of a column that may say how many units a row stands for
_FIRST = {keyword: names.split()[0] for keyword, names in _USUAL.items()}
_KEYS = {keyword: frozenset(names.split()) for keyword, names in _USUAL.items()}
_KNOWN = frozenset().union(*_KEYS.values(), "xicn")
_NOT_SYSTEM_OR_EVENT = _KEYS["in_service"].union(*LIKELY.values(), SIZES)
_MAYBE_QUANTITY = ("quantity", "qty", "n")
_END_WORDS = (
    "end until total run current now censor censored censoring suspension observed latest final today"
)


class NoTimeColumn(DataError):
    """The caller may add what else the table looks like."""


@dataclass(frozen=True)
class Roles:
    """The column that plays each part, or None."""

    time: str  # with `intervals`, where each one stops
    system: str | None = None
    event: str | None = None
    start: str | None = None
    count: str | None = None
    usage: str | None = None
    cost: str | None = None
    intervals: bool = False
    downtime: str | None = None
    across: bool = False  # the table had a row for each system, so a blank time means no failure

    def taken(self) -> list[str]:
        return [name for name in vars(self).values() if isinstance(name, str)]


def known_names(options: Options) -> frozenset[str]:
    """The keys that mark a row as the header."""
    if options.wide:
        return frozenset()
    given = [key(str(name)) for keyword in COLUMN_KEYWORDS if (name := getattr(options, keyword)) is not None]
    return _KNOWN.union(given) if given else _KNOWN


def is_usual(name: str, keyword: str) -> bool:
    return key(name) in _KEYS[keyword]


def says_end(name: str) -> bool:
    """Whether a column may say how long a system was observed."""
    return is_usual(name, "observed_until") or not set(_END_WORDS.split()).isdisjoint(words_in(name))


def usual_column(table: Table, keyword: str, among: list[str]) -> str | None:
    """The column with a usual name for this keyword. Two equally good ones are refused."""
    found = [name for name in among if key(name) == _FIRST[keyword]]
    if not found:
        found = [name for name in among if key(name) in _KEYS[keyword]]
        if keyword == "time":
            other = _KEYS["in_service"] | _KEYS["observed_until"]
            found += [n for n in among if says_date(n) and n not in found and key(n) not in other]
    if len(found) > 1:
        raise DataError(
            f"{table.origin.name}: any of {listed(found)} could be the {keyword.replace('_column', '')} "
            f"column. Name the right one with {option(keyword)}."
        )
    return found[0] if found else None


def find_roles(table: Table, options: Options) -> Roles:
    downtime = _downtime_column(table, options)
    chosen = _named(table, _without_overridden(table, options, downtime))
    per_system = [options.in_service, options.age_at, options.observed_from, *as_list(options.observed_until)]
    per_system.append(options.units)
    reserved = [
        *chosen.values(),
        downtime,
        *(table.find(name) for name in per_system if isinstance(name, str)),
    ]
    free = [name for name in table.names if name not in reserved]
    recognised: list[str] = []

    def has(keyword: str) -> bool:
        if keyword in chosen:
            return chosen[keyword] is not None
        return any(key(name) in _KEYS[keyword] for name in free)

    def pick(keyword: str) -> str | None:
        if keyword not in chosen and (name := usual_column(table, keyword, free)):
            chosen[keyword] = name
            free.remove(name)
            if key(name) != _FIRST[keyword]:
                recognised.append(f"{name!r} as the {keyword.removesuffix('_column')}")
        return chosen.get(keyword)

    intervals = bool(chosen.get("start") or chosen.get("stop"))
    if not intervals and "time" not in chosen and has("stop"):
        keys = set(map(key, free))
        plain_counts = {"start", "stop", "count"} <= keys
        intervals = plain_counts or (not has("time") and (has("start") or has("count_column")))
    if intervals and chosen.get("time"):
        raise DataError(f"Give either {option('time')}, or {option('start')} and {option('stop')}.")
    time, count = pick("stop" if intervals else "time"), pick("count_column")
    if time is None and options.downtime not in (None, NONE) and not intervals:
        time = pick("start")  # of an outage
    if time is None:
        time = _only_column(table, free, "stop" if intervals else "time")
    if intervals and count and not any(key(name) == "event" for name in free):
        chosen.setdefault("event", None)  # in a table of counts, `type` or `status` is a covariate
    start = pick("start") if intervals else None
    if options.pms is not None and not has("event"):
        chosen["event"] = None  # with the PMs elsewhere, these are the failures
    roles = Roles(
        time, pick("system"), pick("event"), start, count, pick("usage"), pick("cost"), intervals, downtime
    )
    _check_absent(table, chosen, [name for name in free if key(name) not in _NOT_SYSTEM_OR_EVENT], roles)
    if recognised:
        table.note(f"Took column {', '.join(recognised)}.")
    for name in free:
        if "count_column" not in chosen and key(name) in _MAYBE_QUANTITY:
            table.note(
                f"Column {name!r} was not used to count failures. If it does, add "
                f"{option('count_column', name)}."
            )
    return roles


def _downtime_column(table: Table, options: Options) -> str | None:
    given, kept = options.downtime, DOWNTIME_EXCLUDED in table.names
    if kept and given not in (None, NONE, DOWNTIME_EXCLUDED):
        raise DataError(
            f"The ages in {table.origin.name} already leave out downtime. Leave out {option('downtime')}."
        )
    if given is None:
        return DOWNTIME_EXCLUDED if kept else None
    return table.find(given) if isinstance(given, str) else None


def _without_overridden(table: Table, options: Options, downtime: str | None) -> Options:
    """Advice that names a column for a new part also takes it from its old one."""
    stop = options.stop is not None and table.find(options.stop)
    if stop and options.time is not None and table.find(options.time) == stop:
        return replace(options, time=None)
    if downtime and (stop == downtime or (options.start is not None and not stop)):
        return replace(options, time=options.time or options.start, start=None, stop=None)
    return options


def without_clashes(table: Table, roles: Roles) -> Table:
    """Renames the further columns that would be taken for something else when a fleet is read back."""
    if not table.names:
        return table
    own = {
        "system",
        "event",
        "usage",
        "cost",
        "cumulativeusage",
        *_KEYS["count_column"],
        *_KEYS["in_service"],
    }
    own |= {"start", "stop"} if roles.intervals and roles.count else {"time"}
    names = table.names
    renamed = {name: f"original_{name}" for name in names if key(name) in own}
    for old, new in renamed.items():
        while new in names:
            new = renamed[old] = f"original_{new}"
        table.note(f"Column {old!r} is kept as {new!r}.")
    return replace(table, frame=table.frame.rename(columns=renamed)) if renamed else table


def _named(table: Table, options: Options) -> dict[str, str | None]:
    chosen: dict[str, str | None] = {}
    for keyword in COLUMN_KEYWORDS:
        if (wanted := getattr(options, keyword)) is None:
            continue
        name = table.find(wanted)
        if name is None and wanted != NONE:
            raise DataError(
                f"{table.origin.name} has no column {wanted!r} for {option(keyword)}. {table.listing()}"
            )
        if name is not None and name in chosen.values():
            raise DataError(
                f"{option(keyword)} names {name!r}, as another keyword does. Give it its own column."
            )
        chosen[keyword] = name
    return chosen


def _only_column(table: Table, free: list[str], keyword: str) -> str:
    if table.frame.shape[1] == 1 and free:
        name = free.pop()
        if not table.typed and re.search(rf"\d|^#|^({MISSING}|-?inf(inity)?)$", name, re.IGNORECASE):
            raise DataError(
                f"{table.origin.name} starts with {name!r}, which may be a heading or a faulty time. Correct "
                f"it, or confirm the heading with {option(keyword, name)}."
            )
        table.note(f"Took column {name!r} as the {keyword}.")
        return name
    headless = any(map(is_value, free)) or all(key(name).startswith("column") for name in table.names)
    advice = (
        "If its first row is data, add a header such as system,time,event. Otherwise name"
        if headless and not table.typed
        else "Name"
    )
    raise NoTimeColumn(
        f"{table.origin.name}: found no column of ages or dates. {table.listing()} {advice} it with "
        f"{option(keyword)}."
    )


def _check_absent(table: Table, chosen: dict[str, str | None], free: list[str], roles: Roles) -> None:
    """Doing without a column is safe only if no other column could be it."""
    if roles.intervals and not (roles.count or roles.event or "event" in chosen):
        raise DataError(
            f"{table.origin.name} has intervals, but nothing says what happened in them. {table.listing()} "
            f"Name the failures in each with {option('count_column')}, or the event that ends each with "
            f"{option('event')}. If each row is an outage, name its end with "
            f"{option('downtime')}."
        )
    for keyword, meaning in (("system", "all rows are of one system"), ("event", "every row is a failure")):
        if keyword not in chosen and free:
            likely = [name for name in free if _holds(table, name, keyword)]
            none = f", or say that {meaning} with {option(keyword, NONE)}"
            raise DataError(
                f"{table.origin.name}: found no {keyword} column. {table.listing()} Name it with "
                f"{option(keyword, likely[0] if len(likely) == 1 else None)}{none * (not likely)}."
            )


def _holds(table: Table, column: str, keyword: str) -> bool:
    """Whether a column plainly holds event words, or ids such as `Pump 1` and `Pump 2`."""
    cells = [str(cell).strip().lower() for cell in table.frame[column].head(1000).dropna()]
    if keyword == "event":
        return len(set(cells)) > 1 and not {"failure", "pm", "end", "censored", "preventive"}.isdisjoint(
            cells
        )
    numbered = all(re.fullmatch(r"[^\W\d]+[-_ #]?\d+", cell) for cell in cells)
    return (
        numbered
        and 1 < len(set(cells)) < len(cells)
        and len({re.sub(r"\d", "", cell) for cell in cells}) == 1
    )
