"""Tables in the likeness of what operators and weather services publish. The values are made up."""

import random
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path

import openpyxl
import pytest

from mpiopf import InputError
from mpiopf.inputs import limits
from mpiopf.inputs.profiles import read_history
from mpiopf.inputs.schema import validate
from mpiopf.job.hours import read_profile
from mpiopf.job.hours_schema import Hours


def read(text, plants=(), encoding="utf-8", **keys):
    Path("t.csv").write_text(text if isinstance(text, str) else "\n".join(text), encoding)
    return read_profile(validate(Hours, {"profile": "t.csv", **keys}), plants, Path())


def loads(text, **keys):
    return [hour.load for hour in read(text, **keys).hours]


def times(start, count, minutes=60):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * i) for i in range(count)]


def mw(name, base=100, **keys):
    return {"name": name, "base": base, **keys}


THREE_HOURS = {
    "ercot in autumn": "Hour Ending,load\n11/07/2021 02:00,.5\n11/07/2021 02:00 DST,.6\n"
    "11/07/2021 03:00,.7",
    "ercot in spring": "Hour Ending,load\n03/14/2021 01:00,.5\n03/14/2021 02:00,.6\n"
    "03/14/2021 04:00,.7",
    "new england": "Date,Hr_End,load\n2024-11-03,02,.5\n2024-11-03,02X,.6\n2024-11-03,03,.7",
    "entso-e's blank hour": "Time (CET/CEST),load\n"
    "31.03.2024 01:00 - 31.03.2024 02:00,.5\n31.03.2024 02:00 - 31.03.2024 03:00,\n"
    "31.03.2024 03:00 - 31.03.2024 04:00,.6\n31.03.2024 04:00 - 31.03.2024 05:00,.7",
    "entso-e's zones": "MTU (CET/CEST),load\n"
    "27/10/2024 01:00 - 27/10/2024 02:00 (CEST),.5\n"
    "27/10/2024 02:00 (CEST) - 27/10/2024 02:00 (CET),.6\n"
    "27/10/2024 02:00 (CET) - 27/10/2024 03:00,.7",
    "smard": "Datum;Anfang;Ende;load\n15.01.2024;01:00;02:00;0,5\n15.01.2024;02:00;03:00;0,6\n"
    "15.01.2024;03:00;04:00;0,7",
    "nord pool": "Date;Hours;load\n15-01-2024;00 - 01;0,5\n15-01-2024;01 - 02;0,6\n"
    "15-01-2024;02 - 03;0,7",
    "pvgis": "Latitude:\t45\n\ntime,load\n20200101:0010,.5\n20200101:0110,.6\n20200101:0210,.7\n\n"
    "P: PV system power (W)\nPVGIS (c) European Union, 2001-2024",
    "pvwatts": 'Yield (%),"17.2\t",,\nMonth,Day,Hour,load\n1,1,0,.5\n1,1,1,.6\n1,1,2,.7\n'
    'Totals,,,1.8',
    "typical year": "Date (MM/DD/YYYY),Time (HH:MM),load\n01/31/1997,23:00,.5\n"
    "01/31/1997,24:00,.6\n02/01/1985,01:00,.7",
    "no year": 'Time stamp,load\n"Dec 31, 11:00 pm",.5\n"Jan 1, 12:00 am",.6\n"Jan 1, 01:00 am",.7',
    "eia": "period,load\n2024-01-15T02,.7\n2024-01-15T01,.6\n2024-01-15T00,.5",
    "days newest first": "date,hour,load\n2024-01-16,1,.6\n2024-01-16,2,.7\n2024-01-15,24,.5",
    "typed intervals": "hour,load\n00:00-01:00,.5\n01:00-02:00,.6\n02:00-03:00,.7",
    "serial days": "time,load\n45306,.5\n45306.041667,.6\n45306.083333,.7",
    "serial date": "date,hour,load\n45306,24,.5\n45307,1,.6\n45307,2,.7",
    "parts of a day": "time,load\n0,.5\n0.041667,.6\n0.083333,.7",
    "military": "date,time,load\n20240115,2200,.5\n20240115,2300,.6\n20240115,2400,.7",
    "compact hours": "MESS_DATUM;load\n2024011523;0.5\n2024011600;0.6\n2024011601;0.7",
    "date once a day": "date,hour,load\n2024-01-15,24,.5\n2024-01-16,1,.6\n,2,.7",
    "german months": "Zeit;load\nMo, 4. März 2024 13:00;0,5\nMo, 4. März 2024 14:00;0,6\n"
    "Mo, 4. März 2024 15:00;0,7",
    "japanese": "DATE,TIME,load\n2024年1月5日,0:00,.5\n2024年1月5日,1:00,.6\n2024年1月5日,2:00,.7",
    "units and subtotals": "hour,load\nh,p.u.\n1,.5\n2,.6\nSubtotal,1.1\n3,.7\nAverage,.6",
    "total with no time": "name,load\na,.5\nb,.6\nc,.7\nTotal,1.8",
    "a spare midnight": "time,load\n22:00,.4\n22:30,.6\n23:00,.6\n23:30,.6\n00:00,.7\n00:30,.7\n"
    "01:00,1",
    "finer from a date on": "time,load\n2025-09-30 22:00,.5\n2025-09-30 23:00,.6\n"
    "2025-10-01 00:00,.6\n2025-10-01 00:30,.8",
    "published later": "published,start,load\n2024-02-01 09:00,2024-01-15 05:00,.5\n"
    "2024-02-01 09:00,2024-01-15 06:00,.6\n2024-02-01 09:00,2024-01-15 07:00,.7",
}  # fmt: skip


@pytest.mark.parametrize("form", THREE_HOURS)
def test_forms_of_time(form):
    assert loads(THREE_HOURS[form]) == pytest.approx([0.5, 0.6, 0.7])


def test_the_day_after_a_clock_change():
    summer = [f"{t}+02:00" for t in times("2024-10-26", 27)]
    stamps = summer + [f"{t}+01:00" for t in times("2024-10-27 02:00", 70)]
    table = ["time,load", *(f"{stamp},0.{int(stamp[8:10]) - 21}" for stamp in stamps)]
    assert loads(table, day=date(2024, 10, 27)) == [0.6] * 25
    hours = read(table, day=date(2024, 10, 29)).hours
    assert [(hour.number, hour.load) for hour in hours] == [(n, 0.8) for n in range(74, 98)]


def test_a_clock_change_under_an_unusual_name():
    rows = (
        f"2024-03-{d},{h},{d / 20}" for d in (10, 11) for h in range(1, 25) if (d, h) != (10, 2)
    )
    profile = read(["Date,Hr_End,load", *rows], day=2)
    assert [(hour.number, hour.load) for hour in profile.hours] == [
        (n, 0.55) for n in range(24, 48)
    ]
    assert "clock changes" in profile.warnings[0]


@pytest.mark.parametrize("periods", [48, 96, 288])
def test_settlement_periods_become_means(periods):
    rows = [f"2024-01-{d},{p + 1},{p % 2 + d / 100}" for d in (15, 16) for p in range(periods)]
    profile = read(["SETTLEMENT_DATE,SETTLEMENT_PERIOD,load", *rows], day=2)
    assert [hour.load for hour in profile.hours] == pytest.approx([0.66] * 24)
    assert profile.warnings == [f"t.csv: steps of {1440 // periods} minutes are averaged to hours"]


def test_what_a_table_leaves_open_is_said_and_has_a_key():
    table = ["time,load", *(f"{t},{t.day / 20}" for t in times("2024-01-15 01:00", 30))]
    assert "stamps" in read(table).warnings[0] and len(loads(table, day=1)) == 24
    assert loads(table, day=1, stamps="start") == [0.75] * 23
    assert loads("load\n1\n0\n1\n1", minutes=30) == [0.5, 1]
    assert loads('hour,x\n1,"1,200"', columns={"load": mw("x", 1000)}, decimal=".") == [1.2]
    periods = ["period,load", *(f"{n + 1},1" for n in range(48))]
    assert "`minutes`" in read(periods).warnings[0] and len(loads(periods, minutes=30)) == 24
    assert "no column gives the time" in read("load\n1").warnings[0]
    either = "time,load\n01/02/2024 00:00,1"
    assert "day first" in read(either).warnings[0] and loads(either, day=date(2024, 1, 2)) == [1]
    energy = read("time,Last [MWh]\n00:00,9\n00:30,9", columns={"load": mw("Last")})
    assert "energy of 30 minutes" in energy.warnings[1]


def test_two_time_columns():
    form = "%m/%d/%Y %I:%M:%S %p"
    rows = [
        f"{t + timedelta(hours=5):{form}},{t:{form}},{t.day / 20}" for t in times("2024-01-15", 72)
    ]
    table, day = ["datetime_beginning_utc,datetime_beginning_ept,load", *rows], date(2024, 1, 16)
    assert loads(table, day=day) == [0.8] * 24
    assert "'datetime_beginning_ept', not from" in read(table, day=day).warnings[0]
    in_utc = read(table, day=day, time="datetime_beginning_utc")
    assert [hour.load for hour in in_utc.hours] == [0.75] * 5 + [0.8] * 19 and not in_utc.warnings


def test_only_the_hours_picked_must_be_there():
    rows = [f"{t},{'n/a' if t.day == 3 else 1}" for t in times("2023-01-01", limits.HOURS + 9)]
    del rows[24]
    table = ["time,load", *rows]
    assert loads(table, day=date(2023, 1, 15), columns={"load": mw("load", "peak")}) == [1] * 24
    for keys, message in (
        ({}, "8,792 hours exceed"),
        ({"day": 2}, r"row 26: its time is \+2 hours"),
        ({"day": 3}, "'n/a' is not a number"),
    ):
        with pytest.raises(InputError, match=message):
            loads(table, **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,load\n2024-01-15,1\n2024-01-16,1", "no column gives their time of day"),
        ("when,load\n15 Foo 2024 13:00,1\n15 Foo 2024 14:00,1", "row 2.*neither a date nor a time"),
        ("time,load\n2024-02-28 00:00,1\n2024-02-30 01:00,1", "row 3.*is no date"),
        ("date,hour,load\n2024-01-15,1,1\n2024-01-15,30,1", "row 3.*is no hour of a day"),
        ("time,load\n2024-01-15 01:00,1\n2024-01-15 03:00,1", r"row 3.*\+2 hours"),
        ("time (UTC),load\n2024-03-31 00:00,1\n2024-03-31 01:00,1\n2024-03-31 03:00,1", "row 4"),
        ("time,zone,load\n00:00,A,1\n00:00,B,1\n01:00,A,1", "row 3: its time repeats"),
        ("time,load\n00:00,1\n00:15,1\n00:45,1\n01:00,1", r"row 4.*\+30 minutes"),
        ("hour,load\n1,980\n2,1.242\n3,995", "row 3.*may mean 1242 or 1.242"),
        ("hour\tload\tpv\n1\t980\t0,5\n2\t1,242\t0,5", "row 3.*may mean 1242 or 1.242"),
        ("hour\tload\n1\t0.98\n2\t1,042\n3\t0.95", "row 3.*may mean 1042 or 1.042"),
    ],
    ids=range(11),
)
def test_no_guess_where_a_table_is_faulty(text, message):
    with pytest.raises(InputError, match=rf"^t\.csv.*{message}") as error:
        loads(text, columns={"load": mw("load", "peak")})
    assert str(error.value).count("t.csv") == 1


def test_columns_named_by_numbers_beside_an_index():
    table = ",1,3,4\n0,80.5,20.5,11.5\n1,90.5,22.5,12.5\n2,100.0,24.5,13.5"
    assert loads(table, columns={"load": mw("1", "peak")}) == [0.805, 0.905, 1]


def test_a_plant_alone_and_its_own_use():
    profile = read("hour,pv\n1,-0.004\n2,0.5", ["pv"])
    assert [(hour.load, hour.values["pv"]) for hour in profile.hours] == [(1, 0), (1, 0.5)]
    assert "no column 'load'" in profile.warnings[0] and "taken as zero" in profile.warnings[1]
    for text, message in (
        ("hour,pv\n1,-9999", "implausible"),
        ("hour,pv,Demand\n1,0,1", "'Demand'"),
    ):
        with pytest.raises(InputError, match=message):
            read(text, ["pv"])


def test_a_mapping_that_nothing_uses():
    columns = {"solar": mw("PV MW", 50), "area2": "East"}
    profile = read("hour,load,PV MW,East\n1,0.8,0,0.3", ["solar"], columns=columns)
    assert "columns.area2: used by nothing" in profile.warnings[0]
    with pytest.raises(InputError, match='add profile = "solar"'):
        read_profile(
            validate(Hours, {"profile": "t.csv", "columns": columns}), [], Path(), ["solar"]
        )


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Нагрузка", "cp1251"),
        ("负荷", "gbk"),
        ("需要", "cp932"),
        ("Obciążenie", "cp1250"),
        ("Größe", "cp850"),
    ],
)
def test_legacy_code_pages(name, encoding):
    table = f"hour;{name}\n1;80,5\n2;90,5"
    assert loads(table, encoding=encoding, columns={"load": mw(name)}) == [0.805, 0.905]
    with pytest.raises(InputError, match="the text was read as"):
        loads(table, encoding=encoding)


def test_times_that_drift_in_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["time", "load"])
    for i, time in enumerate(times("2024-01-15", 3)):
        book.active.append([time - timedelta(milliseconds=5), i / 2])
    book.save("t.xlsx")
    hours = read("", profile="t.xlsx", day=date(2024, 1, 15)).hours
    assert [(hour.hour_of_day, hour.load) for hour in hours] == [(1, 0), (2, 0.5), (3, 1)]


class TestJoins:
    """Each plant's value tells the hour that it came from: 0.DDHH."""

    def joined(self, start, count, other, column=None, **keys):
        Path("pv.csv").write_text("\n".join(other))
        table = ["time,load", *(f"{t},1" for t in times(start, count))]
        columns = {"pv": {"name": "P", "profile": "pv.csv", **(column or {})}}
        self.profile = read(keys.pop("table", table), ["pv"], columns=columns, **keys)
        return [hour.values["pv"] for hour in self.profile.hours]

    def dated(self, title, start, count, form="%Y-%m-%d %H:%M", minutes=60):
        return [f"{title},P", *(f"{t:{form}},0.{t:%d%H}" for t in times(start, count, minutes))]

    def test_on_the_local_clock(self):
        other = self.dated("time", "2024-01-14", 400, minutes=15)
        assert self.joined("2024-01-15 12:00", 2, other) == [0.1512, 0.1513]
        assert "same clock" in self.profile.warnings[1]
        with pytest.raises(InputError, match=r"pv\.csv has no hour from 2024-01-18 04:00"):
            self.joined("2024-01-18", 9, other)

    def test_on_utc(self):
        other = self.dated("time", "2024-07-14", 72, "%Y%m%d:%H10")
        with pytest.raises(InputError, match=r"is in UTC.*add `timezone`"):
            self.joined("2024-07-15", 2, other)
        assert self.joined("2024-07-15", 2, other, timezone="europe/berlin") == [0.1422, 0.1423]
        naive, zone = self.dated("time", "2024-07-14", 72), {"timezone": "UTC+1"}
        assert self.joined("2024-07-15", 1, naive, zone, timezone="Europe/Berlin") == [0.1423]

    def test_across_a_clock_change(self):
        table = ["time,load", *(f"2024-10-27 0{hour}:00,1" for hour in (0, 1, 2, 2, 3))]
        in_utc = self.dated("time (UTC)", "2024-10-26", 48)
        values = self.joined("2024-10-27", 0, in_utc, table=table, timezone="Europe/Berlin")
        assert values == [0.2622, 0.2623, 0.27, 0.2701, 0.2702]
        typical = self.dated("Month,Day,Hour", "2001-10-26", 48, "%m,%d,%H")
        values = self.joined("2024-10-27", 0, typical, table=table)
        assert values == [0.27, 0.2701, 0.2702, 0.2702, 0.2703]

    def test_a_typical_year(self):
        other = self.dated("time", "1997-02-28", 24) + self.dated("time", "2011-03-01", 24)[1:]
        assert self.joined("2024-02-29 23:00", 2, other) == [0.2823, 0.01]
        assert any("29 February" in warning for warning in self.profile.warnings)
        shifted = self.joined("2023-03-01", 1, other, {"timezone": "UTC"}, timezone="Europe/Rome")
        assert shifted == [0.2823]

    def test_another_year(self):
        other = self.dated("time", "2019-12-31", 48)
        with pytest.raises(InputError, match="another year with `year`"):
            self.joined("2024-01-01 05:00", 1, other)
        assert self.joined("2024-01-01 05:00", 1, other, {"year": 2020}) == [0.0105]

    def test_without_dates(self):
        day = self.dated("hour", "2024-01-01", 24, "%H")
        assert self.joined("2024-01-15 23:00", 2, day) == [0.0123, 0.01]
        assert self.joined("2024-01-15", 3, day[:4], first=2) == [0.0101, 0.0102]
        with pytest.raises(InputError, match=r"add dates to pv\.csv"):
            self.joined("2024-01-15 05:00", 3, day[:4])


def test_a_history_may_have_gaps_and_short_steps():
    rows = [
        f"{t},{t.minute / 100}" for day in (15, 20) for t in times(f"2024-01-{day} 12:00", 4, 30)
    ]
    Path("t.csv").write_text("\n".join(["time,pv", *rows]))
    history = read_history(Path("t.csv"), ["pv"])
    assert history.columns["pv"].tolist() == [0.15] * 4 and history.hours_of_day == [13, 14] * 2
    Path("t.csv").write_text("date,pv\n2024-01-15,0.1\n2024-01-16,0.2")
    assert read_history(Path("t.csv"), ["pv"])[1:] == (None, [])


@pytest.mark.parametrize(
    "seeds", [range(400), pytest.param(range(400, 8000), marks=pytest.mark.slow)]
)
def test_a_damaged_export_gives_our_own_error(seeds):
    pieces = [*"0129,;:-/.T+ \n", "", "", "99999999999999", "1e99", "Total", "0000", "é", "\n\n"]
    keys = [{}, {"day": 1}, {"day": date(2024, 1, 15)}, {"timezone": "Europe/Berlin"}]
    keys += [{"minutes": 15}, {"stamps": "end"}, {"time": "date"}, {"buses": "t.csv"}]
    keys += [{"columns": {"heat": mw("load", "peak", timezone="UTC", year=2024)}}]
    for rng in map(random.Random, seeds):
        text = rng.choice(list(THREE_HOURS.values()))
        for _ in range(rng.randint(0, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 1, 2, 30]) :] + "\n"
        with suppress(InputError):
            assert all(
                0 <= load <= 2 for load in loads(text, **rng.choice(keys) | rng.choice(keys))
            )
