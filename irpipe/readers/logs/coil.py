"""The columns of a heat exchanger's log: both streams, and thermocouples on the surface."""

import re
from dataclasses import replace

from irpipe._common.words import plain_name
from irpipe.readers.logs.fields import Field, Hints, candidates, without_filler
from irpipe.readers.tables.table import Column, Table
from irpipe.readers.units import bare, measures, readings, unit_named

INLET = "(in|inlet|i|entering)"
OUTLET = "(out|outlet|o|exit|leaving)"
COLD = "(cold|mains?|cw)"
HOT = "(hot|drain|hw|warm|other)"
FLOW = "((vol(ume(tric)?)?|mass)?flow(meter)?|[vm]dot)"
_LIQUID_C = (-40.0, 150.0)
_HOTTEST_GAS_C = 800.0

_THERMOCOUPLE = "(tc|thermocouple)"
_FLOW_LPM = (-1.0, 5000.0)


def _stream(stream: str, names: str, end: str, ends: str) -> Field:
    # "Tc_in" is left to the thermocouple of that name, unless nothing else is the cold inlet.
    short = f"t{stream[0]}{end[0]}|{stream[0]}{ends}" + ("" if stream == "cold" else f"|th{ends}")
    return Field(
        f"{stream}_{end}_C",
        f"{stream.capitalize()} {end}let temperature",
        "temperature",
        "degC",
        f"t?{names}{ends}t?|t?{ends}{names}t?|{short}",
        required=stream == "cold",
        limits=_LIQUID_C,
        guesses=f"(tc?)?{ends}" if stream == "cold" else None,
    )


STREAMS = (
    _stream("cold", COLD, "in", INLET),
    _stream("cold", COLD, "out", OUTLET),
    _stream("hot", HOT, "in", INLET),
    _stream("hot", HOT, "out", OUTLET),
)
# A volume flow is that at the inlet, where the balance turns it back into a mass flow.
_FLOWS = (
    Field(
        "flow_lpm",
        "Cold water flow",
        "flow",
        "L/min",
        f"{COLD}?{FLOW}|({FLOW}|[qvm])({COLD}|c)|{COLD}(lpm|gpm)|lpm|gpm|q|",
        required=True,
        limits=_FLOW_LPM,
        density_at=("cold_in_C",),
    ),
    Field(
        "hot_flow_lpm",
        "Hot water flow",
        "flow",
        "L/min",
        f"{HOT}{FLOW}?|({FLOW}|[qvm])({HOT}|h)",
        limits=_FLOW_LPM,
        density_at=("hot_in_C",),
    ),
)
_ROOM = Field(
    "room_C",
    "Room temperature",
    "temperature",
    "degC",
    "t?(room|amb(ient)?)(air)?t?",
    limits=(-80.0, 100.0),
    incidental=True,
)
_HEATER = "(heat(er|ing)?|el(ec(tric(al)?)?)?|supply|psu|dc|ac|rms|input|active|tube|joule)"


def _electrical(name: str, kind: str, unit: str, words: str) -> Field:
    spellings = f"{_HEATER}{{0,2}}({words}){_HEATER}?(in)?|{_HEATER}"
    return Field(name, f"Heater's {kind}", kind, unit, spellings, incidental=True)


_POWER = (
    _electrical("power_W", "power", "W", "p|power|pwr|watt(s|age)?|qel(ec)?|qheater"),
    _electrical("voltage_V", "voltage", "V", "[uv]|volt(s|age(drop)?)?"),
    _electrical("current_A", "current", "A", "i|curr(ent)?|amp(s|eres?|erage)"),
)

_PRESSURE = Field(
    "pressure_bar",
    "Absolute pressure",
    "pressure",
    "bar",
    f"(abs(olute)?)?{INLET}?p(ress(ure)?)?{INLET}?(abs(olute)?)?",
    limits=(0.005, 1000.0),
    usual_unit=False,
    incidental=True,
    may_be_gauge=True,
)
_QUALITIES = [
    Field(f"{end}_quality", "Quality", "quality", "fraction", f"{end}quality", limits=(0.0, 1.0))
    for end in ("inlet", "outlet")
]


def coil_fields(table: Table, hints: Hints) -> list[Field]:
    """Both streams, and a field for each surface thermocouple that the table or the user names."""
    names = [name for heading in (*table.names, *hints.keys) for name, _ in readings(heading)]
    found = (re.fullmatch(_THERMOCOUPLE + r"0*([0-9]{1,3})(temp(erature)?)?", n) for n in names)
    numbers = sorted({int(match[2]) for match in found if match})
    surface = [_thermocouple(f"tc{n}_C", str(n), f"0*{n}") for n in numbers]
    ends = []
    for stream, end, pattern in zip(STREAMS, ("in", "out"), (INLET, OUTLET), strict=False):
        one = _thermocouple(f"tc_{end}_C", f"at the {end}let", f"(?!.$){pattern}")
        is_surface = numbers or one.name in table.names or stream.name in hints.keys
        if not is_surface and not candidates(table, stream.spellings, stream.kind):
            one = replace(one, spellings="(?!)")
        ends.append(one)
    wetted = [*STREAMS[:2], _FLOWS[0], *STREAMS[2:], _FLOWS[1], ends[0], *surface, ends[1]]
    taken = {one.name for one in wetted}
    wetted += [one for name in hints.branches for one in _of_branch(name) if one.name not in taken]
    # Many water rigs log the mains' pressure, which is a gauge's and is of no use here.
    may_boil = hints.liquid.is_pure and not hints.liquid.is_water
    is_meant = may_boil or any(name.startswith("pressure_") for name in table.names)
    state = [_PRESSURE if is_meant else replace(_PRESSURE, spellings="(?!)"), *_QUALITIES]
    if may_boil:
        wetted[:2] = (replace(one, limits=(one.limits[0], _HOTTEST_GAS_C)) for one in wetted[:2])
    return [
        *(for_liquid(one, hints) for one in wetted),
        *state,
        _ROOM,
        *_power_fields(table, hints),
    ]


def branch_columns(name: str) -> tuple[str, str]:
    """The log's names for one branch's own flow and outlet.

    >>> branch_columns("Riser 1")
    ('riser_1_flow_lpm', 'riser_1_outlet_C')
    """
    return f"{plain_name(name)}_flow_lpm", f"{plain_name(name)}_outlet_C"


def _of_branch(name: str) -> tuple[Field, Field]:
    own, (flow, outlet) = re.escape(without_filler(bare(name))), branch_columns(name)
    return (
        replace(
            _FLOWS[0],
            name=flow,
            long_name=f"Flow in {name}",
            spellings=f"{own}{FLOW}|{FLOW}(in)?{own}",
            required=False,
        ),
        replace(
            STREAMS[1],
            name=outlet,
            long_name=f"Outlet temperature of {name}",
            spellings=f"t?{own}t?{OUTLET}t?|t?{OUTLET}t?(of)?{own}",
            required=False,
            guesses=None,
        ),
    )


def _power_fields(table: Table, hints: Hints) -> list[Field]:
    """A heater's power, voltage and current.

    Many logs have such columns for other reasons. So unless a heater is expected, they are taken
    only if they leave no doubt, and give a power. That serves to say which wall model would fit.
    """

    def stated(one: Field) -> list[bool]:
        found = candidates(table, one.spellings, one.kind)
        return [measures(unit_named(match.unit, one.kind), one.kind) for match in found]

    power, *factors = (stated(one) == [True] for one in _POWER)
    taken = [hints.heated or plain for plain in (power, all(factors), all(factors))]
    fields = []
    for one, wanted in zip(_POWER, taken, strict=True):
        # A heading such as "Heater" does not say which of the three it is, unless its unit does.
        barred = "(?!)" if not wanted else "" if any(stated(one)) else f"(?!{_HEATER}$)"
        fields.append(replace(one, spellings=f"{barred}({one.spellings})"))
    return fields


def for_liquid(one: Field, hints: Hints) -> Field:
    """A temperature's limits, widened to all that the session's fluid can be."""
    if one.kind != "temperature":
        return one
    low, high = hints.liquid_of(one).liquid_C
    return replace(one, limits=(min(one.limits[0], low), max(one.limits[1], high)))


def _thermocouple(name: str, which: str, pattern: str) -> Field:
    return Field(
        name,
        f"Surface thermocouple {which}",
        "temperature",
        "degC",
        _THERMOCOUPLE + pattern,
        limits=(-60.0, 200.0),
    )


def unplaced_thermocouples(columns: list[Column]) -> list[str]:
    """Headings such as T1 to T12, which do not say where on the rig each sensor is."""
    return [
        column.name
        for column in columns
        if any(re.fullmatch(r"t[0-9]{1,2}", name) for name, _ in readings(column.name))
    ]
