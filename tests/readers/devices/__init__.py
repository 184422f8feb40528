"""Writers of small files as each device's software saves them."""

import io
import json
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd


def actilife(rows, start="3/13/2024", download="3/20/2024", declared="M/d/yyyy", epoch="00:01:00", mode=13):
    title = (
        f"Data File Created By ActiGraph wGT3XBT ActiLife v6.13.4 Firmware v1.9.2 date format {declared} Filter Normal"
    )
    lines = [
        f"------------ {title} -----------",
        "Serial Number: MOS2E00000001",
        "Start Time 23:58:00",
        f"Start Date {start}",
        f"Epoch Period (hh:mm:ss) {epoch}",
        "Download Time 10:00:00",
        f"Download Date {download}",
        "Current Memory Address: 0",
        f"Current Battery Voltage: 4.01     Mode = {mode}",
        "-" * 50,
    ]
    return "".join(f"{line}\r\n" for line in [*lines, *rows])


def awd(rows, date="13-Mar-2024", code=" 4 "):
    return "".join(f"{line}\r\n" for line in ["Wearer", date, "23:58", code, "35", "V000001", "F", *rows])


def agd(steps, start="2024-03-13 23:58", then=""):
    """`then` is SQL to run before the database is saved."""
    ticks = (np.datetime64(start, "s") - np.datetime64("0001-01-01", "s")).astype(int).item() * 10**7
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(
            f"""PRAGMA page_size = 512;
            CREATE TABLE settings (settingID INTEGER PRIMARY KEY, settingName VARCHAR(64), settingValue VARCHAR(8192));
            INSERT INTO settings VALUES (1, 'epochlength', '60'), (2, 'epochcount', '{len(steps)}');
            CREATE TABLE data (dataTimestamp INTEGER, axis1 REAL, axis2 REAL, steps REAL);
            CREATE INDEX IX_dataTimestamp ON data (dataTimestamp);"""
        )
        rows = [(ticks + 60 * 10**7 * index, 100 * value, 7, value) for index, value in enumerate(steps)]
        database.executemany("INSERT INTO data VALUES (?, ?, ?, ?)", rows)
        database.executescript(then)
        return database.serialize()


def fitbit_export(start, steps):
    stamps = pd.date_range(start, periods=len(steps), freq="min").strftime("%m/%d/%y %H:%M:%S")
    return json.dumps(
        [{"dateTime": stamp, "value": str(value)} for stamp, value in zip(stamps, steps, strict=True)], indent=2
    )


def fitbit_day(day, steps):
    dataset = [{"time": f"08:{minute:02d}:00", "value": value} for minute, value in enumerate(steps)]
    return json.dumps(
        {
            "activities-steps": [{"dateTime": day, "value": str(sum(steps))}],
            "activities-steps-intraday": {"dataset": dataset, "datasetInterval": 1, "datasetType": "minute"},
        }
    )


def fitabase_hours(hours):
    """From each hour's stamp to its sixty values."""
    header = ",".join(["ActivityHour", *(f"Steps{minute:02d}" for minute in range(60))])
    return "".join(f"{line}\r\n" for line in [header, *(",".join([hour, *map(str, values)]) for hour, values in hours)])


def paxraw(steps, weekday=7):
    """From each participant's SEQN to the steps of every minute since the first midnight."""
    frames = []
    for subject, values in steps.items():
        index = np.arange(len(values))
        columns = {"SEQN": subject, "PAXSTAT": 1, "PAXCAL": 1, "PAXDAY": (weekday - 1 + index // 1440) % 7 + 1}
        columns |= {"PAXN": index + 1, "PAXHOUR": index // 60 % 24, "PAXMINUT": index % 60}
        frames.append(pd.DataFrame(columns | {"PAXINTEN": 10 * np.asarray(values), "PAXSTEP": values}))
    return pd.concat(frames, ignore_index=True)


def zipped(content, name="paxraw_d.xpt"):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
