"""One frame, saved in every way that we know of."""

import numpy as np
import pandas as pd
from frame_files import (
    flir_tools,
    fluke,
    irbis,
    labelled_rows,
    plain,
    research_ir,
    rows,
    scene,
    text,
)

C = scene()
F, K = C * 1.8 + 32, C + 273.15
GERMAN = [
    "Datei: ;C:\\IR_1.jpg",
    "Parameter:;Emissionsgrad:;0,97",
    ";Reflektierte Temp.:;68,0 °F",
    ";Abstand:;10 ft",
    ";Atmosphärentemp.:;68,0 °F",
    ";Temp. ext. Optik:;68,0 °F",
    ";Transm. ext. Optik:;1",
    ";Relative Luftfeuchte:;50 %",
    *labelled_rows(F, "Bild 1", ";", ","),
]


def with_axes(values, header, corner, separator=",", first=(0, 0)):
    """As HIKMICRO Analyzer and InfReC Analyzer write: pixels numbered from a labelled corner."""
    body = rows(values, separator, "%.4f")
    top = [corner, *map(str, range(first[1], first[1] + values.shape[1]))]
    lines = [f"{at}{separator}{line}" for at, line in enumerate(body, first[0])]
    return text([*header, separator.join(top), *lines], "\r\n")


def hikmicro(values, unit):
    statistics = ["Statistics:,,Average:,22.0,", ",,Min:,18.5,", ",,Max:,25.0,"]
    return with_axes(values, ["File path:,C:\\a.csv,,,", f"{unit},,,", *statistics], "Axis X/Y")


FORMS = {
    "commas": plain(C),
    "semicolons and decimal commas": text(rows(C, ";", decimal=",")),
    "tabs and decimal commas": text(rows(C, "\t", decimal=","), "\r\n"),
    "carriage returns": text(rows(C), "\r"),
    "doubled carriage returns": text(rows(C), "\r\r\n"),
    "bars": text(rows(C, "|")),
    "comma and space": text(rows(C, ", ")),
    "numpy's default": text(rows(C, " ", "%.18e")),
    "aligned": text(rows(C, " ", "%10.3f")),
    "six decimals": text(rows(C, form="%f")),
    "no last line end": plain(C)[:-1],
    "no last line end or zeros": text(rows(C, form="%g"))[:-1],
    "control-Z": plain(C) + "\x1a",
    "quoted": text(rows(C, form='"%.3f"')),
    "quoted decimal commas": text(rows(C, form='"%.3f"', decimal=",")),
    "quoted lines": text([f'"{line}"' for line in rows(C)]),
    "empty rows and columns": text([",,,", *(f",,{r},," for r in rows(C)), ",,,", ""]),
    "an empty row inside": text([*rows(C)[:5], "", *rows(C)[5:]]),
    "title and footer": text(["Test (F), 140 °F water", "Size,16,12", *rows(C), "", "Max,26.1"]),
    "Excel's sep line": text(["sep=;", *rows(C, ";")]),
    "pandas": pd.DataFrame(C).to_csv(),
    "pandas with no index": pd.DataFrame(C).to_csv(index=False),
    "pandas with no header": pd.DataFrame(C).to_csv(header=False),
    "R": pd.DataFrame(C, range(1, 13), [f"V{n}" for n in range(1, 17)]).to_csv(quoting=2),
    "named rows": text([f"Row {at},{line}" for at, line in enumerate(rows(C), 1)]),
    "UTF-8 mark": plain(C).encode("utf-8-sig"),
    "UTF-16": fluke(F, "°F").encode("utf-16"),
    "UTF-16 with no mark": plain(C).encode("utf-16-be"),
    "UTF-32": plain(C).encode("utf-32"),
    "ResearchIR": research_ir(C),
    "ResearchIR in kelvin": research_ir(K, unit="Temperature (K)"),
    "ResearchIR in Fahrenheit": research_ir(F, unit="Temperature (F)"),
    "FLIR Tools": flir_tools(F),
    "FLIR Tools in kelvin": flir_tools(K, room="293.15 K"),
    "FLIR Tools in Shift JIS": flir_tools(F).encode("cp932"),
    "FLIR Tools in GBK": flir_tools(F, room="68 ℉").encode("gbk"),
    "FLIR Tools for DOS": flir_tools(F).encode("cp437"),
    "FLIR Tools, garbled": flir_tools(F).encode().decode("cp1252"),
    "FLIR Tools in ASCII": flir_tools(F).encode("ascii", "replace"),
    "FLIR Tools in German": text(GERMAN).encode("cp1252"),
    "FLIR Tools in Russian": text(["Файл: ;a.jpg", *labelled_rows(C, "Кадр 1", ";", ",")]).encode(
        "cp1251"
    ),
    "Fluke": fluke(C),
    "Fluke in kelvin": fluke(K, "K"),
    "IRBIS": irbis(C).encode("cp1252"),
    "Hikmicro": hikmicro(C, "Unit,Celsius"),
    "Hikmicro in Polish": hikmicro(F, "Jednostka,Fahrenheit"),
    "Hikmicro in Korean": hikmicro(F, "단위,화씨").encode("cp949"),
    "Hikmicro in Chinese": hikmicro(F, "单位,华氏度"),
    "InfReC": with_axes(C, ["File\ta.six"], "y/x", "\t"),
    "InfReC, cropped": with_axes(C, [], "y/x", "\t", (30, 40)),
    "numbered in decimals": pd.DataFrame(C, np.arange(12.0), np.arange(16.0)).to_csv(),
    "ThermoViewer": text([f"{line};" for line in rows(C, ";")]),
    "a size line": "16 12\n" + plain(C),
    "a size under its names": "width,height\n16,12\n" + text(rows(C, ";")),
}


def stack(numbers, own_line=False, word="Frame"):
    lines = ["File:,C:\\Frame 7.seq", "Parameters:,Refl. temp.:,68 °F", ""]
    for number in numbers:
        label, values = f"{word} {number}", scene(number) * 1.8 + 32
        lines += [label, *rows(values, form="%.4f")] if own_line else labelled_rows(values, label)
        lines += [""] * (number % 2)
    return text(lines, "\r\n")
