"""Which of some titled columns hold the frequencies and the responses."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import product

from ....data.ports import mixed_mode_names
from ....runtime import InputError
from ..request import words
from .titles import ANGLES, FREQUENCY_NAMES, Title, parse

EMPTY = "it is empty"
_ALL_ROLES = "frequency, omega, re, im, mag, db, deg, rad or - (to skip)"
_SIZES = "lin", "db", "mag", "size"
_REFERENCE = re.compile(r"(portz|port z|z ?ref|z 0|ref(erence)? (imp|z))( \d+)?")
_FORMS = (("re", "im"), *((size, angle) for size in _SIZES for angle in ANGLES), ("complex",))


@dataclass(frozen=True)
class Entry:
    """One response: the columns that hold it, by role."""

    name: str
    columns: dict[str, int]
    place: tuple[str, str, str] | None = None
    witnesses: dict[str, int] = field(default_factory=dict)  # a size or a phase beside real and imaginary parts

    @property
    def quantity(self) -> str:
        """Its name, without the number of the analyser's trace that showed it."""
        return re.sub(r"\b(trace|trc|display) \d+ ?", "", self.name).strip()

    def completed(self) -> Entry | None:
        """The entry with just the columns that determine it; None if none do."""
        roles = next((roles for roles in _FORMS if set(roles) <= set(self.columns)), None)
        if roles is None:
            return None
        others = {role: k for role, k in self.columns.items() if roles == _FORMS[0] and role in (*_SIZES, *ANGLES)}
        return replace(self, columns={role: self.columns[role] for role in roles}, witnesses=others)


@dataclass(frozen=True)
class Columns:
    """The frequency column, and the responses row by row."""

    titles: list[Title]
    frequency: int
    entries: list[Entry]
    shape: tuple[int, int]
    parameter: str | None
    references: list[Entry] = field(default_factory=list)  # the ports' impedances
    other_frequencies: dict[int, bool] = field(default_factory=dict)  # and whether each has responses of its own

    @property
    def responses(self) -> list[int]:
        return [column for entry in self.entries for column in entry.columns.values()]

    @property
    def used(self) -> list[int]:
        """All columns whose numbers are needed."""
        checks = [column for entry in self.entries for column in entry.witnesses.values()]
        references = [column for entry in self.references for column in entry.columns.values()]
        return [self.frequency, *self.responses, *checks, *references, *self.other_frequencies]


def interpret(titles: list[Title], wanted: str | None = None) -> Columns:
    """The columns' meaning. `wanted` keeps only the responses with these names, separated by commas."""
    frequencies = [column for column, title in enumerate(titles) if title.role == "frequency" and not title.doubt]
    entries = whole_responses(titles)
    if not frequencies or not entries:
        raise _unclear(_lack(titles, _grouped(titles), bool(frequencies)))
    letters = {entry.place[0] for entry in entries if entry.place}
    references = [entry for entry in entries if letters & set("SYZ") and _REFERENCE.fullmatch(entry.name)]
    entries = [entry for entry in entries if entry not in references]
    references = references if "S" in letters else []
    if wanted:
        entries = _chosen(entries, titles, wanted)
    else:
        entries = _without_by_products(entries, titles)
        _check_none_is_lost(entries, titles)
        _check_no_half_entry(entries, titles)
    for entry in entries:
        _check_dashes([titles[column] for column in entry.columns.values()])
    frequency, others = _frequencies(frequencies, entries, titles)
    return replace(_arranged(titles, frequency, entries), references=references, other_frequencies=others)


def listed_titles(text: str) -> list[str]:
    """Those in an option, between the commas that are not in brackets."""
    return [title.strip() for title in re.split(r",(?![^(\[]*[)\]])", text)]


def whole_responses(titles: list[Title]) -> list[Entry]:
    """Those that the columns without a doubt make. A lone bare phase is the witness of a lone response."""
    parts = _grouped(titles)
    entries = _with_partners(parts)
    bare = [entry.columns for entry in parts if not entry.name and set(entry.columns) <= set(ANGLES)]
    main = _without_by_products(entries, titles)
    if len(bare) == len(main) == 1 and "im" in main[0].columns:
        entries[entries.index(main[0])] = replace(main[0], witnesses=bare[0] | main[0].witnesses)
    return entries


def _unclear(cause: str) -> InputError:
    return InputError(f"{cause}. Say what each column is with --columns, from {_ALL_ROLES}")


def _check_none_is_lost(entries: list[Entry], titles: list[Title]) -> None:
    """Raise if a doubtful column would make a further response."""
    trusting = [title if title.doubt == EMPTY else replace(title, doubt=None) for title in titles]
    known = {entry.quantity for entry in entries}
    for entry in _without_by_products(_with_partners(_grouped(trusting)), trusting):
        if entry.quantity not in known and any(titles[column].doubt for column in entry.columns.values()):
            lack = _lack([titles[column] for column in entry.columns.values()], [], True)
            raise _unclear(
                f"{lack}. --response {shlex.quote(','.join(one.name for one in entries))} leaves it out"
                if all(known)
                else lack
            )


def _check_no_half_entry(entries: list[Entry], titles: list[Title]) -> None:
    """Raise if a matrix would fall apart into outputs because an entry lacks one of its parts."""
    places = {entry.place for entry in entries if entry.place}
    letters, rows, columns = ({place[k] for place in places} for k in range(3))
    for half in _grouped(titles) if len(letters) == 1 and len(places) == len(entries) else ():
        if half.place in set(product(letters, rows, columns)) - places:
            text, letter = titles[min(half.columns.values())].text, min(letters)
            raise InputError(f"the column {text!r} has no partner. --response {letter} keeps the other entries")


def _check_dashes(parts: list[Title]) -> None:
    if len(parts) == 2 and parts[1].dashed and not parts[0].dashed:
        raise _unclear(f"the dash in {parts[1].text!r} may or may not be a minus")


def _frequencies(found: list[int], entries: list[Entry], titles: list[Title]) -> tuple[int, dict[int, bool]]:
    """The column of the first response's frequencies, and the others that must agree with it."""
    # A bandwidth is in Hz too, and a logarithm has fewer digits.
    named = [k for k in found if FREQUENCY_NAMES & set(words(titles[k].text))] or found
    best = min(named, key=lambda k: (bool(titles[k].base), not titles[k].unit))
    parts = [k for k, title in enumerate(titles) if title.role not in (None, "frequency")]

    def owner(column: int) -> int:
        last = max((k for k in named if k < column), default=best)
        return last if any(best < k < last for k in parts) else best

    owners = [owner(column) for entry in entries for column in sorted(entry.columns.values())]
    spare = [k for k in named if titles[k].unit and owners[0] == best and not any(best < part < k for part in parts)]
    return owners[0], {k: k in owners for k in (*spare, *owners) if k != owners[0]}


def parsed(texts: list[str], complex_cells: Collection[int] = (), empty: Collection[int] = ()) -> list[Title]:
    titles = [replace(parse(text), doubt=EMPTY) if k in empty else parse(text) for k, text in enumerate(texts)]
    for k, title in enumerate(titles):
        if k in complex_cells and title.role != "frequency" and title.text != "-":
            doubt = title.doubt or ("a part cannot be complex" if title.base else None)
            titles[k] = replace(title, role="complex", doubt=doubt)
        elif k and title.role is None and texts[k - 1] == texts[k] and re.fullmatch(r"\w+\(.*\)|\w+#branch", texts[k]):
            # ngspice's wrdata gives both parts of a vector the same title.
            titles[k - 1 : k + 1] = replace(title, role="re"), replace(title, role="im")
    return titles


def _grouped(titles: list[Title]) -> list[Entry]:
    """The columns that are parts of a response, by its name."""
    entries: list[Entry] = []
    for column, title in enumerate(titles):
        if title.role in (None, "frequency") or title.doubt:
            continue
        same = [entry for entry in entries if entry.name == title.name and title.role not in entry.columns]
        # A bare "phase" belongs to the magnitude before it.
        if not title.name and title.role in (*ANGLES, "im"):
            same = same or [entry for entry in entries[-1:] if not set(entry.columns) & {*ANGLES, title.role}]
        if not same:
            entries.append(Entry(title.name, {}, title.place))
        (same or entries[-1:])[0].columns[str(title.role)] = column
    return entries


def _with_partners(parts: list[Entry]) -> list[Entry]:
    """The whole responses, also where two parts differ in their trace, or the phase has a name and the size none."""
    whole, left = [entry for entry in parts if entry.completed()], [entry for entry in parts if not entry.completed()]
    for entry in left[:]:
        others = [other for other in left if other is not entry and entry in left]
        fitting = [other for other in others if other.quantity == entry.quantity]
        fitting = fitting or [other for other in others if _is_its_phase(other, entry) or _is_its_phase(entry, other)]
        fitting = fitting or [
            other for other in others if not whole and len(left) == 2 and "" in (other.name, entry.name)
        ]
        joined = [
            replace(max(entry, other, key=lambda one: len(one.name)), columns=other.columns | entry.columns)
            for other in fitting
        ]
        if len(joined) == 1 and joined[0].completed():
            whole, left = [*whole, joined[0]], [other for other in others if other is not fitting[0]]
    done = [complete for entry in whole if (complete := entry.completed())]
    return sorted(done, key=lambda entry: min(entry.columns.values()))


def _is_its_phase(phase: Entry, size: Entry) -> bool:
    """As "Cell phase" is of "Cell |Z|"."""
    return set(phase.columns) <= set(ANGLES) and phase.name.split() == [w for w in size.name.split() if w not in "zy"]


def _without_by_products(entries: list[Entry], titles: list[Title]) -> list[Entry]:
    """Beside an impedance, potentiostats list its voltage and current, or what follows from it, such as Y and C."""
    by_name = {entry.name: entry for entry in entries}
    for letter in "SZ":  # and a simulator writes the same network in other parameters
        own = [entry for entry in entries if entry.place and entry.place[0] == letter]
        places = {entry.place[1:] for entry in own if entry.place}
        others = [entry.place for entry in entries if entry not in own]
        if own and all(place and place[0] in "YZ" and place[1:] in places for place in others):
            return own
    in_ohms = [entry for entry in entries if any(titles[k].unit == "ohm" for k in entry.columns.values())]
    in_ohms = [entry for entry in in_ohms if "resistivity" not in entry.name]
    if {"z", "e", "i"} <= by_name.keys():
        return [by_name["z"]]
    return in_ohms if by_name.get("z") in in_ohms else entries


def _lack(titles: list[Title], parts: list[Entry], has_frequency: bool) -> str:
    if doubtful := next((title for title in titles if title.doubt and title.role), None):
        return f"the column {doubtful.text!r} cannot be used, since {doubtful.doubt}"
    if has_frequency and parts:
        held = " and ".join(repr(titles[column].text) for column in parts[0].columns.values())
        return f"the column {held} has no partner: a response needs real and imaginary parts, or magnitude and phase"
    listed = ", ".join(repr(title.text) for title in titles[:8])
    return f"its titles ({listed}) do not name {'a response' if has_frequency else 'a frequency'}"


def _chosen(entries: list[Entry], titles: list[Title], wanted: str) -> list[Entry]:
    """By the titles of just the columns to use; or each by its name, its place, or the beginning of its name."""
    names, chosen = listed_titles(wanted), []
    named = [title if title.text in names else Title(title.text) for title in titles]
    whole = whole_responses(named)
    if {titles[column].text for entry in whole for column in entry.columns.values()} == set(names):
        return sorted(whole, key=lambda entry: names.index(titles[min(entry.columns.values())].text))
    for name in names:
        asked = parse(name.strip())
        found = [entry for entry in entries if titles[min(entry.columns.values())].text.lower() == name.strip().lower()]
        found = found or [entry for entry in entries if entry.name == asked.name]
        found = found or [entry for entry in entries if asked.place and entry.place == asked.place]
        found = found or [entry for entry in entries if entry.name.startswith(f"{asked.name} ")]
        if not found:
            listed = ", ".join(repr(titles[min(entry.columns.values())].text) for entry in entries[:12])
            raise InputError(f"it has no response called {name!r}; it has {listed}")
        chosen += found
    return chosen


def _in_order(ports: list[str]) -> list[str]:
    """Numbered ports by mode and number, and others as they come."""
    ports = list(dict.fromkeys(ports))
    found = [re.fullmatch(r"(\D*)(\d+)", port) for port in ports]
    stems = list(dict.fromkeys(match[1] for match in found if match))
    if not all(found) or (len(stems) > 1 and not set(stems) <= set("dcs")):
        return ports
    return [match[0] for match in sorted(filter(None, found), key=lambda m: ("dcs".find(m[1]), int(m[2])))]


def _arranged(titles: list[Title], frequency: int, entries: list[Entry]) -> Columns:
    """As a matrix if the entries' places fill one, and else as the outputs of one input."""
    places = {entry.place: entry for entry in entries if entry.place}
    letters, rows, columns = (_in_order([place[k] for place in places]) for k in range(3))
    if len(letters) != 1 or not len(entries) == len(places) == len(rows) * len(columns):
        units = {titles[column].unit for entry in entries for column in entry.columns.values()}
        parameter = {"z": "Z" * ("ohm" in units), "y": "Y" * ("siemens" in units)}.get(entries[0].name)
        parameter = (len(entries) == 1 and parameter) or None
        return Columns(titles, frequency, entries, (len(entries), 1), parameter)
    letter, columns = letters[0], rows if set(rows) == set(columns) else columns
    if all(port.isdigit() for port in rows + columns):
        between = "_" * (max(map(int, rows + columns)) > 9)
        names = tuple(f"{letter}{between}{i}{between}{j}" for i in rows for j in columns)
    elif rows == columns and all(re.fullmatch(r"[dcs]\d+", port) for port in rows):
        names = mixed_mode_names(letter, [(port[0], int(port[1:])) for port in rows])
    else:
        names = tuple(f"{letter}({i},{j})" for i in rows for j in columns)
    ordered = [
        replace(places[letter, i, j], name=name) for name, (i, j) in zip(names, ((i, j) for i in rows for j in columns))
    ]
    parameter = letter if letter in ("S", "Y", "Z") and rows == columns else None
    return Columns(titles, frequency, ordered, (len(rows), len(columns)), parameter)
