"""Green Button XML: an Atom feed of NAESB's ESPI. Namespace prefixes vary, so tags are matched by their own names."""

from collections import defaultdict
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from app.files.errors import InputError
from app.files.meters.series import Collected
from app.files.packing import MIB, Source

_MOST_CHARACTERS = 64 * MIB
_WATT_HOURS, _WATTS, _RECEIVED, _DELTAS = 72, 38, 19, (0, 4, 6, 12)


def read(source: Source, found: Collected) -> None:
    root = _parsed(source)
    entries = root.findall(".//{*}entry") or [root]
    types = {
        link: kind
        for e in entries
        if (kind := e.find(".//{*}ReadingType")) is not None
        for link in _links(e, "self") or [""]
    }
    meter_readings = [each for each in entries if each.find(".//{*}MeterReading") is not None]
    by_channel: dict[int, dict[Element, list[tuple[int, int, int, float]]]] = defaultdict(lambda: defaultdict(list))
    number = 0
    for entry in entries:
        if not (readings := entry.findall(".//{*}IntervalReading")):
            continue
        own = [*_links(entry, "up"), *_links(entry, "self")]
        parents = [
            e
            for e in meter_readings
            if any(
                link.startswith((*(f"{s}/" for s in _links(e, "self")),)) or link in _links(e, "related")
                for link in own
            )
        ]
        kinds = [types[link] for parent in parents for link in _links(parent, "related") if link in types] or list(
            types.values()
        )
        if len(kinds) != 1:
            raise InputError(f"{source.name}: its readings have no one ReadingType, so their unit is unknown")
        kind, place = kinds[0], f"{source.name}, its ReadingType"
        unit = _whole(kind, "uom", place)
        if unit not in (_WATT_HOURS, _WATTS) or _whole(kind, "accumulationBehaviour", place, 0) not in _DELTAS:
            found.notes.append("readings of something other than interval energy or power were passed over")
            continue
        size_kilo = 10.0 ** max(-12, min(12, _whole(kind, "powerOfTenMultiplier", place, 0) - 3))
        meter = next((link.partition("/UsagePoint/")[2].partition("/")[0] for link in own), "")
        rows = by_channel[found.channel(meter, is_received=_whole(kind, "flowDirection", place, 1) == _RECEIVED)][kind]
        usual_s = _whole(kind, "intervalLength", place, 0)
        for reading in readings:
            place = f"{source.name}, reading {(number := number + 1)}"
            seconds, value = (
                _whole(reading, "duration", place, usual_s or None),
                _whole(reading, "value", place) * size_kilo,
            )
            kw = value if unit == _WATTS else value * 3600 / max(1, seconds)
            rows.append((number, _whole(reading, "start", place), seconds, kw))
    for channel, versions in by_channel.items():
        # A feed may give the same energy by the day and by the hour too.
        numbers, starts_s, lengths_s, values_kw = map(np.array, zip(*max(versions.values(), key=len), strict=True))
        found.add(
            f"{source.name}, reading",
            numbers,
            np.full(len(numbers), channel),
            starts_s,
            starts_s + lengths_s,
            values_kw,
        )


def _parsed(source: Source) -> Element:
    with source.text() as text:
        if len(content := text.read(_MOST_CHARACTERS + 1)) > _MOST_CHARACTERS:
            raise InputError(
                f"{source.name}: XML may be up to {_MOST_CHARACTERS // MIB} MiB; download a shorter period"
            )
    try:
        return fromstring(content.lstrip("\ufeff \t\r\n"))
    except DefusedXmlException:
        raise InputError(f"{source.name}: it declares XML entities, which are refused") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{source.name}: its XML is damaged: {error}") from None


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "") for link in entry.findall("{*}link") if link.get("rel") == relation]


def _whole(element: Element, tag: str, place: str, default: int | None = None) -> int:
    if not (text := (element.findtext(f".//{{*}}{tag}") or "").strip()) and default is not None:
        return default
    if not (text.isascii() and text.removeprefix("-").isdecimal() and len(text) < 19):
        raise InputError(f"{place}: its {tag} {f'{text[:40]!r} is not a whole number' if text else 'is missing'}")
    return int(text)
