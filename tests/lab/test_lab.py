import numpy as np
import pytest
from reference import (
    ROUNDING,
    SEPARATION,
    advance,
    least_separation,
    make_fleet,
    ram,
    ring,
)

import plantguard as pg
from plantguard import lab


def cruise(t, x):
    return np.tile([0.5, 0.1], (len(x), 1))


@pytest.mark.parametrize("copy", [False, True])
@pytest.mark.quick_cases(1)
def test_a_copy_of_the_filter_removes_the_false_alarms_of_an_unsafe_controller(copy):
    fleet, start = make_fleet(8), ring(8, 1.0)
    start[:, 2] += np.linspace(0, 0.5, 8)
    run = lab.simulate(
        fleet,
        start,
        lab.TrackingMPC(fleet, lambda t: -start[:, :2], avoid_collisions=False),
        duration=2,
        guard=pg.SafetyFilter(fleet),
        controller_guard=pg.SafetyFilter(fleet) if copy else None,
        detector=lab.ResidualDetector(fleet),
    )
    assert SEPARATION - ROUNDING <= least_separation(run.x) < SEPARATION + 1e-6
    assert run.alarm.any() != copy
    assert (set(run.status) == {"passed"}) == copy


@pytest.mark.parametrize("kind", [pg.SafetyFilter, pg.OnboardFilter])
@pytest.mark.parametrize("drift", [0, 0.001])
def test_only_the_filter_beside_the_plant_says_that_its_model_is_wrong(kind, drift, caplog):
    fleet = make_fleet(2)
    run = lab.simulate(
        fleet,
        ring(2, 1.0),
        cruise,
        duration=0.1,
        guard=kind(fleet),
        controller_guard=kind(fleet),
        command_channel=lambda t, u: 0.5 * u,
        plant=lambda x, u: fleet.step(x, u) + drift,
    )
    assert set(run.status) == {"passed"}
    filters = 2 if kind is pg.OnboardFilter else 1
    assert caplog.text.count("not where the model predicted") == (filters if drift else 0)


def test_an_attackers_trials_add_no_warning_and_a_former_copy_warns_again(caplog):
    plant = pg.plants.pendulum()
    guard = pg.SafetyFilter(plant, 10)
    attack = lab.WhiteBoxAttack(plant, guard, start=0.1, horizon=5, tries=6)
    loop = (plant, [0, 0], lambda t, x: [0], 0.3)
    wrong = {"plant": lambda x, u: plant.step(x, u) + 1e-3}
    lab.simulate(*loop, controller_guard=guard, **wrong)
    assert not caplog.text
    lab.simulate(
        *loop, guard=guard, state_channel=attack.state, command_channel=attack.command, **wrong
    )
    assert caplog.text.count("not where the model predicted") == 1


def test_the_tracking_controller_avoids_collisions_by_itself():
    fleet, start = make_fleet(4), ring(4, 1.2)
    start[:, 2] += [0.1, 0.2, 0.3, 0.4]
    run = lab.simulate(fleet, start, lab.TrackingMPC(fleet, lambda t: -start[:, :2]), duration=6)
    assert least_separation(run.x) > SEPARATION
    assert np.abs(run.x_final[:, :2] + start[:, :2]).max() < 0.1


def test_one_plant_runs_in_the_same_loop():
    plant = pg.plants.pendulum()
    attack = lab.CovertAttack(plant, lambda t, x: [2], start=1, end=2)
    run = lab.simulate(
        plant,
        [0.1, 0],
        lambda t, x: -10 * x[0] - 2 * x[1],
        duration=3,
        guard=pg.SafetyFilter(plant),
        detector=lab.ResidualDetector(plant),
        state_channel=attack.state,
        command_channel=attack.command,
    )
    assert 0.29 < run.x[:, 0].max() <= 0.3
    assert run.t[run.alarm][0] == 2


def test_every_part_can_be_a_plain_callable():
    run = lab.simulate(
        make_fleet(2),
        ring(2),
        controller=lambda t, x: x[:, :2] * 0 + t,
        duration=0.1,
        guard=lambda x, u: u / 2,
        detector=lambda t, x, u: t > 0.05,
        state_channel=lambda t, x: x + 1,
        command_channel=lambda t, u: u + 1,
        plant=lambda x, u: advance(x, 0.9 * u),
    )
    assert run.t.tolist() == [0, 0.02, 0.04, 0.06, 0.08]
    assert np.array_equal(run.x_received, run.x + 1)
    assert np.array_equal(run.u_applied, (run.u_command + 1) / 2)
    assert np.array_equal(run.x[1:], advance(run.x[:-1], 0.9 * run.u_applied[:-1]))
    assert run.alarm.tolist() == [False, False, False, True, True]


def test_a_part_that_writes_to_its_arguments_cannot_reach_the_true_state():
    def scribble(t, signal):
        signal[:] = 0.25
        return signal

    run = lab.simulate(
        make_fleet(2), ring(2), cruise, 0.1, state_channel=scribble, command_channel=scribble
    )
    assert np.array_equal(run.x[0], ring(2))
    assert np.array_equal(run.u_command[0], cruise(0, ring(2)))


@pytest.mark.parametrize("filtered", [True, False])
def test_lost_signals_are_recorded_and_stop_the_robots(filtered):
    fleet = make_fleet(2)
    run = lab.simulate(
        fleet,
        ring(2),
        lab.TrackingMPC(fleet, lambda t: np.eye(2), 10),
        duration=0.1,
        guard=pg.SafetyFilter(fleet) if filtered else None,
        detector=lab.ResidualDetector(fleet),
        state_channel=lambda t, x: None,
        command_channel=lambda t, u: "junk",
    )
    assert np.isnan(run.x_received).all()
    assert np.isnan(run.u_received).all()
    assert not run.u_applied.any()
    assert run.alarm[1:].all()


@pytest.mark.parametrize(("bias", "alarms"), [(4e-5, 0), (6e-5, 5)])
def test_the_detector_has_the_papers_threshold(bias, alarms):
    fleet = make_fleet(1)
    attack = lab.InjectionAttack(bias=[bias, 0], start=0.7, end=0.8)
    detector = lab.ResidualDetector(fleet)
    run = lab.simulate(fleet, ring(1), cruise, 1, detector=detector, command_channel=attack.command)
    assert np.flatnonzero(run.alarm).tolist() == list(range(36, 36 + alarms))


@pytest.mark.parametrize("start", [0, 0.2])
def test_parts_can_serve_a_second_run(start):
    fleet = make_fleet(3)
    attack = lab.CovertAttack(fleet, lambda t, x: ram(x, [0, 0]), start=start, end=2)
    parts = {
        "controller": lab.TrackingMPC(fleet, lambda t: ring(3)[:, :2], 20),
        "guard": pg.SafetyFilter(fleet),
        "detector": lab.ResidualDetector(fleet),
        "state_channel": attack.state,
        "command_channel": attack.command,
    }
    first, second = (lab.simulate(fleet, ring(3, 1), duration=1, **parts) for _ in range(2))
    assert "modified" in first.status
    assert not second.alarm.any()
    assert np.array_equal(first.x, second.x)


def test_a_failed_save_keeps_the_old_archive(tmp_path, monkeypatch):
    run, path = lab.simulate(make_fleet(1), ring(1), cruise, 0.1), tmp_path / "run.npz"
    run.save(path)

    def full_disk(self, data):
        with self.open("wb") as file:
            file.write(data[:10])
        raise OSError("disk full")

    monkeypatch.setattr(type(path), "write_bytes", full_disk)
    with pytest.raises(OSError, match="disk full"):
        run.save(path)
    assert list(tmp_path.iterdir()) == [path]
    with np.load(path) as archive:
        assert np.array_equal(archive["x"], run.x)


def test_mistakes_are_explained():
    fleet = make_fleet(1)
    guard, covert = pg.SafetyFilter(fleet), lab.CovertAttack(fleet, cruise, start=0, end=1)
    wide = lab.InjectionAttack(bias=[1, 2, 3], start=0, end=1)
    for change, message in [
        ({"duration": 1e12}, "duration must be from 0.02 to"),
        ({"duration": 0.001}, "duration must be from 0.02 to"),
        ({"x0": [0, 0]}, "x0 must be real numbers of shape"),
        ({"guard": guard, "controller_guard": guard}, "Build a second filter"),
        ({"command_channel": covert.command}, "needs both channels"),
        ({"command_channel": wide.command}, "must fit a command"),
    ]:
        with pytest.raises(pg.PlantguardError, match=message):
            lab.simulate(fleet, **{"x0": ring(1), "controller": cruise, "duration": 1, **change})
    with pytest.raises(pg.OptionError, match="end must come after start"):
        lab.InjectionAttack(start=2, end=1)
