"""The columns in the logs of a thermal store, a shell-and-tube exchanger and an evaporator."""

import re
from dataclasses import replace

from irpipe.readers.logs.coil import COLD, FLOW, HOT, INLET, OUTLET, STREAMS, for_liquid
from irpipe.readers.logs.fields import Field, Hints, candidates, not_constant, without_filler
from irpipe.readers.tables.table import Table
from irpipe.readers.units import measures, readings, unit_named

_LABEL = "(run|test|trial|case|point)(no|nr|number|id|name)?"
_MASS_FLOW = "(htf)?(massflow|mdot)"
_AIR_C = (-80.0, 100.0)
_REFRIGERANT_C = (-120.0, 200.0)
_NOT_CIRCUITS = re.compile(r"sat.*|.*superheat|mix.*|overall|air.*|dew.*|pressure|p|mean|avg")


def storage_fields(table: Table, hints: Hints) -> list[Field]:
    # A store's fluid may be an oil or a brine, far outside the range of liquid water.
    ends = [
        Field(
            f"{end}_C",
            f"{end.capitalize()} temperature",
            "temperature",
            "degC",
            f"t?(htf|fluid)?{pattern}t?",
            required=True,
            limits=(-80.0, 800.0),
        )
        for end, pattern in (("inlet", INLET), ("outlet", OUTLET))
    ]
    flow = Field(
        "mass_flow_kg_s",
        "Mass flow",
        "flow",
        "kg/s",
        _MASS_FLOW if candidates(table, _MASS_FLOW, "flow") else f"(htf)?{FLOW}|m|",
        required=True,
        limits=(-0.01, 500.0),
        density_at=("inlet_C", "outlet_C"),
    )
    phase = Field("phase", "Phase", "text", "", "phase|mode|process|operation", required=True)
    return [phase, *ends, flow]


def shell_and_tube_fields(table: Table, hints: Hints) -> list[Field]:
    fields = [
        Field("run", "Run", "text", "", _LABEL),
        Field("arrangement", "Arrangement", "text", "", "(flow)?(arrangement|config.*|direction)"),
        *(replace(for_liquid(one, hints), required=True) for one in STREAMS),
    ]
    for side, names in (("hot", f"({HOT}|shell)"), ("cold", f"({COLD}|tubes?)")):
        caught = [
            Field(f"{side}_{name}", what, kind, unit, f"{names}{word}|{word}{names}", True, limits)
            for name, what, kind, unit, word, limits in (
                ("mass_kg", "Mass caught", "mass", "kg", "(mass|m|weight)", (1e-6, 1e5)),
                ("time_s", "Time to catch it", "time", "s", "(time|duration)", (1e-3, 1e6)),
            )
        ]
        metered = Field(
            f"{side}_flow_kg_s",
            "Mass flow",
            "flow",
            "kg/s",
            f"{names}{FLOW}?|({FLOW}|m){names}",
            required=True,
            limits=(1e-9, 1e4),
            density_at=(f"{side}_in_C", f"{side}_out_C"),
        )
        fields += _first_form(table, hints, caught, [metered])
    return fields


def evaporator_fields(table: Table, hints: Hints) -> list[Field]:
    """Imperial and SI are equally usual here, so every column has to state its unit."""

    def needed(name: str, kind: str, unit: str, spellings: str, *limits: float) -> Field:
        return Field(name, name, kind, unit, spellings, True, (limits[0], limits[1]))

    def temperature(name: str, spellings: str, limits: tuple[float, float]) -> Field:
        return needed(name, "temperature", "degC", spellings, *limits)

    air_out = temperature("air_out_C", f"t?air{OUTLET}(db|drybulb)?", _AIR_C)
    fall = needed("air_delta_K", "difference", "K", "air(deltat?|dt)|thermopile", -50, 100)
    air_flow = "air(mass|volume)?flow|air"
    fields = [
        temperature("air_in_C", f"t?air{INLET}(db|drybulb)?", _AIR_C),
        *_first_form(
            table,
            hints,
            [air_out, replace(fall, required=False)],
            [fall, replace(air_out, required=False)],
        ),
        *_first_form(
            table,
            hints,
            [needed("air_flow_kg_s", "air flow", "kg/s", air_flow, 1e-9, 1e4)],
            [needed("air_flow_m3_s", "volume flow", "m3/s", air_flow, 1e-9, 1e4)],
        ),
        replace(
            needed("barometer_kPa", "pressure", "kPa", "(baro.*|atm.*|airpressure)", 40, 130),
            required=False,
        ),
        needed("liquid_kPa", "pressure", "kPa", "p?liquid(line)?(pressure|p)?", 1, 5e4),
        temperature("liquid_C", "t?liquid(line)?", _REFRIGERANT_C),
        needed("exit_kPa", "pressure", "kPa", "p?(exit|suction)(pressure|p)?", 0.1, 2e4),
        needed("refrigerant_kg_s", "mass flow", "kg/s", f"ref(rigerant)?{FLOW}?", 1e-9, 1e3),
        needed("overall_superheat_K", "difference", "K", "(overall|exit)?superheat", -50, 150),
    ]
    for end, ends in (("in", INLET), ("out", OUTLET)):
        fields += _first_form(
            table,
            hints,
            [temperature(f"air_{end}_dew_C", f"air{ends}(dew(point)?|dp)", _AIR_C)],
            [temperature(f"air_{end}_wet_C", f"air{ends}(wet(bulb)?|wb)", _AIR_C)],
            [needed(f"air_{end}_rh_pct", "humidity", "%", f"air{ends}(rh|.*humidity)", 0, 100)],
        )
    fields += [
        replace(temperature(f"exit_{label}_C", f"exit{label}", _REFRIGERANT_C), required=False)
        for label in _circuits([*table.names, *hints.keys])
    ]
    label = Field("test", "Test", "text", "", _LABEL)
    return [label, *(replace(one, usual_unit=False) for one in fields)]


def _first_form(table: Table, hints: Hints, *forms: list[Field]) -> list[Field]:
    """Of several ways to log one thing, the first whose leading column is named or is there."""
    for form in forms:
        named = [r for key in hints.keys for r in readings(key)]
        stem = readings(form[0].name)[1][0]
        if any(name == stem and measures(unit_named(unit), form[0].kind) for name, unit in named):
            return form
    # "m_cold" may be a mass or a flow: it is a mass only with a time to catch it in.
    there = [form for form in forms if candidates(table, form[0].spellings, form[0].kind)]
    whole = (
        form
        for form in there
        if all(
            candidates(table, one.spellings, one.kind)
            for one in not_constant(form, hints)
            if one.required
        )
    )
    return next(whole, (there or forms)[0])


def _circuits(headings: list[str]) -> list[str]:
    """The "a" of exit_a_F, and so on, in the order of the columns."""
    labels = []
    for heading in headings:
        stated = [name for name, unit in readings(heading) if unit_named(unit)]
        # The unit may also be in a row of its own, or in session.yaml.
        short = re.fullmatch(r"(?i:exit)[ _]?([a-z]|[A-BD-E]|[0-9]+)", heading)
        for name in [f"exit{short[1].lower()}"] if short else stated[-1:]:
            found = re.fullmatch(r"exit([a-z0-9]{1,12})", without_filler(name))
            if found and not _NOT_CIRCUITS.fullmatch(found[1]):
                labels.append(found[1])
    return list(dict.fromkeys(labels))
