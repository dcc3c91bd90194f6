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
    "wide digits": CSV.replace("0.0,", "\uff10\uff0e\uff10,").encode(),
    "a footer": (CSV + "End of log\n").encode(),
    "two segments": (2 * ("Channels,3\nX0,0,0,0\n" + CSV)).encode(),
    "a greeting and no header": b"Sensor ready, starting log, please wait\n"
    + LOG.to_csv(index=False, header=False).encode(),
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
            r"rows are 0.01 s \(10 ms\) apart, but the plant's dt is 0.02 s",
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
        (CSV.replace("\n0.0,0.0,", "\n0.0,far,").encode(), "line 2 has 'far' for 'place'"),
        (CSV.replace("\n0.0,", "\nabout 0.0,").encode(), "line 2 has 'about 0.0' for 'time'"),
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


TIME_NAMES = {
    "__time": 1,
    "X_Value": 1,
    "tout": 1,
    "Zeit": 1,
    "ticks": 1e3,
    "millis": 1e3,
    "timestamp": 1e6,
    "hrt": 1e6,
    "/odom/header/stamp": 1,
    "Time (min)": 1 / 60,
}


@pytest.mark.parametrize("name", TIME_NAMES)
def test_the_time_is_known_under_any_name(name, caplog):
    def timed(period):
        times = TIME_NAMES[name] * (5 + period * np.arange(300))
        return LOG.assign(**{name: times}).drop(columns="time", index=50).reset_index(drop=True)

    assert pg.Uncertainty.from_log(CART, timed(0.02)).disturbance == RIGHT
    assert not caplog.records
    with pytest.raises(pg.OptionError, match=r"0\.04 s \(40 ms\) apart"):
        pg.Uncertainty.from_log(CART, timed(0.04))


def short_runs(length, **columns):
    """The log in pieces, out of order, each of which starts at time zero."""
    starts = np.random.default_rng(0).permutation(range(0, 300, length))
    own = {"time": 0.02 * np.arange(length)}
    return [LOG[k : k + length].assign(**own, **dict.fromkeys(columns, k)) for k in starts]


def mixed(column):
    return pd.concat(short_runs(100, **{column: 0})).sort_values("time", kind="stable")


def as_messages(log, **late):
    """A row for each signal at each step. Some come so much later."""
    rows = (log[["time", n]].assign(time=log["time"] + late.get(n, 0)) for n in log.columns[1:])
    return pd.concat(rows).sort_values("time", kind="stable")


def with_fast_sensors():
    fine = 0.005 * np.arange(1197)
    read = {name: np.interp(fine, LOG["time"], LOG[name]) for name in ("place", "speed")}
    return pd.concat([pd.DataFrame({"time": fine, **read}), LOG[["time", "force"]]])


RUNS = {
    "a list of tables": lambda: (short_runs(50),),
    "with their inputs named": lambda: (short_runs(50, volts=0), ["force"]),
    "two lists of arrays": lambda: ([STATES[200:], STATES[:200]], [FORCES[200:], FORCES[:199]]),
    "runs of two rows": lambda: (pd.concat(short_runs(2)),),
    "runs of three rows": lambda: (pd.concat(short_runs(3)),),
    "mixed, by their number": lambda: (mixed("run"),),
    "mixed, by any label": lambda: (mixed("robot"), ["force"]),
    "episodes without a time": lambda: (
        pd.concat(short_runs(10, episode=0), ignore_index=True).drop(columns="time"),
    ),
    "each row twice": lambda: (pd.concat([LOG, LOG]).sort_values("time"),),
    "messages": lambda: (as_messages(LOG, speed=0.001, force=0.004),),
    "messages, one of them lost": lambda: (as_messages(LOG).iloc[np.arange(900) != 452],),
    "messages of two runs": lambda: (pd.concat(map(as_messages, short_runs(150))),),
    "messages as dicts": lambda: (
        [row.dropna().to_dict() for _, row in as_messages(LOG).iterrows()],
    ),
    "messages, timed by another name": lambda: (as_messages(LOG).rename(columns={"time": "Uhr"}),),
    "fast sensors": lambda: (with_fast_sensors(),),
    "a stamp in two parts": lambda: (
        LOG.drop(columns="time").assign(sec=LOG.index // 50, nanosec=LOG.index % 50 * 20_000_000),
    ),
    "topics before the names": lambda: (
        LOG[["time", "force", "speed", "place"]].add_prefix("/cart/"),
    ),
    "every other input lost": lambda: (LOG.assign(force=LOG["force"].where(LOG.index % 2 == 0)),),
    "runs in an index": lambda: (
        pd.concat([run.set_index("time") for run in short_runs(50)], keys=range(6)),
    ),
    "a series with its own times": lambda: (
        LOG.drop(columns="force"),
        LOG.set_index("time")["force"][::-1],
    ),
    "inputs in another unit of time": lambda: (
        LOG.drop(columns="force"),
        LOG[["time", "force"]].assign(time=1e3 * LOG["time"])[3:],
    ),
    "shuffled steps": lambda: (
        LOG.drop(columns="time").assign(step=LOG.index).sample(frac=1, random_state=0),
    ),
    "a temperature named T": lambda: (LOG.assign(T=20.0)[["T", *LOG]], ["force"]),
    "a column that counts": lambda: (
        LOG.drop(columns="time").assign(seq=LOG.index).drop(70).reset_index(drop=True),
    ),
    "a drifting signal beside": lambda: (
        LOG.drop(columns="time").assign(charge=np.linspace(1, 2, 300) ** 2),
        ["force"],
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_runs_and_messages(name, caplog):
    assert pg.Uncertainty.from_log(CART, *RUNS[name]()).disturbance == RIGHT
    assert not caplog.records


def test_a_ramp_and_columns_that_are_taken_in_order_get_a_warning(caplog):
    log = LOG[["place", "speed"]].assign(setpoint=np.linspace(0, 1, 300))
    assert pg.Uncertainty.from_log(CART, log, FORCES).disturbance == RIGHT
    assert pg.Uncertainty.from_log(CART, LOG.set_axis([*"tabc"], axis=1)).disturbance == RIGHT
    assert "taken for a ramp" in caplog.messages[0]
    assert "'a' for place, 'b' for speed" in caplog.messages[1]


def test_a_list_of_files(tmp_path):
    for k, run in enumerate(short_runs(100)):
        run.to_csv(tmp_path / f"{k}.csv", index=False)
    assert pg.Uncertainty.from_log(CART, sorted(tmp_path.iterdir())).disturbance == RIGHT


def test_an_input_holds_until_it_is_sent_again():
    forces, states = np.repeat(FORCES[:60], 5), np.zeros((300, 2))
    for k in range(299):
        states[k + 1] = cart_step(states[k], [0.95 * forces[k]])
    read = LOG.drop(columns="force").assign(place=states[:, 0], speed=states[:, 1])
    sent = pd.DataFrame({"time": LOG["time"] + 0.001, "force": forces})[::5]
    right = pytest.approx([0, 1.2e-3 * np.abs(forces).max()], abs=4e-5)
    assert pg.Uncertainty.from_log(CART, read, sent).disturbance == right
    whole = pd.concat([read, sent]).sort_values("time")
    assert pg.Uncertainty.from_log(CART, whole).disturbance == right
    # Its messages stop, or are lost for a while.
    for kept in (sent[:30], sent.drop(range(100, 160, 5))):
        assert pg.Uncertainty.from_log(CART, read, kept).disturbance[1] < 0.0037
    with pytest.raises(pg.OptionError, match="Log both by one clock"):
        pg.Uncertainty.from_log(CART, read.assign(time=read["time"] + 1.7e9), sent)
    # The input changed unseen while the logger was off.
    assert (
        pg.Uncertainty.from_log(CART, whole[~whole["time"].between(1.93, 2.03)]).disturbance
        == right
    )


def test_a_slow_sensor_is_refused_with_advice_that_works():
    log = as_messages(LOG.assign(speed=LOG["speed"].where(LOG.index % 5 == 0)))
    with pytest.raises(pg.OptionError, match=r"speed comes every 0\.1 s.*infinite noise for speed"):
        pg.calibrate(CART, log)
    found = pg.calibrate(CART, log, noise=[1e-6, np.inf]).uncertainty.disturbance
    assert 0 < max(found) < 0.01


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (mixed("run").drop(columns="run"), "about the same time.*a column named run"),
        (mixed("k").drop(columns="k").eval("time = time + place / 1e4"), "about the same time"),
        (LOG.assign(time=LOG["time"].round()), "about the same time.*more digits"),
        (as_messages(LOG.assign(time=2 * LOG["time"])), r"no signal comes at.*every 0\.04 s"),
        (LOG.rename(columns={"time": "time (ms)"}), r"2e-05 s \(0\.02 ms\) apart"),
        (LOG.drop(columns="time").assign(ramp=0.3 * LOG.index), "If 'ramp' is not its time"),
        ([LOG, LOG.drop(columns="speed")], r"states\[1\]: has no column for speed"),
    ],
    ids=range(7),
)
def test_doubtful_times_are_refused(log, message):
    with pytest.raises(pg.OptionError, match=message):
        pg.Uncertainty.from_log(CART, log)


@pytest.mark.parametrize(
    "form",
    [
        "%m/%d/%Y %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S:%f CET",
    ],
)
def test_dates_across_midnight(form, tmp_path):
    stamps = pd.Timestamp("2026-03-04 23:59:57") + pd.to_timedelta(LOG["time"], unit="s")
    log = LOG.drop(columns="time").assign(Logged=stamps.dt.strftime(form))
    log.to_csv(tmp_path / "log.csv", index=False)
    assert "299 steps," in str(pg.calibrate(CART, tmp_path / "log.csv"))


@pytest.mark.parametrize("comment", ["", "\tfine"])
def test_a_preamble_with_a_value_for_each_channel(comment, tmp_path):
    above = {"Samples": "300", "Date": "2026/03/04", "Y_Unit_Label": "m", "X0": "0,0", "Gain": "1"}
    lines = [f"{key}\t{value}\t{value}\t{value}\t" for key, value in above.items()]
    lines += ["X_Value\tplace\tspeed\tforce\tComment"]
    lines += [line.replace(";", "\t") + comment for line in GERMAN.splitlines()[1:]]
    (tmp_path / "log.lvm").write_text("\n".join(lines))
    assert "299 steps," in str(fit := pg.calibrate(CART, tmp_path / "log.lvm"))
    assert fit.uncertainty.disturbance[1] == pytest.approx(0.0036, rel=0.1)


@pytest.mark.parametrize(("end", "steps"), [("\n", 299), ("", 299), (None, 298)])
def test_a_last_row_needs_no_input_but_must_not_be_cut_within_a_number(end, steps, tmp_path):
    text = LOG.to_csv(index=False, float_format="%.8f").rsplit(",", 1)[0]
    (tmp_path / "log.csv").write_text(text[:-7] if end is None else text + end)
    assert f"{steps} steps," in str(pg.calibrate(CART, tmp_path / "log.csv"))
