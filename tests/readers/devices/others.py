"""Made-up recordings in the layouts of public exports, which are read by their content or by an entry in `DEVICES`.

A writer saves one person's minutes in a study's folder, as that device or app would, and returns what the export says:
a value for each epoch on the local clock, missing where it tells that the device was off.
"""

from datetime import timedelta

import numpy as np
import pandas as pd

ZONE = "Europe/Paris"
WRITERS = {}


def writer(write):
    WRITERS[write.__name__] = write
    return write


def minutes_of(person):
    """Three days of walks, with an afternoon off the body. People are recorded in different weeks."""
    rng = np.random.default_rng(int(person[1:]))
    start = pd.Timestamp("2024-05-14") + timedelta(days=7 * int(person[1:]) - 7)
    times = pd.date_range(start, periods=3 * 1440, freq="min")
    steps = rng.integers(1, 120, len(times)) * (rng.random(len(times)) < 0.3) * (times.hour >= 7)
    return pd.Series(steps, times, float).mask((times.day == times[1440].day) & times.hour.isin([14, 15]))


def in_utc(times):
    return times.tz_localize(ZONE).tz_convert("UTC")


def unix(times):
    return in_utc(times).as_unit("s").asi8


def whole(values):
    return values.astype("Int64").array


def save(path, columns, above="", encoding="utf-8", **how):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(above + pd.DataFrame(columns).to_csv(index=False, **how), encoding=encoding)


@writer
def qs_access(study, person, minutes):
    hours = minutes.resample("h").sum() * 1.03125
    style = "%d-%b-%Y %H:%M"
    columns = {
        "Start": hours.index.strftime(style),
        "Finish": (hours.index + timedelta(hours=1)).strftime(style),
        "Active Calories (kcal)": 0.0,
        "Distance (km)": hours.array * 0.0007,
        "Flights Climbed (count)": hours.array // 900,
        "Steps (count)": hours.array,
    }
    save(study / person / "Health Data.csv", columns)
    return hours


@writer
def zepp(study, person, minutes):
    """The account's whole export. Only minutes with steps have a row, and two other tables repeat the steps."""
    moving, days = minutes[minutes > 0], minutes.resample("D").sum()
    dates, walks = days.index.strftime("%Y-%m-%d"), whole(days // 9)
    clock = {"date": moving.index.strftime("%Y-%m-%d"), "time": moving.index.strftime("%H:%M")}
    tables = {
        "ACTIVITY": {"date": dates, "steps": whole(days), "distance": 7000, "runDistance": 0, "calories": 300},
        "ACTIVITY_MINUTE": clock | {"steps": whole(moving)},
        "ACTIVITY_STAGE": {"date": dates, "start": "08:10", "stop": "08:42", "distance": 900, "steps": walks},
        "HEARTRATE_AUTO": clock | {"heartRate": whole(60 + moving // 3)},
        "SLEEP": {"date": dates, "deepSleepTime": 102, "shallowSleepTime": 273, "wakeTime": 7},
        "USER": {"userId": [7083440900 + int(person[1:])], "gender": 1, "height": 171.0},
    }
    for at, (kind, columns) in enumerate(tables.items()):
        top = study / person / f"70834409{person[1:]}_17182800001{person[1:]}"
        save(top / kind / f"{kind}_1718280000{person[1:]}{at}.csv", columns, encoding="utf-8-sig")
    return minutes.fillna(0)


@writer
def basis(study, person, minutes):
    columns = {
        "date": in_utc(minutes.index).strftime("%Y-%m-%d %H:%MZ"),
        "calories": (1.2 + minutes.array / 30).round(3),
        "gsr": minutes.array * 0 + 3.4,
        "heart-rate": whole(60 + minutes // 3),
        "skin-temp": minutes.array * 0 + 93.2,
        "steps": whole(minutes),
    }
    save(study / person / "bodymetrics.csv", columns)
    return minutes


@writer
def gadgetbridge(study, person, minutes):
    """A table of the app's database. Each phone's own user is number 1, and kind 3 is non-wear."""
    columns = {
        "TIMESTAMP": unix(minutes.index),
        "DEVICE_ID": 1,
        "USER_ID": 1,
        "RAW_INTENSITY": whole(minutes.fillna(0) // 2),
        "STEPS": whole(minutes.fillna(0)),
        "RAW_KIND": np.where(minutes.isna(), 3, 1),
        "HEART_RATE": whole((60 + minutes // 3).fillna(255)),
    }
    save(study / person / "MI_BAND_ACTIVITY_SAMPLE.csv", columns)
    return minutes


@writer
def health_auto_export(study, person, minutes):
    """A row for each minute in which anything was measured. The steps' cell is empty unless there were some."""
    pulse = (60 + minutes // 3).where(minutes.index.minute % 5 == 0)
    kept = (minutes > 0) | pulse.notna()
    columns = {
        "Date/Time": minutes.index[kept],
        "Heart Rate [Avg] (count/min)": whole(pulse[kept]),
        "Step Count (count)": whole(minutes.where(minutes > 0)[kept]),
    }
    first, last = minutes.index[[0, -1]].strftime("%Y-%m-%d")
    save(study / person / f"HealthAutoExport-{first}-{last}.csv", columns)
    return minutes.fillna(0)


@writer
def forest(study, person, minutes):
    """The steps that Forest finds in the accelerations of Beiwe's phones."""
    hours = minutes.resample("h").sum(min_count=1)
    columns = {"date": hours.index, "walking_time": hours.array // 2, "steps": hours.array}
    save(study / f"{person}_gait_hourly.csv", columns | {"cadence": np.where(hours > 0, 1.8, np.nan)})
    return hours


@writer
def movisens(study, person, minutes):
    """Time is given five ways, three of them from the recording's start."""
    minutes = minutes.iloc[555:]
    elapsed = minutes.index - minutes.index[0]
    columns = {
        "Time rel [s]": elapsed.total_seconds().astype(int),
        "Day rel [d]": elapsed.days,
        "Time rel [hh:mm:ss]": (pd.Timestamp(0) + elapsed).time,
        "Date abs [yyyy-mm-dd]": minutes.index,
        "Time abs [hh:mm:ss]": minutes.index.time,
        "ActivityClass []": np.where(minutes > 0, 7, 2),
        "MovementAcceleration [g]": minutes.fillna(0).array / 400 + 0.004,
        "NonWearSleepWake []": np.select([minutes.isna(), minutes.index.hour < 7], [2, 1], 0),
        "NonWearTime []": minutes.isna().astype(int).array,
        "StepCount [steps]": whole(minutes.fillna(0)),
    }
    (study / person).mkdir(parents=True)
    pd.DataFrame(columns).to_excel(study / person / "Results.xlsx", index=False)
    return minutes


@writer
def aware(study, person, minutes):
    """The iPhone's pedometer. A phone's id is all that says whose a row is."""
    steps = minutes.fillna(0)
    columns = {
        "device_id": f"5f0c2a9e-41d7-4b38-9c55-7e21b0a4d3{person[1:]}",
        "timestamp": unix(steps.index) * 1000,
        "end_timestamp": (unix(steps.index) + 60) * 1000,
        "frequency_second": 60,
        "number_of_steps": whole(steps),
        "distance": (steps.array * 0.7).round(2),
        "current_pace": 0,
        "current_cadence": 0,
        "floors_ascended": 0,
        "floors_descended": 0,
    }
    save(study / person / "plugin_ios_pedometer.csv", columns)
    return steps


@writer
def tempatilume(study, person, minutes):
    counts = minutes.fillna(0) * 3
    lines = ["N° de Série: 00417", "", "Sensibilidade do acelerômetro: 1.5 G", ""]
    lines.append("Data; Hora; Evento; Luminosidade; Atividade")
    lines += [f"{t.year}/{t.month}/{t.day}; {t:%H:%M:%S}; 0; {t.hour // 7 * 20}; {n:.0f};" for t, n in counts.items()]
    study.mkdir(exist_ok=True)
    (study / f"{person}.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return counts


@writer
def motionware(study, person, minutes):
    counts = minutes.fillna(0) * 11
    columns = {
        "Date": counts.index.strftime("%d/%m/%Y"),
        "Time": counts.index.time,
        "Activity (MW counts)": whole(counts),
        "Light (lux)": counts.index.hour // 7 * 20.25,
    }
    save(study / f"{person}.csv", columns, f"UserID;{person}\nEpoch length;60\n\nRaw data:\n", sep=";", decimal=",")
    return counts


@writer
def radar_base(study, person, minutes):
    """A file for each hour, in a folder for each person and topic, beside the topic's schema."""
    steps, topic = minutes.fillna(0).iloc[1200:1800], "connect_fitbit_intraday_steps"
    for hour, part in steps.groupby(in_utc(steps.index).floor("h")):
        columns = {
            "key.projectId": "WALK",
            "key.userId": person,
            "key.sourceId": "99caf236-bbe6-4eed-9c63-fba7734982" + person[1:],
            "value.time": [f"{seconds / 1e9:.9f}".rstrip("0") + "E9" for seconds in unix(part.index)],
            "value.timeReceived": f"{unix(steps.index)[-1] / 1e9:.9f}125E9",
            "value.timeInterval": 60,
            "value.steps": whole(part),
        }
        save(study / person / topic / f"{hour:%Y%m%d_%H}00.csv", columns)
    (study / person / topic / f"schema-{topic}.json").write_text('{"type": "record", "fields": []}')
    return steps


@writer
def ultrahuman(study, person, minutes):
    """Every measure is in one column, with a row of each for five minutes."""
    steps = minutes.resample("5min").sum(min_count=1)
    worn = steps.dropna()
    kinds = {"raw_hr": 60 + worn // 9, "raw_motion": worn // 4, "steps": worn, "temp": worn * 0 + 33.25}
    rows = [{"timestamp_epoch": unix(worn.index), "data_type": kind, "value": it.array} for kind, it in kinds.items()]
    save(study / person / "ring_data.csv", pd.concat(map(pd.DataFrame, rows)).sort_values("timestamp_epoch"))
    return steps


@writer
def niimpy(study, person, minutes):
    hours = minutes.resample("h").sum()
    clock = {"date": hours.index.date, "time": hours.index.strftime("%H:%M:%S.000")}
    save(study / f"step_summary_{person}.csv", {"": hours.index, "user": person} | clock | {"steps": whole(hours)})
    return hours
