"""The grammar of a column's title: a name, a quantity, a sign and a unit, in any order.

    Cell -Z'' (kOhm)        the name "cell z", the imaginary part, a minus, and 1000 ohm
    vdb(neg)                the name "v neg", in dB: what a probe or a port is called is never interpreted

A word outside the vocabulary is a part of the name. Where only a unit can stand, it makes the title doubtful.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ....parallel import Array
from ....runtime import InputError
from ..request import UNITS, Request, words
from ..text import SPELLINGS
from .units import PER_SECOND, Unit, frequency_units, unit_of

_ROLES = {
    "re": "re real realteil reel reelle",
    "im": "im img imag imaginary imaginarteil imaginaire",
    "db": "db logmag",
    "deg": "deg degs degree degrees grad phz",
    "rad": "rad rads radian radians",
    "phase": "phase ph cph phi ang angle arg cang theta th phaseshift winkel phasenwinkel lag \u03b8 \u03c6",
    "lin": "lin linear linmag",
    "mag": "mag magn magnitude abs amp ampl amplitude gain mod modulus betrag loss attenuation atten dampfung",
}
ANGLES = ("deg", "rad", "phase")
_ROLE_OF = {word: role for role, names in _ROLES.items() for word in names.split()}
_HERTZ_NAMES = {"f", "fr", "frq", "freq", "freqs", "frequency", "frequencies", "frequenz", "frequence", "stimulus"}
_HERTZ_NAMES |= {"acfrequency", "hbfrequency"}  # as Qucs writes
_OMEGA_NAMES = {"w", "om", "omega", "omegas", "angular", "kreisfrequenz", "\N{GREEK SMALL LETTER OMEGA}"}
FREQUENCY_NAMES = _HERTZ_NAMES | _OMEGA_NAMES
_NEGATIONS, _LOSSES = {"neg", "negative", "minus"}, {"loss", "attenuation", "atten", "dampfung"}
_FILLERS = {"part", "of", "in", "u", "shift", "unwrapped", "wrapped", "parameter", "component", "log", "lg", "ln"}
# Words that describe a column, and so may stand where a unit could.
_REMARKS = set(words("measured meas fit fitted model sim simulated data mem memory raw output input out avg mean ref"))
_REMARKS |= set(words("smoothed dut calc calculated exp actual set sweep vec vector values value axis list points"))
_REMARKS |= {"array", "all", "left", "right"}
# Names that are a part and a quantity at once.
_PARTS = dict.fromkeys(("r", "rs", "resistance", "zr"), ("re", "z")) | dict.fromkeys(("g", "conductance"), ("re", "y"))
_PARTS |= dict.fromkeys(("x", "xs", "reactance", "zi"), ("im", "z")) | dict.fromkeys(("b", "susceptance"), ("im", "y"))
_QUANTITIES = {"impedance": "z", "impedanz": "z", "admittance": "y"}
_SUFFIXES = {"db": "db", "m": "mag", "p": "phase", "r": "re", "i": "im", "": ""}  # as in vdb(out) and SR(1,1)

_SIGNS = {"\u2032\u2019`": "'", '\u201d"': "''", "\u03bc": "u", "\u03a9": "ohm", "\u00b7": ".", "\u00b0": " deg "}
_SIGNS |= {"\u03c0": "pi", "\u00d7": "*"}
_PORT = r"\s*([^(),\[\]]+?)\s*"
_PLACE = re.compile(rf"(?i)(?<![a-z0-9])([syzhg])(?:[t12v]|(db|[mpri]))?\s*[(\[]{_PORT},{_PORT}[)\]]")
_CST_PLACE = re.compile(r"(?i)(?<![a-z0-9])([syz])()(\w+\(\d+\)),(\w+\(\d+\))")
_OTHER_PLACE = re.compile(r"(?<![A-Za-z0-9])([SYZHG])(?:\[(\d+)\]\[(\d+)\]|(\d+)-(\d+)\b)")  # Palace's and openEMS's
_BARE = re.compile(r"(?i)(?<![a-z])(magnitude|amplitude|gain)(?![a-z(])")  # which instruments put above dB too
_PROBE = re.compile(r"(?i)(?<![a-z])(?!im\()(v|i[bcdegsx]?)(db|[mpri])?\(([^()]+)\)|\S+#branch|@\w+\[\w+\]")
_CONDITION = re.compile(r"(?i)(?:\bat |@ ?|= ?)-?\d[\d.]* ?\w*")
_BRACKETS = re.compile(r"[(\[{]((?:[^()\[\]{}]|[(\[](?:[^()\[\]]|\([^()]*\))*[)\]])*)[)\]}]")
_DECIBELS = re.compile(r"(?i)(?<![a-z])db ?(10|20|m|w|[mu]?[va]|spl|ohms?|rms|c|r|fs)?(?![a-z0-9])")
_LOGARITHM = re.compile(r"(?i)(?<![a-z])(log_?10|log|lg|ln)(?![a-z0-9])")
_MINUS = re.compile(r"^\W*?-\s*(?=[^\W\d_]|[|(\[])|[(\[|:]\s*-\s*(?=[^\W\d_]|\|)|(?<=[\s,_])-(?=[^\W\d_]|[|(])")
_ARITHMETIC = re.compile(
    r"(?i)\^|\*|\b1\s*/|/\s*\d|\bx ?10|\b10 ?(log|lg)|\b1e[-+]?\d|\|2\b|\bdb re\b"
    r"|\b(sqrt|squared?|inv|inverse|conj|log2|psd|coherence)\b"
)


@dataclass(frozen=True)
class Title:
    """A column holds `factor` times, or `base` to the power of, what it shows."""

    text: str
    role: str | None = None  # a key of _ROLES, "frequency", "complex", or "size" for a quantity without a part
    name: str = ""  # of the quantity, in lower-case words
    factor: float = 1.0
    base: float | None = None
    scale: float = 1.0  # of the unit, which applies last
    unit: str = ""  # without its prefix; for a frequency, a key of UNITS
    place: tuple[str, str, str] | None = None  # a matrix's letter, and the ports of the row and the column
    doubt: str | None = None  # why the column cannot be used
    opposite: bool = False  # a loss or a lag, which some instruments write with either sign
    dashed: bool = False  # a dash stands before its part, which may be a minus
    bare: bool = False  # a magnitude that does not say whether it is in dB

    def in_decibels(self) -> Title:
        return replace(self, role="db", base=10.0, factor=self.factor / 20, bare=False)

    def values(self, shown: Array) -> Array:
        """The column in its plain unit; one in dB as a linear magnitude."""
        shown = shown * self.factor
        return (self.base**shown.real if self.base else shown) * self.scale


@dataclass
class _Pieces:
    """What has been taken out of a title, and the `rest`."""

    rest: str
    names: list[str] = field(default_factory=list)
    place: tuple[str, str, str] | None = None
    units: list[Unit] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)  # what stands where a unit would
    half_known: str = ""  # a unit such as mil/lbf, of which only the denominator is known


@lru_cache(maxsize=4096)
def parse(text: str) -> Title:
    """The title's meaning. Its `role` is None if it names neither a frequency nor a part of a response."""
    pieces = _without_names(spelled_out(text))
    if not pieces.names and (frequency := _as_frequency(text, pieces.rest)):
        return frequency
    pieces.rest = _in_plain_words(_without_units(pieces.rest, pieces))
    title = _with_sign(_with_role(Title(text), pieces), pieces.rest)
    title = _with_unit(title, pieces)
    return _checked(title if title.role == "db" else _with_logarithm(title, pieces.rest), pieces.rest)


def opaque(text: str) -> Title:
    """That of a simulator's complex vector, whose name means nothing unless it is a network parameter's."""
    is_entry = re.fullmatch(r"(?i)[syz]_?(\d_?\d|\d+_\d+|[(\[]\d+,\d+[)\]])(\(\w+\))?", text)
    return Title(text, "complex", " ".join(words(text)), place=parse(text.lower()).place if is_entry else None)


def names_frequencies(text: str) -> bool:
    return parse(text).role == "frequency"


def chosen_unit(request: Request, name: str) -> str:
    """The unit that the user gave, else that of the frequencies called `name`."""
    if request.unit is not None:
        fitting = [unit for unit in UNITS if request.unit.lower() == unit.lower()]
        if fitting:
            return request.unit if request.unit in UNITS else fitting[0]
        raise InputError(f"the unit must be one of {', '.join(UNITS)}, not {request.unit!r}")
    title = parse(name)
    if title.unit == "?":
        raise InputError(f"{name!r} may mean millihertz or megahertz; give --unit mHz or --unit MHz")
    if title.role != "frequency" or not title.unit:
        known = "known" if title.role == "frequency" else "stated"
        raise InputError(f"the unit of the frequencies {name!r} is not {known}; give --unit Hz, --unit rad/s, ...")
    return title.unit


def spelled_out(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text.replace("\N{MASCULINE ORDINAL INDICATOR}", "\N{DEGREE SIGN}"))
    for signs, spelling in _SIGNS.items():
        plain = re.sub(f"[{signs}]", spelling, plain)
    return re.sub(r"\s+", " ", plain.translate(SPELLINGS)).strip()


def _without_names(plain: str) -> _Pieces:
    """Ports, probes and conditions such as "at 1 V" are called anything, and are taken as they are."""
    pieces = _Pieces(plain)

    def place(found: re.Match[str]) -> str:
        pieces.place = found[1].upper(), found[3], found[4]
        pieces.names += words(found[1]) + [found[3].lower(), found[4].lower()]
        return f"{_SUFFIXES[(found[2] or '').lower()]} _ "

    def probe(found: re.Match[str]) -> str:
        unit = found[3] and unit_of(found[3])
        if unit and not found[2] and unit.base == {"v": "volt", "i": "ampere"}.get(found[1].lower()):
            return found[0]  # as in V(mV)
        pieces.names += words(f"{found[1]} {found[3]}" if found[1] else found[0])
        return f"{_SUFFIXES[(found[2] or '').lower()]} _ "

    def condition(found: re.Match[str]) -> str:
        pieces.names += words(found[0])
        return " "

    rest = _OTHER_PLACE.sub(lambda found: "{}({},{})".format(*filter(None, found.groups())), plain)
    rest = _PROBE.sub(probe, _PLACE.sub(place, _CST_PLACE.sub(place, rest)))
    pieces.rest = rest if _as_frequency(plain, rest) else _CONDITION.sub(condition, rest)
    return pieces


def _as_frequency(text: str, plain: str) -> Title | None:
    """A frequency's name or unit, without a part of a response. Its `unit` is empty if that is not known."""
    units, rest = frequency_units(re.sub(r"(?i)\b(f|freq)(?=[kmgt]?hz\b)", r"\1 ", plain))
    bare = _LOGARITHM.sub(" ", rest := PER_SECOND.sub(" ", rest))
    found = [word for word in words(bare) if word not in _FILLERS]
    # A single letter names a frequency only by itself: w11 or f_1_2 is an entry of the response.
    alone = len(words(re.split(r"/| in ", _BRACKETS.sub(" ", bare))[0])) == 1 or len(found) == 1
    named = [k for k, word in enumerate(found) if word in FREQUENCY_NAMES and (len(word) > 2 or (alone and not k))]
    is_density = re.search(r"(?i)\w\s*/\s*(sqrt|\u221a)?\(?hz", plain)
    parts = {_ROLE_OF.get(word) for word in found} & {"re", "im", "db", "deg", "phase", "mag"}
    if parts or "|" in plain or not (named or (units and not is_density)):
        return None
    angular = any(found[k] in _OMEGA_NAMES for k in named)
    known = FREQUENCY_NAMES | _REMARKS | {"lin", "linear"} | ({"rad"} if angular else set())
    foreign = [word for word in found[named[0] + 1 :] if word not in known and not word.isdigit()] if named else []
    unit = units[0] if len(set(units)) == 1 else "" if units or foreign else "rad/s" if angular else "Hz"
    if re.search(r"(?i)[(\[/] ?10+ ?[kmg]?hz", plain):
        unit = ""
    return _checked(_with_logarithm(Title(text, "frequency", unit=unit), rest), rest)


def _without_units(text: str, pieces: _Pieces) -> str:
    """A unit stands in brackets, after a slash or "in", or by itself. Angles leave their word behind."""

    def taken(unit: Unit) -> str:
        pieces.units.append(unit)
        return f" {unit.base} " if unit.base in ANGLES else " "

    def bracketed(found: re.Match[str]) -> str:
        inside, before = found[1].strip(), re.search(r"[^\W_]*$", text[: found.start()].lower())
        called = bool(before and (before[0].rstrip("0123456789") in {*_ROLE_OF, *_FILLERS}))
        quantity = len(inside) == 1 and inside.isalpha() and (called or inside in "SH")  # as in Re(V)
        if not quantity and (unit := unit_of(inside)):
            return taken(unit)
        rest = _without_units(inside, pieces)
        if re.fullmatch(r"10+ ?[^\W\d].*", inside) or not (called or _is_vocabulary(rest)):
            pieces.unknown.append(inside)
            if (ratio := re.fullmatch(r"[^\s,;/]+ ?/([^,;]+)", inside)) and unit_of(ratio[1]):
                pieces.half_known = inside
        return f"({rest})"

    text = _BRACKETS.sub(bracketed, text)
    for pattern in (r"(?<=\s)(?![A-Z]/)(\w+/[^\s,;:()]+)", r"(?:/|\bin )\s*([^,;:()]+?)\s*(?=$|[,;:(]|-[^\W\d])"):
        found = re.search(pattern, text)
        if found and (unit := unit_of(found[1])):
            text = text[: found.start()] + taken(unit) + text[found.end() :]
        elif found and "in " in pattern and not _is_vocabulary(found[1]) and not _is_a_ratio(text, found):
            pieces.unknown.append(found[1])

    def by_itself(found: re.Match[str]) -> str:
        unit, last = unit_of(found[0]), not text[found.end() :].strip()
        is_plain = unit and (unit.base in ("ohm", *ANGLES) or (unit.base and unit.scale != 1 and last))
        is_word = found[0].lower().rstrip("s") in (*_ROLE_OF, "turn", "cycle")
        return taken(unit) if unit and is_plain and not is_word else found[0]

    return re.sub(r"(?i)(?<=[\s_,:])(pi[ *]?)?[^\W\d_]{2,}( ?(rms|pk|pp)\b)?(?![^\W_])", by_itself, text)


def _is_vocabulary(text: str) -> bool:
    """Whether it has only known words, single letters, and labels such as ch1."""
    known = {*_ROLE_OF, *_FILLERS, *_REMARKS, *_NEGATIONS, *_QUANTITIES, *_PARTS, *FREQUENCY_NAMES}
    unlabelled = re.sub(r"[^\W\d_]+[ _]?\d+(?![\w^])", " ", _in_plain_words(_DECIBELS.sub(" ", text)))
    return all(word in known or len(word) == 1 or word.isdigit() for word in words(unlabelled))


def _is_a_ratio(text: str, slash: re.Match[str]) -> bool:
    """Whether the slash joins two names, as in Vout/Vin."""
    before, after = re.search(r"([^\W\d_]{2,})\d*( ?)$|_ +$", text[: slash.start()]), slash[1].lower()
    if not (slash[0].startswith("/") and before):
        return False
    return not before[1] or (not _is_vocabulary(before[1]) and (not before[2] or before[1][0].lower() == after[0]))


def _in_plain_words(plain: str) -> str:
    """With the parts as words of their own: "re S21" for ReS21, and "Z im" for Z''."""
    plain = re.sub(r"(?i)\b20\s*\*?\s*(log_?10|log|lg)|log ?mag\b|\bdb re 1 ?\w*", " dB ", plain)
    plain = re.sub(r"(?<=\w)('{1,2})(\([ab]\))?(?!\w)", lambda found: " re " if found[1] == "'" else " im ", plain)
    plain = re.sub(r"(?i)\b(re|im|real|imag|db|mag|abs|mod|ang|arg|phase)(?=[syzh](\d|_|\b))", r"\1 ", plain)
    plain = re.sub(r"(?i)\b([zy])(real|imag|img|re|im|mod|mag|abs|phz|phase|ph)(?![a-z])", r"\1 \2", plain)
    plain = re.sub(
        r"(?i)^([ri]) (?=\s*_ |[\w.]+\.[vi]$)", lambda f: f"{_SUFFIXES[f[1].lower()]} ", plain
    )  # as Qucs writes
    return re.sub(r"(?i)\btrace\b(?! ?\d)|-data\b", " ", plain)


def _with_role(title: Title, pieces: _Pieces) -> Title:
    """The role and the name: "re" and "s 21" for ReS21, S21_re or re(S21)."""
    plain = _DECIBELS.sub(" db ", pieces.rest)
    found = words(plain + " mag" * (plain.count("|") == 2))
    roles = [role for role in _ROLES if any(_ROLE_OF.get(word) == role for word in found)]
    skipped = {*_ROLE_OF, *_FILLERS, *_NEGATIONS, *(["10"] if _LOGARITHM.search(plain) else [])}
    names, role = [_QUANTITIES.get(word, word) for word in found if word not in skipped], next(iter(roles), None)
    stated = any(unit.base in ("ohm", "siemens") for unit in pieces.units)
    if role is None and not pieces.names and names and (len(names) == 1 or stated):
        role, names[-1] = _PARTS.get(names[-1], ("size" if names[-1] in "zy" else None, names[-1]))
    if len({"phase" if one in ANGLES else one for one in roles} - {"lin", "mag"}) > 1 or {"deg", "rad"} <= {*roles}:
        title = replace(title, doubt="its title names two different parts")
    place = pieces.place or _numbered_place(" ".join(names))
    opposite = bool("lag" in found or (_LOSSES & set(found) and role not in ANGLES))
    return replace(title, role=role, name=" ".join(names + pieces.names), place=place, opposite=opposite)


def _numbered_place(name: str) -> tuple[str, str, str] | None:
    """The place of S21, H_1_2 or Sdc21."""
    if not (found := re.search(r"\b([^\W\d]+) (?:(\d+) (\d+)|(\d)(\d))\b", name)):
        return None
    letter, modes = (found[1][0], found[1][1:]) if re.fullmatch("[syz][dcs]{2}", found[1]) else (found[1], ("", ""))
    return letter.upper(), f"{modes[0]}{int(found[2] or found[4])}", f"{modes[1]}{int(found[3] or found[5])}"


def _with_sign(title: Title, plain: str) -> Title:
    minuses = len(_MINUS.findall(plain)) + len(_NEGATIONS & set(words(plain)))
    if minuses > 1:
        return replace(title, doubt="its title has two minuses")
    before, dash, _ = plain.partition("-")
    dashed = bool(dash) and not minuses and not any(word in _ROLE_OF for word in words(before))
    return replace(title, factor=-1.0 if minuses else 1.0, dashed=dashed)


def _with_unit(title: Title, pieces: _Pieces) -> Title:
    decibels, is_angle = _DECIBELS.search(pieces.rest), title.role in ANGLES
    units = {unit for unit in pieces.units if (unit.base in ANGLES) == is_angle and unit != (1.0, "")}
    scale, base = next(iter(units), (1.0, ""))
    has_unit = pieces.units or decibels or title.role in ("deg", "rad")
    unknown = pieces.half_known or next(iter(pieces.unknown), "")
    if unknown and (not has_unit or unknown.startswith("10") or (pieces.half_known and not is_angle)):
        name = " ".join(word for word in title.name.split() if word not in words(unknown))
        return replace(title, name=name, doubt=f"{unknown!r} is not a known unit")
    if len(units) > 1 or (title.role == "phase" and any(unit.base == "second" for unit in pieces.units)):
        return replace(title, doubt="its units do not fit together")
    if spelled_out(title.text).isupper() and scale >= 1e6 and not re.search("MEG|G", title.text):
        return replace(title, doubt="in capitals, M may be milli or mega")
    if title.opposite and title.role == "mag":
        return replace(title, doubt="a loss must be in dB")
    is_bare = title.role == "mag" and not has_unit and title.name not in ("z", "y") and "|" not in pieces.rest
    title = replace(title, scale=scale, unit=base, bare=bool(is_bare and _BARE.search(pieces.rest)))
    return _in_decibels(title, (decibels[1] or "").lower()) if decibels and title.role == "db" else title


def _in_decibels(title: Title, kind: str) -> Title:
    if kind in ("m", "w"):
        return replace(title, doubt="it is a power, whose voltage depends on an impedance")
    reference = {"spl": 2e-5, "mv": 1e-3, "ma": 1e-3, "uv": 1e-6, "ua": 1e-6}.get(kind, 1.0)
    factor, unit = title.factor / (10 if kind == "10" else 20), "ohm" if kind.startswith("ohm") else title.unit
    return replace(title, base=10.0, factor=factor, scale=title.scale * reference, unit=unit)


def _with_logarithm(title: Title, plain: str) -> Title:
    if not (found := _LOGARITHM.search(plain)):
        return title
    if re.match(r"(?i) magnitude", plain[found.end() :]):
        return replace(title, doubt="it may be a plain logarithm or in dB")
    if title.role not in ("frequency", "mag", "size", "lin"):
        return replace(title, doubt="the logarithm of a part that has a sign cannot be undone")
    return replace(title, base=np.e if found[1].lower() == "ln" else 10.0, bare=False)


def _checked(title: Title, plain: str) -> Title:
    if found := _ARITHMETIC.search(plain):
        return replace(title, doubt=f"{found[0]!r} in its title is not understood")
    if title.role == "db" and not title.base:
        return title.in_decibels()
    return title
