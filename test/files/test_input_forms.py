"""Files as people really save them read the same as clean ones, or are refused by cause."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from dmid_nodes.errors import InputError
from dmid_nodes.plants.catalogue import KINDS
from dmid_nodes.plants.grid import profiles
from dmid_nodes.plants.grid.setup import GridSettings
from dmid_nodes.plants.logs.log import LogFile
from dmid_nodes.scenario.description import describe
from dmid_nodes.team import Member

MEMBER = Member("a", ("Wärme",), ("v",))
TIMES = [datetime(2024, 3, 13, 13, minute) for minute in range(3)]
LOG = """time,Wärme,v
2024-03-13 13:00:00,1.5,-2
2024-03-13 13:01:00,2.25,1e-3
2024-03-13 13:02:00,1250.5,4
"""
SCENARIO = """version: 1
plant: {kind: logs}
agents:
  701: {log: a.csv, inputs: [Wärme], outputs: []}
  no: {log: b.csv, inputs: [], outputs: [v]}
graph: [[701, no]]
tolerance: 1e-6
patience: 2
features: centred
"""


def dates(form):
    return lambda text: re.sub(
        r"2024-\S+ [\d:]+", lambda found: datetime.fromisoformat(found[0]).strftime(form), text
    )


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
TABLE_FORMS = {
    "windows lines": lambda text: text.replace("\n", "\r\n"),
    "old mac lines": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "grouped thousands": lambda text: text.replace("1250.5", '"1,250.5"'),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", " , "),
    "letter case": str.upper,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "title": lambda text: "Export, site 4\nMade on 3/1/2024,,\n\n" + text,
    "separator hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "minus sign": lambda text: text.replace(",-2", ",\N{MINUS SIGN}2"),
    "newest first": lambda text: "".join(text.splitlines(True)[k] for k in (0, 3, 2, 1)),
    "day first": dates("%d/%m/%Y %H:%M"),
    "month first": dates("%m/%d/%y %I:%M %p"),
    "dotted": dates("%d.%m.%Y %H:%M:%S"),
    "month names": dates("%d %b %Y %H:%M"),
    "year first": dates("%Y/%m/%d %H:%M"),
    "iso": dates("%Y-%m-%dT%H:%M:%S.000"),
}
FORMS = {
    name: lambda text, change=change: change(text).encode() for name, change in TABLE_FORMS.items()
}
FORMS |= {name: lambda text, name=name: text.encode(name) for name in ENCODINGS}


def read(tmp_path, data, member=MEMBER, **options):
    path = tmp_path / "log.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return LogFile(str(path), **{"time": ["time"]} | options).read(member)


@pytest.mark.parametrize("form", FORMS)
def test_logs(tmp_path, form):
    samples = read(tmp_path, FORMS[form](LOG)).samples
    assert samples.inputs.tolist() == [[1.5, 2.25, 1250.5]]
    assert samples.outputs.tolist() == [[-2, 1e-3, 4]]
    epoch = datetime(1970, 1, 1)
    assert [epoch + timedelta(microseconds=int(label)) for label in samples.labels] == TIMES


@pytest.mark.parametrize("form", FORMS)
def test_profiles(tmp_path, form):
    path = tmp_path / "sun.csv"
    path.write_bytes(FORMS[form](LOG))
    profile = profiles.irradiance(GridSettings(irradiance=str(path), control="none", duration=100))
    assert [profile.at(13 * 3600 + second) for second in (0, 30, 120)] == [1.5, 1.875, 1250.5]


@pytest.mark.parametrize("form", [*ENCODINGS, "windows lines", "other case", "decimal comma"])
def test_scenarios(tmp_path, form):
    special = {
        "other case": SCENARIO.replace("kind: logs", "Kind: LOGS").replace(
            "features: c", "FEATURES: C"
        ),
        "decimal comma": SCENARIO.replace("1e-6", "0,000001"),
    }
    path = tmp_path / "scenario.yaml"
    path.write_bytes(special[form].encode() if form in special else FORMS[form](SCENARIO))
    description = describe(KINDS, str(path))
    assert list(description.devices) == [Member("701", ("Wärme",), ()), Member("no", (), ("v",))]
    assert description.arguments == {"tolerance": 1e-6, "patience": 2.0, "features": "centred"}
    assert isinstance(description.arguments["patience"], float)
    assert any("Windows-1252" in note for note in description.notes) == (form == "cp1252")


@pytest.mark.parametrize(
    ("name", "page"), [("Мощность", "cp1251"), ("Výkon_č", "cp1250"), ("Wärme", "cp850")]
)
def test_the_wanted_names_pick_the_code_page(tmp_path, name, page):
    log = read(tmp_path, LOG.replace("Wärme", name).encode(page), Member("a", (name,), ()))
    assert log.samples.inputs.tolist() == [[1.5, 2.25, 1250.5]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LOG.replace("2.25", "broken"), "line 3, column 'Wärme': 'broken' is not a number"),
        (LOG.replace("2.25", "inf"), "line 3.*not a number"),
        (LOG.replace("2.25", "1e400"), "line 3.*past the limit"),
        (LOG.replace("2.25", '"2,25"'), "line 3.*decimal mark"),
        (LOG.replace("2.25", "2,25"), "line 3: 4 cells"),
        (LOG.replace("Wärme", "Warme"), "no column 'Wärme'. Did you mean 'Warme'"),
        (LOG.replace(",v\n", ",v,v\n"), "2 columns are called 'v'"),
        (LOG.replace("13:01", "13:00"), "line 3.*also the time on line 2"),
        (LOG.replace("2024-03-13 13:01:00", "noon"), "line 3.*not a time"),
        (LOG.replace("2024-03-13", "01/02/2024"), "line 2.*day or month first"),
        (LOG.replace("13:01:00", "13:01:00+01:00"), "line 3.*without a time zone"),
        ("time,Wärme,v\n13/01/2024,1,2\n01/14/2024,1,2\n", "line 3.*not a time"),
        ('time,Wärme,v\n1,"1,234",2\n', "line 2.*ambiguous"),
        ("time;Wärme;v\n1;1.234;2\n", "line 2.*ambiguous"),
        ("time,Wärme,v\n", "no rows"),
        ("", "no header"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_doubtful_logs_are_refused_with_their_place(tmp_path, text, words):
    with pytest.raises(InputError, match=f"log.csv.*{words}"):
        read(tmp_path, text)


def test_options_settle_what_is_ambiguous(tmp_path):
    text = "time;Wärme;v\n01/02/2024;1.234;2\n01/03/2024;2.000;2\n"
    one = read(tmp_path, text, date_order="dmy", decimal=",").samples
    other = read(tmp_path, text, date_order="mdy", decimal=".").samples
    assert (one.inputs[0, 0], other.inputs[0, 0]) == (1234, 1.234)
    assert np.diff([one.labels, other.labels]).ravel().tolist() == [29 * 86400e6, 86400e6]


def test_time_zones_meet_in_utc(tmp_path):
    east = read(tmp_path, dates("%Y-%m-%dT%H:%M+02:00")(LOG)).samples.labels
    utc = read(tmp_path, dates("%Y-%m-%dT11:%MZ")(LOG)).samples.labels
    assert east.tolist() == utc.tolist()


def test_a_row_that_lacks_a_value_keeps_its_position(tmp_path):
    log = read(tmp_path, "Wärme,v\n1,2\n#N/A,3\n4,\n5\n6,7\n", time=[])
    assert log.samples.labels.tolist() == [0, 4]
    assert log.rows == 5


def test_a_profile_names_its_column_and_must_cover_the_run(tmp_path):
    path = tmp_path / "load.csv"
    path.write_text("hour,a,b\n12,1,3\n14,1,5\n")
    assert profiles.load(GridSettings(load=f"{path}#b"), 1).at(13 * 3600) == 4
    with pytest.raises(InputError, match="covers 12:00:00 to 14:00:00"):
        profiles.load(GridSettings(load=str(path), start="13:45"), 1)
    path.write_text("load,notes,hour\nNaN,start,11\n1,,12\n2,end,14\n")
    assert profiles.load(GridSettings(load=str(path)), 1).at(13 * 3600) == 1.5
    path.write_text("t,a\n12,1\n14,1\n")
    with pytest.raises(InputError, match="unit is unclear"):
        profiles.load(GridSettings(load=str(path)), 1)
