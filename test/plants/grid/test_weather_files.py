"""Profiles as weather services and loggers write them."""

import pytest

from dmid_nodes.errors import InputError
from dmid_nodes.plants.grid import profiles
from dmid_nodes.plants.grid.setup import GridSettings

HOUR = 3600
# The month, its year of origin, and its irradiance for each hour of the day.
MONTHS = [(1, 2011, 10), (2, 1996, 20), (3, 2003, 30)]
DAYS = [(m, y, d, sun) for m, y, sun in MONTHS for d in range(1, 29 if m == 2 else 32)]
LEGEND = [
    "",
    "G(h): Global irradiance on the horizontal plane (W/m2)",
    "Int: 1 means that values are reconstructed",
    "",
    "PVGIS (c) European Union, 2001-2024",
]


def read(folder, rows, suffix="", start="13:00"):
    (folder / "sun.csv").write_text("\n".join(rows))
    source = f"{folder / 'sun.csv'}{suffix}"
    return profiles.irradiance(
        GridSettings(irradiance=source, control="none", duration=60, start=start)
    )


def year_of(form, hours):
    return [form.format(y=y, m=m, d=d, h=h, g=sun * h) for m, y, d, sun in DAYS for h in hours]


TYPICAL_YEARS = {
    "tmy3": lambda: [
        '1,"TOWN",XX,-5.0,36.1,-79.9,270',
        "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source,GHI uncert (%)",
        *year_of("{m:02}/{d:02}/{y},{h:02}:00,1400,{g},1,8", (1, 13, 24)),
    ],
    "pvgis": lambda: [
        "Latitude (decimal degrees): 45.000",
        "month,year",
        *(f"{m},{y}" for m, y, _ in MONTHS),
        "time(UTC),T2m,RH,G(h),Gb(n),Gd(h)",
        *year_of("{y}{m:02}{d:02}:{h:02}00,4.5,80.0,{g}.0,1.0,2.0", (0, 13, 23)),
        *LEGEND,
    ],
    "nsrdb": lambda: [
        "Source,Location ID,City,Latitude,Longitude,Time Zone,Elevation,GHI Units,Version",
        "NSRDB,1,-,39.7,-105.2,-7,1800,w/m2,3",
        "Year,Month,Day,Hour,Minute,DNI,GHI",
        *year_of("{y},{m},{d},{h},0,5,{g}", (0, 13, 23)),
    ],
    "epw": lambda: [
        "LOCATION,Town,-,XXX,TMY,1,45.0,8.0,1.0,250",
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
        *year_of("{y},{m},{d},{h},60,?9,4,1,80,99999,9999,9999,300,{g}" + ",0" * 21, (1, 13, 24)),
    ],
    "no year": lambda: ["Month,Day,Hour,GHI", *year_of("{m},{d},{h},{g}", (0, 13, 23))],
}


@pytest.mark.parametrize("kind", TYPICAL_YEARS)
def test_a_typical_year_runs_from_january(tmp_path, kind):
    profile = read(tmp_path, TYPICAL_YEARS[kind]())
    assert [profile.at((24 * day + 13) * HOUR) for day in (0, 31, 59)] == [130, 260, 390]
    assert not profile.doubts


def test_real_years_keep_their_order(tmp_path):
    days = ["2024-01-01", "2023-12-31", "2022-12-31"]
    rows = [f"{day} {h}:00,{100 * k + 100}" for k, day in enumerate(days) for h in (14, 12)]
    assert read(tmp_path, ["time,ghi", *rows]).at(13 * HOUR) == 300


@pytest.mark.parametrize(
    ("header", "cells"),
    [("G(i)", "{g}"), ("P,G(i),H_sun", "9.0,{g},30.0"), ("Gb(i),Gd(i),Gr(i)", "400.0,{h}0,0.0")],
)
def test_pvgis_series_end_in_a_legend(tmp_path, header, cells):
    rows = [f"20200601:{h}00,{cells.format(g=400 + 10 * h, h=h)}" for h in range(10, 16)]
    profile = read(tmp_path, ["Slope: 30 deg. ", f"time,{header}", *rows, *LEGEND])
    assert (profile.at(13 * HOUR), profile.doubts) == (530, [])


@pytest.mark.parametrize("fill", ["-9999", "-999.0", "-99.9", "9999", "9.96921e36"])
def test_a_fill_value_is_a_gap(tmp_path, fill):
    profile = read(tmp_path, ["time,ghi", "12:59,800", f"13:00,{fill}", "13:01,800"])
    assert profile.at(13 * HOUR) == 800
    assert "read as a fill value" in profile.doubts[0]


@pytest.mark.parametrize("cell", ["", "-9999", None])
def test_a_long_gap_is_named_if_the_run_touches_it(tmp_path, cell):
    rows = [f"{h}:00,{cell if 9 < h < 16 else 300}" for h in range(24)]
    rows = ["time,ghi", *(it for it in rows if "None" not in it)]
    assert "gap of 7 hours, from 09:00:00 to 16:00:00" in read(tmp_path, rows).doubts[-1]
    assert not any("gap of" in it for it in read(tmp_path, rows, start="17:00").doubts)


def test_corners_written_by_hand_leave_no_gap(tmp_path):
    assert not read(tmp_path, ["hour,ghi", "0,0", "6,0", "6.1,900", "18,900", "18.1,0"]).doubts


@pytest.mark.parametrize(
    ("header", "form", "step"),
    [
        ("time", "{h:02}{m:02}", 15),
        ("time", "{h}{m:02}", 60),
        ("hour", "{h}{m:02}", 60),
        ("HHMM", "{h}{m:02}", 240),
        ("time", "{h:02}{m:02}00", 30),
        ("date,time", "2024-06-01,{h}{m:02}", 10),
        ("Date,Hour (PST)", "20240601,{h:02}{m:02}", 60),
        ("year,doy,hhmm", "2024,153,{h}{m:02}", 10),
    ],
)
def test_times_of_day_without_colons(tmp_path, header, form, step):
    rows = [f"{form.format(h=k // 60, m=k % 60)},{k}" for k in range(0, 1440, step)]
    assert read(tmp_path, [f"{header},ghi", *rows]).at(13.75 * HOUR) == 825


def test_counts_stay_counts_and_doubtful_digits_get_a_remedy_that_works(tmp_path):
    rows = ["minute,ghi", *(f"{k},{k}" for k in range(0, 1500, 100))]
    assert read(tmp_path, rows).at(13 * HOUR) == 780
    with pytest.raises(InputError, match="HHMM if 1305 means 13:05"):
        read(tmp_path, ["time,ghi", "1200,100", "1400,300"])
    assert read(tmp_path, ["HHMM,ghi", "1200,100", "1400,300"]).at(13 * HOUR) == 200


def test_a_profile_picks_its_rows_from_a_long_table(tmp_path):
    rows = [f"{h}:00,{site},{site * h}" for h in (12, 13, 14) for site in (10, 20)]
    assert read(tmp_path, ["time,site,sun", *rows], "#site=20").at(13 * HOUR) == 260
    with pytest.raises(InputError, match=r"long form.*file.csv#meter=7"):
        read(tmp_path, ["time,site,sun", *rows])
    rows = [f"{name},{row}{more}" for name, more in (("ghi", ""), ("dni", "0")) for row in rows]
    profile = read(tmp_path, ["name,time,site,value", *rows], "#ghi#site=10")
    assert (profile.at(13 * HOUR), profile.doubts) == (130, [])


def test_a_resource_is_no_source(tmp_path):
    rows = ["time,ghi_source,solar_resource_ghi", "12:00,1,800", "14:00,1,800"]
    plain = read(tmp_path, ["time,ghi", "12:00,800", "14:00,800"])
    assert read(tmp_path, rows).values.tolist() == plain.values.tolist()
