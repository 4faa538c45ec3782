"""One small bulletin, and its stations and model, in every format that we read."""

from functools import partial

import pandas as pd

# Two events; the second runs past midnight. Each pick has a station, a phase and a travel time.
ORIGINS = {"11": "2024-02-03T13:45:04.5", "12": "2024-02-29T23:59:57.0"}
READINGS = (("ALFA", "P", 2.75), ("BRAV", "P", 3.5), ("CHAR", "P", 4.25), ("ALFA", "S", 5.5))
STATIONS = pd.DataFrame(
    {
        "station": ["ALFA", "BRAV", "CHAR"],
        "latitude": [46.125, 46.25, 46.0625],
        "longitude": [-7.5, -7.375, -7.25],
        "elevation_m": [1250.0, 830.0, 2104.0],
    }
)
PICKS = pd.DataFrame(
    [
        (name, station, phase, pd.Timestamp(origin) + pd.Timedelta(seconds=delay_s))
        for name, origin in ORIGINS.items()
        for station, phase, delay_s in READINGS
    ],
    columns=["event_id", "station", "phase", "time"],
)
ISF_ORIGINS = "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth\n"
ISF_PHASES = "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def\n"


def placed(width=0, **texts):
    """A line with each text at its column, counted from 1 as in the manuals: c29="13:45"."""
    line = ""
    for column, text in texts.items():
        line = line.ljust(int(column[1:]) - 1) + str(text)
    return line.ljust(width) + "\n"


def seconds(time):
    return time.second + time.microsecond / 1e6


def each_event(head, row, end=""):
    text = ""
    for name, origin in ORIGINS.items():
        origin = pd.Timestamp(origin)
        text += head(name, origin)
        for number, pick in PICKS[PICKS.event_id == name].iterrows():
            pick["delay_s"], pick["number"] = (pick.time - origin).total_seconds(), number + 1
            text += row(pick)
        text += end
    return text


def each_station(row):
    return "".join(row(*site) for site in STATIONS.itertuples(index=False))


def nordic_origin(time, agency="TST"):
    clock = f"{time.year} {time.month:2}{time.day:2} {time:%H%M} {seconds(time):4.1f}"
    return placed(c2=clock, c22="L", c24=" 46.151  -7.452  6.2", c46=agency, c57="1.2L", c80=1)


def isf_origin(time, name=1):
    clock = f"{time:%Y/%m/%d %H:%M}:{seconds(time):05.2f}"
    return placed(c1=clock, c37=" 46.1510   -7.4520", c72="  6.2", c129=name)


def isf_reading(station, phase, clock, name=1, **more):
    return placed(c1=station, c20=phase, c29=clock, c74="T__", **more, c115=f"{name:8}")


def quakeml(*events):
    return (
        '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n'
        f'<eventParameters publicID="smi:a.b/c">\n{"".join(events)}</eventParameters></q:quakeml>\n'
    )


def quakeml_pick(name, station, phase, time, errors="", location=""):
    return (
        f'<pick publicID="smi:a.b/{name}"><time><value>{time}</value>{errors}</time>'
        f'<waveformID networkCode="XX" stationCode="{station}" locationCode="{location}"/>'
        f"<phaseHint>{phase}</phaseHint></pick>\n"
    )


def quakeml_origin(name, time, arrivals=(), more=""):
    links = "".join(
        f'<arrival publicID="smi:a.b/{name}/{pick}"><pickID>smi:a.b/{pick}</pickID>'
        f"<phase>{phase}</phase></arrival>"
        for pick, phase in arrivals
    )
    return (
        f'<origin publicID="smi:a.b/{name}"><time><value>{time}</value></time><latitude><value>'
        "46.151</value></latitude><longitude><value>-7.452</value></longitude><depth><value>6200"
        f"</value></depth>{links}{more}</origin>\n"
    )


def spaced(time):
    return f"{time:%Y %m %d %H %M} {seconds(time):6.3f}"


def table(header, row):
    return header + "\n" + each_event(lambda *_: "", lambda pick: row(pick) + "\n")


GSE2_HEADER = "BEGIN GSE2.0\nDATA_TYPE BULLETIN GSE2.0\n"


def gse2_origin(name, time):
    clock = f"{time:%Y/%m/%d %H:%M}:{seconds(time):04.1f}"
    return (
        f"EVENT {name}\n   Date       Time       Latitude Longitude    Depth\n\n"
        + placed(c1=clock, c26=" 46.1510   -7.4520", c48="  6.2", c72="mb 3.6")
        + "\nA REGION\nSta    Dist   EvAz     Phase       Date      Time\n"
    )


def gse2_reading(pick, motion=" "):
    clock = f"{pick.time:%Y/%m/%d %H:%M}:{seconds(pick.time):05.2f}"
    return placed(c1=pick.station, c22=motion, c24=pick.phase, c32=clock)


def seiscomp_root(inner):
    namespace = "http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12"
    return f'<seiscomp xmlns="{namespace}" version="0.12">\n{inner}</seiscomp>\n'


def seiscomp(picks):
    readings = origins = events = ""
    for name, own in picks.groupby("event_id", sort=False):
        links = ""
        for pick in own.itertuples():
            motion = getattr(pick, "polarity", "")
            readings += (
                f'<pick publicID="p{pick.Index}"><time><value>{pick.time.isoformat()}Z</value>'
                f'</time><waveformID networkCode="XX" stationCode="{pick.station}"/>'
                f"{motion and f'<polarity>{motion}</polarity>'}</pick>\n"
            )
            links += f"<arrival><pickID>p{pick.Index}</pickID><phase>{pick.phase}</phase></arrival>"
        time = (own.time.min() - pd.Timedelta(seconds=2.75)).isoformat()
        origins += (
            f'<origin publicID="o{name}"><time><value>{time}Z</value></time><latitude><value>46.151'
            f"</value></latitude><longitude><value>-7.452</value></longitude>{links}</origin>\n"
        )
        events += (
            f'<event publicID="{name}"><preferredOriginID>o{name}</preferredOriginID>'
            f"<originReference>o{name}</originReference></event>\n"
        )
    return seiscomp_root(f"<EventParameters>\n{readings}{origins}{events}</EventParameters>\n")


def hypo_card(pick, date, column):
    """`date` begins a line of either layout, whose S seconds are at `column`."""
    clock = f"{seconds(pick.time):5.2f}"
    if pick.phase == "P":
        return date.format(pick.station, "IP 0", pick.time) + clock + "\n"
    return date.format(pick.station, "", pick.time).ljust(column - 1) + clock + "ES 0\n"


def station_card(name, code, latitude, longitude, elevation_m):
    (north, north_minutes), (east, east_minutes) = (
        divmod(60 * abs(angle), 60) for angle in (latitude, longitude)
    )
    side, other = "NS"[int(latitude < 0)], "EW"[int(longitude < 0)]
    if name == "seisan-stations":
        place = (
            f"{north:2.0f}{1000 * north_minutes:5.0f}{side}{east:3.0f}{1000 * east_minutes:5.0f}"
        )
        return f"  {code:4}{place}{other}{elevation_m:4.0f}\n"
    place = f"{north:2.0f} {north_minutes:7.4f}{side}{east:3.0f} {east_minutes:7.4f}"
    return f"{code:5} XX  HHZ  {place}{other}{elevation_m:4.0f}\n"


PICK_FILES = {
    "gse2": GSE2_HEADER + each_event(gse2_origin, gse2_reading, "\n"),
    "seiscomp": seiscomp(PICKS),
    "hypoinverse": each_event(
        lambda name, t: placed(
            c1=f"{t:%Y%m%d%H%M}{100 * seconds(t):4.0f}46  906  7 2712  620", c137=name.rjust(10)
        ),
        lambda p: hypo_card(p, "{:5}XX  HHZ {:4}{:%Y%m%d%H%M}", 42),
        "\n",
    ),
    "hypo71": each_event(
        lambda *_: "", lambda p: hypo_card(p, "{:4}{:4} {:%y%m%d%H%M}", 32), placed(c18="10")
    ),
    "csv": table(
        "event_id,station,phase,date,time,sigma_s,weight",
        lambda p: f"{p.event_id},{p.station},{p.phase},{p.time:%Y-%m-%d,%H:%M:%S.%f},0.1,1",
    ),
    "csv-parts": table(
        "evid;sta;phase;year;month;day;hour;minute;second;msec;note",
        lambda p: (
            f"{p.event_id};{p.station};{p.phase};{p.time:%Y;%m;%d;%H;%M;%S};"
            f'{p.time.microsecond // 1000};"a b"'
        ),
    ),
    "llnl": table(
        "ev_id sta_id phase time",
        lambda p: f"{p.event_id} {p.station} {p.phase} {p.time.timestamp()}",
    ),
    "gamma": table(
        "station_id,phase_time,phase_type,event_index",
        lambda p: f"XX.{p.station}..HH,{p.time.isoformat()},{p.phase},{p.event_id}",
    ),
    "pyocto": table(
        "event_idx,station,phase,time",
        lambda p: f"{p.event_id},XX.{p.station}.,{p.phase},{p.time.timestamp()}",
    ),
    "seisbench": table(
        "event_id,trace_id,peak_time,phase",
        lambda p: f"{p.event_id},XX.{p.station}.00,{p.time.isoformat()},{p.phase}",
    ),
    "hypodd": each_event(
        lambda name, time: f"# {spaced(time)} 46.151 -7.452 6.2 1.2 0 0 0 {name}\n",
        lambda p: f"{p.station} {p.delay_s} 1.0 {p.phase}\n",
    ),
    "velest": each_event(
        lambda _, t: f"{t:%y%m%d %H%M} {seconds(t):5.2f} 46.1510N   7.4520W   6.20   1.20\n",
        lambda p: f"{p.station}{p.phase}0{p.delay_s:6.2f}",
        "\n\n",
    ),
    "nonlinloc": each_event(
        lambda name, t: (
            f'NLLOC "loc" "LOCATED" "Done."\nPUBLIC_ID {name}\n'
            f"GEOGRAPHIC OT {spaced(t)} Lat 46.151 Long -7.452 Depth 6.2\nPHASE ID Ins\n"
        ),
        lambda p: (
            f"XX_{p.station}_-- ? Z ? {p.phase} ? {p.time:%Y%m%d %H%M} {seconds(p.time)} "
            "GAU 0.1 -1 -1 -1 1\n"
        ),
        "END_PHASE\nEND_NLLOC\n\n",
    ),
    "nordic": each_event(
        lambda name, time: nordic_origin(time) + placed(c2="ACTION:NEW", c58=f"ID:{name}", c80="I"),
        lambda p: placed(
            80, c2=p.station, c7="SZ I" + p.phase, c19=f"{p.time:%H%M}{seconds(p.time):6.2f}"
        ),
        "\n",
    ),
    "isf": "DATA_TYPE BULLETIN IMS1.0:short\n"
    + each_event(
        lambda name, time: f"Event {name}\n{ISF_ORIGINS}{isf_origin(time)}\n{ISF_PHASES}",
        lambda p: (
            isf_reading(p.station, p.phase, f"{p.time:%H:%M:%S.%f}"[:12], p.number)[:-1]
            + "    FDSN  XX       -- TST   TST   HHZ ??? _ {:8.4f} {:9.4f} {:7.1f}    0.0\n".format(
                *STATIONS.set_index("station").loc[p.station]
            )
        ),
        "\n",
    ),
    "mnf": each_event(
        lambda name, t: (
            f"F   MNF v1.3.3\nE\nI          {name}\n"
            + placed(c1="H", c5=spaced(t)[:-1], c35=" 46.1510   -7.4520", c70="  6.2")
        ),
        lambda p: placed(c1="P", c5=p.station, c24=p.phase, c33=spaced(p.time)),
        "STOP\n",
    ),
    "quakeml": quakeml(
        each_event(
            lambda name, time: (
                f'<event publicID="smi:org.example/events/{name}">\n'
                + quakeml_origin(f"o{name}", time.isoformat())
            ),
            lambda p: quakeml_pick(p.number, p.station, p.phase, p.time.isoformat()),
            "</event>\n",
        )
    ),
    "css": table("#ARID\tSTA\tTIME", lambda p: f"{p.number}\t{p.station}\t{p.time.timestamp()}"),
}
# A sample is saved as db.arrival, so that CSS's other tables are found beside it.
BESIDE = {
    "db.assoc": table("#ORID\tARID\tPHASE", lambda p: f"{p.event_id}\t{p.number}\t{p.phase}"),
    "db.origin": "#ORID\tLAT\tLON\tDEPTH\tTIME\n"
    + each_event(lambda name, t: f"{name}\t46.151\t-7.452\t6.2\t{t.timestamp()}\n", lambda _: ""),
}
LAYER_CARDS = "\n  5.5     0.0\n  6.5    12.0\n\n 10. 100. 200. 1.74\n"
STATION_FILES = {
    "seisan-stations": "RESET TEST(02)=500.0\n\n"
    + each_station(partial(station_card, "seisan-stations"))
    + LAYER_CARDS,
    "hypoinverse-stations": each_station(partial(station_card, "hypoinverse-stations")),
    "seiscomp": seiscomp_root(
        '<Inventory><network code="XX">\n'
        + each_station(
            '<station code="{}"><latitude>{}</latitude><longitude>{}</longitude><elevation>{}'
            '</elevation><sensorLocation code=""><stream code="HHZ"><depth>0</depth></stream>'
            "</sensorLocation></station>\n".format
        )
        + "</network></Inventory>\n"
    ),
    "csv": STATIONS.assign(depth=5, start="2020-01-01").to_csv(index=False),
    "llnl": "sta_id lat lon elev\n" + each_station(lambda c, y, x, m: f"{c} {y} {x} {m / 1000}\n"),
    "isf": PICK_FILES["isf"],
    "hypodd-stations": each_station("{} {} {} {}\n".format),
    "velest-stations": "(a4,f7.4,a1,1x,f8.4,a1,1x,i4)\n"
    + each_station(lambda code, y, x, m: f"{code}{y:7.4f}N {-x:8.4f}W {m:4.0f}\n"),
    "nonlinloc-control": each_station(
        lambda code, y, x, m: f"GTSRCE {code} LATLON {y} {x} 0 {m / 1000}\n"
    ),
    "css-site": each_station(lambda code, y, x, m: f"{code} 2020001 -1 {y} {x} {m / 1000} A\n"),
    "fdsn-text": "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
    + each_station("XX|{}|{}|{}|{}|Hill|2020-01-01T00:00:00|\n".format),
    "stationxml": '<FDSNStationXML>\n<Network code="XX">\n'
    + each_station(
        '<Station code="{}" startDate="2020-01-01T00:00:00"><Latitude>{}</Latitude>'
        "<Longitude>{}</Longitude><Elevation>{}</Elevation></Station>\n".format
    )
    + "</Network></FDSNStationXML>\n",
}


def origins(row):
    return each_event(row, lambda _: "")


START_FILES = {
    "csv": "idx,time,latitude,longitude,depth\n"
    + origins(lambda name, time: f"{name},{time.timestamp()},46.151,-7.452,6.2\n"),
    "hypodd-events": origins(
        lambda name, t: f"{t:%Y%m%d  %H%M%S%f}"[:18] + f" 46.151 -7.452 6.2 1.2 0 0 0 {name}\n"
    ),
    "growclust-events": origins(lambda name, t: f"{spaced(t)} 46.151 -7.452 6.2 1 0 0 0 {name}\n"),
    "growclust-catalogue": origins(
        lambda name, t: f"{spaced(t)} {name} 46.151 -7.452 6.2 1.2{' 0' * 11} 46 -7 9\n"
    ),
}
MODEL_FILES = {
    "seisan-stations": STATION_FILES["seisan-stations"],
    "csv": "depth_km,vp,vs,vp_gradient\n0,5.5,3.2,0\n12,6.5,3.7,0\n",
    "velest-model": "A model\n 2\n 5.50 0.00 1\n 6.50 12.00 1\n 2\n 3.20 0.00 1\n 3.70 12.00 1\n",
    "nonlinloc-control": "LAYER 0 5.5 0 3.2 0 2.7 0\nLAYER 12 6.5 0 3.7 0 2.7 0\n",
}
DIFFERENTIAL_FILES = {
    "csv": "event_a,event_b,station,phase,travel_dt_s,cc\n11,12,ALFA,P,0.01,0.9\n",
    "hypodd-cc": "# 11 12 0.0\nALFA 0.01 0.9 P\nBRAV -0.02 0.8 P\n",
}


def save(folder, content):
    for name, text in BESIDE.items():
        (folder / name).write_text(text)
    path = folder / "db.arrival"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
