"""The closed vocabulary of units. What is not here is never guessed."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_PREFIXES |= {"T": 1e12}
_SPELLED = {"femto": 1e-15, "centi": 1e-2, "tera": 1e12}
_SPELLED |= {"pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "mikro": 1e-6, "milli": 1e-3, "kilo": 1e3, "kil": 1e3}
_SPELLED |= {"mega": 1e6, "meg": 1e6, "giga": 1e9}
_SYMBOLS = {"S": "siemens", "V": "volt", "A": "ampere", "s": "second"} | {
    name: name for name in ("F", "H", "N", "m", "g", "Pa", "T", "Nm", "C", "W")
}
_WORDS = {"ohm": "ohm", "mho": "siemens", "siemens": "siemens", "volt": "volt", "ampere": "ampere", "sec": "second"}
_WORDS |= {"rad": "rad", "radian": "rad", "deg": "deg", "degree": "deg", "newton": "N", "meter": "m", "metre": "m"}
# Units that take no prefix. The response stays in those that are not angles.
_WHOLE = dict.fromkeys(("grad", "degre", "gradi", "grados"), (1.0, "deg"))
_WHOLE |= {"gon": (0.9, "deg"), "turn": (360.0, "deg"), "cycle": (360.0, "deg"), "%": (0.01, ""), "ppm": (1e-6, "")}
_WHOLE |= dict.fromkeys(("pi", "pirad", "piradian"), (math.pi, "rad"))
_WHOLE |= dict.fromkeys(("1", "-", "u", "au", "arb", "arbu", "arbunit", "eu", "unit", "unitless", "ratio"), (1.0, ""))
_WHOLE |= dict.fromkeys(("count", "dimensionless", "lbf", "lb", "inch", "psi", "v", "kg", "bar"), (1.0, ""))
_FACTOR = re.compile(
    rf"(?:(?i:({'|'.join(_SPELLED)})[ -]?)|([{''.join(_PREFIXES)}]) ?)??"
    rf"(?:(?i:({'|'.join(_WORDS)})s?)|({'|'.join(_SYMBOLS)}))(?:\^?(-?\d))?"
)
_AMPLITUDE = re.compile(r"(?i)(?-i:(?<=[VA]))(pp|p)\b|[ _,]*\(?(rms|pk-pk|pk|peak|p-p|pp|eff)\)?(?![a-z])")
_BY_AREA = re.compile(r"(?i)(ohms?|[SFA])[.* /-]*cm\^?-?\d?")  # which a potentiostat has multiplied in, and stays

_HERTZ = {"": "Hz", "k": "kHz", "kilo": "kHz", "m": "MHz", "mega": "MHz", "g": "GHz", "giga": "GHz", "t": "THz"}
_HERTZ |= {"tera": "THz", "milli": "mHz"}
_SECOND = r"s(?:ec(?:ond)?s?)?"
_FREQUENCY = re.compile(
    rf"(?i)(?<![a-z])(?:(?P<hertz>{'|'.join(_HERTZ)})(?:hz|hertz)"
    rf"|(?P<radians>[kmg]?)rad(?:ians?)?(?:[ _]*(?:/|per)?[ _]*{_SECOND}|[ .*]s\^?-1)"
    rf"|(?P<minutes>[rc]pm|(?:1|rev|u|cycles)/min)|cps|cycles/{_SECOND})(?![a-z])"
)
PER_SECOND = re.compile(r"(?i)\b1/s(ec)?\b|\bs\^?-1")


class Unit(NamedTuple):
    scale: float  # to the plain unit
    base: str  # "ohm", "deg" and so on; empty for a ratio or a product


def unit_of(text: str) -> Unit | None:
    """That of a response or an angle, such as kOhm.cm2, mV RMS or mm/N. None if it is not known."""
    text = _BY_AREA.sub(r"\1", _AMPLITUDE.sub("", text.strip()))
    if whole := _whole(text):
        return whole
    parts = [
        (_factor(factor) or _whole(factor), -1 if k else 1)
        for k, part in enumerate(re.sub(r"[()]", "", text).split("/"))
        for factor in ([part.strip()] if _factor(part.strip()) else re.split(r"[.* ]+", part.strip()))
    ]
    known = [(unit, power) for unit, power in parts if unit]
    if len(known) < len(parts):
        return None
    named = [(unit.base, power) for unit, power in known if unit != (1.0, "") or power < 0]
    base = {("ohm", -1): "siemens"}.get(named[0], named[0][0] * (named[0][1] == 1)) if len(named) == 1 else ""
    return Unit(math.prod(unit.scale**power for unit, power in known), base)


def _whole(text: str) -> Unit | None:
    key = re.sub(r"[. *]", "", text.lower())
    found = _WHOLE.get(key) or (_WHOLE.get(key.removesuffix("s")) if len(key) > 2 else None)  # uS is no plural of u
    return Unit(*found) if found else None


def _factor(text: str) -> Unit | None:
    if not (found := _FACTOR.fullmatch(text)):
        return None
    spelled, prefix, word, symbol, power = found.groups()
    scale = _SPELLED[spelled.lower()] if spelled else _PREFIXES.get(prefix, 1.0)
    base = _WORDS[word.lower()] if word else _SYMBOLS[symbol]
    return Unit(scale ** int(power or 1), base if not power else "siemens" * ((base, power) == ("ohm", "-1")))


def frequency_units(text: str) -> tuple[list[str], str]:
    """The keys of `UNITS` that `text` spells out, and the text without them. "mHz" itself may be either, so is "?"."""

    def name(found: re.Match[str]) -> str:
        if found["radians"] is not None:
            return "?" if found["radians"] == "m" else f"{found['radians'].upper().replace('K', 'k')}rad/s"
        if found["minutes"]:
            return "rpm"
        return "?" if found[0] == "mHz" else _HERTZ[(found["hertz"] or "").lower()]

    return [name(found) for found in _FREQUENCY.finditer(text)], _FREQUENCY.sub(" ", text)
