"""What the tests of datasets share."""

from datetime import UTC, datetime

from dante.operations import Dataset, load_dataset

FORMAT_1 = """"# DANTE dataset format: 1"
"# author: night shift"
"# time: 2026-01-31T09:41:00Z"
"# comment: good lifetime, low tune"
name,setpoint,state,mode
QUATM001,-12.5,on,
CHHTM001,missing,missing,
KCKTM001,10.0,standby,single
"""
FORMAT_2 = FORMAT_1.replace("format: 1", "format: 2") + '"# end of dataset: d685885f"\n'
STORED = Dataset(
    {
        "QUATM001": {"setpoint": -12.5, "state": "on"},
        "CHHTM001": {"setpoint": None, "state": None},
        "KCKTM001": {"setpoint": 10.0, "state": "standby", "mode": "single"},
    },
    "night shift",
    datetime(2026, 1, 31, 9, 41, tzinfo=UTC),
    "good lifetime, low tune",
    "golden.csv",
)


def load(tmp_path, data, name="golden.csv"):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_dataset(tmp_path / name)
