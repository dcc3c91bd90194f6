"""A log gives the same bounds in every form that people have it in."""

import numpy as np
import pandas as pd
import pytest
from reference_plants import cart, cart_step

import plantguard as pg

CART = cart(state_names=["place", "speed"])
FORCES = np.random.default_rng(0).uniform(-3, 3, 300).round(3)
STATES = np.zeros((300, 2))
for k in range(299):
    STATES[k + 1] = cart_step(STATES[k], [0.95 * FORCES[k]])
LOG = pd.DataFrame(
    {"time": 0.02 * np.arange(300), "place": STATES[:, 0], "speed": STATES[:, 1], "force": FORCES}
)
CSV = LOG.to_csv(index=False)
RIGHT = pytest.approx([0, 0.0036], abs=4e-5)


def with_gap(gap, dtype):
    log = LOG.astype({"speed": dtype})
    log.loc[40, "speed"] = gap
    return log


def as_lists(gap):
    rows = STATES.tolist()
    rows[40], rows[90][1] = gap, gap
    return rows, [gap, *FORCES[1:]]


FORMS = {
    "one table": lambda: (LOG,),
    "swapped columns": lambda: (LOG[["speed", "place"]], FORCES),
    "two tables": lambda: (LOG[["speed", "time", "place"]], LOG[["force", "time"]][5:]),
    "a series": lambda: (LOG[["place", "speed"]], LOG["force"]),
    "other columns": lambda: (LOG.assign(note="ok", volts=12.0), ["force"]),
    "a dict": lambda: ({"speed": STATES[:, 1], "place": list(STATES[:, 0]), "u": FORCES},),
    "records": lambda: (LOG.to_records(index=False),),
    "dropped rows": lambda: (LOG.drop(range(10, 300, 17)),),
    "dropped rows, by the index": lambda: (LOG.drop(index=range(10, 300, 17), columns="time"),),
    "newest first": lambda: (LOG[::-1],),
    "newest first, with inputs apart": lambda: (LOG[::-1].drop(columns="force"), FORCES[::-1]),
    "shuffled": lambda: (LOG.sample(frac=1, random_state=0),),
    "two runs": lambda: (pd.concat([LOG, LOG]),),
    "jitter": lambda: (LOG.assign(time=LOG["time"] + 0.003 * np.sin(np.arange(300) ** 2)),),
    "milliseconds": lambda: (LOG.assign(time=20 * np.arange(300)).drop(50),),
    "dates": lambda: (
        LOG.drop(columns="time").set_index(pd.date_range("2026-01-01", periods=300, freq="20ms"))[
            ::-1
        ],
    ),
    "pd.NA": lambda: (with_gap(pd.NA, "Float64"),),
    "None": lambda: (with_gap(None, object),),
    "lists with None": lambda: as_lists(None),
    "lists with pd.NA": lambda: as_lists(pd.NA),
}


@pytest.mark.parametrize("name", FORMS)
def test_in_memory(name, caplog):
    assert pg.Uncertainty.from_log(CART, *FORMS[name]()).disturbance == RIGHT
    assert not caplog.records


BODY = CSV.split("\n", 1)[1]
GERMAN = CSV.replace(",", ";").replace(".", ",")
FILES = {
    "plain": CSV.encode(),
    "a mark and CRLF": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "decimal commas": GERMAN.encode(),
    "quoted decimal commas": (
        '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"'
    ).encode(),
    "a title in Latin-1": f"sep=;\nPrüfstand 3;;;\nLauf;7;;\n\n{GERMAN}".encode("cp1252"),
    "units": f"Time (s), Place [m], SPEED (m/s), Force\ns,m,m/s,N\n{BODY}".encode(),
    "NumPy's": f"# t place speed u0\n{BODY.replace(',', '  ')}".encode(),
    "pandas' index": LOG[::-1].to_csv().encode(),
    "no header": LOG.drop(columns="time").to_csv(index=False, header=False).encode(),
    "a separator at each end": CSV.replace("\n", ",\n").encode(),
    "cut off": CSV[: CSV.rindex(",") - 12].encode(),
    "joined": (CSV + CSV).encode(),
    "gaps": with_gap(None, object).to_csv(index=False, na_rep="#N/A").encode(),
    "times of day": LOG.assign(time=[f"12:00:{t:06.3f}" for t in LOG["time"]])
    .drop(9)
    .to_csv(index=False)
    .encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_in_a_file(name, tmp_path, caplog):
    (path := tmp_path / "log.csv").write_bytes(FILES[name])
    assert pg.Uncertainty.from_log(CART, path).disturbance == RIGHT
    assert not caplog.records


@pytest.mark.parametrize("names", [["x1", "x0"], ["x2", "x1"], ["X[1]", "x_0"]])
def test_states_without_names_are_numbered(names):
    log = pd.DataFrame(STATES[:, ::-1], columns=names)
    assert pg.Uncertainty.from_log(cart(), log, FORCES).disturbance == RIGHT


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (
            (LOG.assign(time=LOG["time"] / 2),),
            "rows are 0.01 apart in time, but the plant's dt is 0.02",
        ),
        ((LOG.assign(time=1.0),), "time stands still"),
        (
            (LOG.drop(columns="speed"),),
            "no column for speed, u.0.. Its columns are 'time', 'place'",
        ),
        ((LOG.drop(columns="speed").rename(columns={"time": "t"}),), "no column for speed"),
        ((LOG.assign(speed=None),), "column for speed is empty"),
        ((LOG.assign(volts=1.0),), r"no column for u\[0\].*inputs="),
        ((LOG, ["push"]), "inputs must name 1 of its columns"),
        (
            (LOG.assign(Speed=0.0).rename(columns={"speed": "SPEED"}),),
            "more than one column for speed",
        ),
        ((with_gap("fast", object),), "row 40 has 'fast' for 'speed'"),
        ((STATES[:, ::-1], FORCES), "place and speed seem to be swapped"),
        ((STATES[::-1], FORCES[::-1]), "from the newest to the oldest"),
        ((STATES[::-1], FORCES[-2::-1]), "from the newest to the oldest"),
        (("nowhere.csv",), "nowhere.csv: cannot be read"),
    ],
)
def test_a_mistake_is_named(log, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.Uncertainty.from_log(CART, *log)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no rows of numbers"),
        (b"place,speed,force\n", "no rows of numbers"),
        (b"PK\x03\x04\x14\x00\x00", "not a text file"),
        (CSV.replace("\n0.2,", "\n0.2,7,").encode(), "line 12 has 5 values, but there are 4"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(data, message, tmp_path):
    (path := tmp_path / "log.csv").write_bytes(data)
    with pytest.raises(pg.OptionError, match=message):
        pg.Uncertainty.from_log(CART, path)


def test_what_may_be_a_mistake_gets_a_warning(caplog):
    pg.Uncertainty.from_log(CART, np.delete(STATES, 50, axis=0), np.delete(FORCES, 50))
    pg.Uncertainty.from_log(CART, STATES[:-2], FORCES[2:])
    assert "first after row 49" in caplog.messages[0]
    assert "fits better with delay=2" in caplog.messages[1]
