"""Green Button (ESPI) XML, the interval data of North American utilities."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError, fromstring

from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries.clock import show, show_offset
from mdop_lib.inputs.timeseries.table import MAX_ROWS, Table, table_of_channels, too_large

MARK = re.compile(r"<(?:\w+:)?IntervalReading\b")
UNITS = {72: "Wh", 38: "W"}  # ESPI's codes; the others are gas, water and reactive power
FLOWS = {1: "Delivered", 4: "Net", 19: "Received"}
GAS = 7  # a commodity that some utilities bill in Wh
LATEST = 7_000_000_000  # seconds from 1970; a later start is a fault, or in milliseconds

Readings = dict[int, float]  # by start


@dataclass(frozen=True)
class _Entry:
    element: Element
    links: frozenset[str]


def green_button_table(source: Source, text: str) -> Table:
    """A column for each meter and direction of flow."""
    if re.search(r"<!(DOCTYPE|ENTITY)", text):  # entities can swell a small file without limit
        raise source.error("declares a document type or entities, which Green Button files never do; download it again")
    if len(MARK.findall(text)) > MAX_ROWS:
        raise too_large(source)
    try:
        feed = fromstring(re.sub(r"\A\s*<\?xml.*?\?>", "", text))
        channels = _channels(source, feed)
        ahead = _number(feed, "tzOffset", 0)
    except ParseError as error:
        raise source.error("not well-formed XML; download it again", error.position[0]) from None
    if not channels:
        raise source.error("holds no readings of electricity in Wh or W; download the electricity meter's data")
    zone = show_offset(ahead).removeprefix("UTC")
    return table_of_channels(source, channels, lambda start: show(start + ahead) + zone)


def _channels(source: Source, feed: Element) -> dict[str, Readings]:
    found: dict[tuple[str, str, str], dict[int, Readings]] = defaultdict(lambda: defaultdict(dict))
    for block, kind in _blocks(source, feed):
        unit = UNITS.get(_number(kind, "uom", 72))
        if unit is None or _number(kind, "commodity", 0) == GAS:
            continue
        meter = re.search(r"UsagePoint/([^/ ]+)", " ".join(sorted(block.links)))
        channel = found[meter[1] if meter else "", FLOWS.get(_number(kind, "flowDirection", 1), "Usage"), unit]
        power_of_ten = _number(kind, "powerOfTenMultiplier", 0)
        for reading in block.element.iterfind(".//{*}IntervalReading"):
            start, duration = _number(reading, "start", -1), _number(reading, "duration", 0)
            try:
                value = float(reading.findtext("{*}value") or "nan") * 10.0**power_of_ten
            except (ValueError, OverflowError):
                raise source.error(f"the reading that starts at {start} is not a number; download it again") from None
            if not 0 <= start < LATEST:
                raise source.error("a reading has no valid start, in seconds from 1970; download it again")
            earlier = channel[duration].setdefault(start, value)
            if earlier != value and earlier is not value:
                raise source.error(f"has two readings for {show(start)} UTC; download one meter at a time")
    several = len({meter for meter, _, _ in found}) > 1
    return {
        f"{meter * several} {flow} ({unit})".strip(): _finest(by_duration)
        for (meter, flow, unit), by_duration in found.items()
        if by_duration
    }


def _blocks(source: Source, feed: Element) -> Iterator[tuple[_Entry, Element]]:
    """Each entry of readings with its ReadingType: the one that the links lead to, or else the one before it."""
    entries = [
        _Entry(each, frozenset(link.get("href", "").rstrip("/") for link in each.iterfind("{*}link")) - {""})
        for each in feed.findall(".//{*}entry") or [feed]
    ]
    kinds = [each for each in entries if each.element.find(".//{*}ReadingType") is not None]
    meters = [each for each in entries if each.element.find(".//{*}MeterReading") is not None]
    if not kinds:
        source.notify("states no ReadingType, so its values are taken as Wh")
    latest = kinds[0].element if kinds else Element("ReadingType")
    for entry in entries:
        if entry.element.find(".//{*}ReadingType") is not None:
            latest = entry.element
        if entry.element.find(".//{*}IntervalReading") is not None:
            folders = {link.partition("/IntervalBlock")[0] for link in entry.links} | entry.links
            reached = entry.links.union(*(meter.links for meter in meters if meter.links & folders))
            linked = [kind.element for kind in kinds if kind.links & reached]
            yield entry, linked[0] if len(linked) == 1 else latest


def _number(element: Element, name: str, default: int) -> int:
    text = (element.findtext(f".//{{*}}{name}") or "").strip()
    return int(text.partition(".")[0]) if re.fullmatch(r"[-+]?\d{1,18}(\.\d*)?", text) else default


def _finest(by_duration: dict[int, Readings]) -> Readings:
    """Daily or monthly totals often stand beside the readings that they sum."""
    kept: Readings = {}
    for duration, readings in sorted(by_duration.items()):
        first, last = min(kept, default=LATEST), max(kept, default=-1)
        kept |= {start: value for start, value in readings.items() if start + duration <= first or start > last}
    return kept
