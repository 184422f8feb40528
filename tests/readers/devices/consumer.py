"""Writers of small files as phones, watches and activPAL's software export them.

A record is (start, seconds, steps), with the start as text or a Timestamp.
"""

import json
import zipfile

import numpy as np
import pandas as pd

WATCH, PHONE = "Ann’s Apple\xa0Watch", "Ann’s iPhone"
# As iOS 16 wrote it, with a declaration that is never closed.
BROKEN_DTD = """<!DOCTYPE HealthData [
<!-- HealthKit Export Version: 12 -->
<!ELEMENT HealthData (ExportDate,Me,(Record|Correlation|Workout)*)>
<!ATTLIST VisionPrescription
  type CDATA #REQUIRED
<!ELEMENT RightEye EMPTY>
]>"""
SAMSUNG_NAME = "com.samsung.shealth.tracker.pedometer_step_count.20240320101500.csv"
FIT_NAME = "derived_com.google.step_count.delta_com.google.json"


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def ends(start, seconds):
    return pd.Timestamp(start), pd.Timestamp(start) + pd.Timedelta(seconds=seconds)


def apple_record(start, seconds, steps, source=PHONE, offset="+0100", kind="StepCount", inside="", model=None):
    first, last = ends(start, seconds)
    device = f' device="&lt;&lt;HKDevice: 0x28&gt;, name:x, model:{model}, hardware:x1,2&gt;"' if model else ""
    return (
        f' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="{source}"{device} unit="count" '
        f'startDate="{first} {offset}" endDate="{last} {offset}" value="{steps}"'
        + (f">\n  {inside}\n </Record>" if inside else "/>")
    )


def apple(*elements, prolog=BROKEN_DTD):
    opening = '<?xml version="1.0" encoding="UTF-8"?>', prolog, '<HealthData locale="en_GB">'
    return lines(*opening, ' <ExportDate value="2024-07-01 10:00:00 +0100"/>', *elements, "</HealthData>")


def samsung(records, offset="UTC+0100", prefix="com.samsung.health.step_count."):
    """Records may have a device as a fourth item."""
    names = [prefix + name for name in ("start_time", "count", "time_offset", "deviceuuid", "end_time", "datauuid")]
    rows = []
    for number, (start, seconds, steps, *device) in enumerate(records):
        first, last = ends(start, seconds)
        rows.append(f"9000,{steps},{first}.000,{steps},{offset},{''.join(device) or 'phone'},{last}.000,a{number},")
    return lines(f"{SAMSUNG_NAME[:48]},6251011,2", ",".join(["duration", "walk_step", *names]), *rows)


def fit_stream(records, stream="derived:com.google.step_count.delta:com.google.android.gms:estimated_steps"):
    """Records may have their origin as a fourth item."""
    points = [
        {
            "fitValue": [{"value": {"intVal": int(steps)}}],
            "originDataSourceId": "".join(origin),
            "endTimeNanos": ends(start, seconds)[1].value,
            "dataTypeName": "com.google.step_count.delta",
            "startTimeNanos": pd.Timestamp(start).value,
        }
        for start, seconds, steps, *origin in records
    ]
    return json.dumps({"Data Source": stream, "Data Points": points}, indent=1)


def fit_day(steps, offset="+01:00"):
    """From quarter hours of the day, counted from 0, to their steps. A day without steps has no column for them."""
    clocks = pd.date_range("2024-01-01", periods=97, freq="15min").strftime(f"%H:%M:%S.000{offset}")
    rows = [["Start time", "End time", "Calories (kcal)", "Step count"]]
    rows += [[clocks[quarter], clocks[quarter + 1], "18.25", str(steps.get(quarter, ""))] for quarter in range(96)]
    return lines(*(",".join(row if steps else row[:3]) for row in rows))


def google_health(start, steps, source="Charge 6"):
    stamps = pd.date_range(start, periods=len(steps), freq="min").strftime("%Y-%m-%dT%H:%M:%SZ")
    return lines("timestamp,steps,data source", *(f"{a},{b},{source}" for a, b in zip(stamps, steps, strict=True)))


def interval_table(records):
    rows = (",".join(map(str, (*ends(start, seconds), steps))) for start, seconds, steps in records)
    return lines("start,end,steps", *rows)


def serial_time(moment):
    return f"{(moment - pd.Timestamp('1899-12-30')) / pd.Timedelta(days=1):.10f}"


def activpal_events(start, events, extended=False, strides=0):
    """Each event is (seconds, code), and follows the one before. Code 2 is a stride."""
    rows, moment = [], pd.Timestamp(start)
    for seconds, code in events:
        strides += code in (2, 2.1)
        time = serial_time(moment)
        rows.append(
            f"{time};{moment.round('s')};0;{code};{seconds};1;{strides};0.01;"
            if extended
            else f"{time},0,{seconds},{code},{strides},0.01"
        )
        moment += pd.Timedelta(milliseconds=round(seconds * 1000))
    if extended:
        names = "Time;Time(approx);Data Count;Event Type;Duration (s);Waking Day;Cumulative Step Count;MET.h"
        return lines("sep=;", "**header**", "Algorithm;CREA", "Minimum upright (s);10", "**data**", "", names, *rows)
    codes = "ActivityCode (0=sedentary, 1= standing, 2=stepping)"
    names = "Time", "DataCount (samples)", "Interval (s)", codes, "CumulativeStepCount", "Activity Score (MET.h)"
    return lines(",".join(f'"{name}"' for name in names), *rows)


def activpal_epochs(start, steps, epoch=15):
    """None is an epoch of non-wear."""
    names = "Time;Time(approx);StepCount;Activity Score (MET.s);Sedentary Time (s);Upright Time (s);Nonwear Time (s)"
    moments = pd.date_range(start, periods=len(steps), freq=f"{epoch}s")
    rows = (
        f"{serial_time(moment)};{moment};{count or 0};18.75;0.0;{epoch}.0;{epoch * (count is None)}.0"
        for moment, count in zip(moments, steps, strict=True)
    )
    return lines("sep=;", names, *rows)


def write_all(folder, files):
    """From paths below the folder to their text. A folder named like an archive becomes one."""
    for name, text in files.items():
        archive, zipped, member = name.partition(".zip/")
        path = folder / (archive + ".zip" if zipped else name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if zipped:
            with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as opened:
                opened.writestr(member, text)
        else:
            path.write_text(text, "utf-8")
    return folder


def active(activity):
    """The first subject's epochs that are neither zero nor missing, as in {'03-13 08:00': 5}."""
    values, days = activity.counts.values[0], activity._inner.recording.days[:1][0].astype("datetime64[D]")
    return {
        f"{str(days[day])[5:10]} {activity.counts['time'].values[time]}": values[day, time].item()
        for day, time in np.argwhere(values > 0)
    }


def noticed(activity, words):
    return any(words in notice for notice in activity.notices)
