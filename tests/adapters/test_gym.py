import pickle
from functools import partial

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from lengths import lengths

import plantguard as pg
from plantguard.adapters.gym import SafeActions
from plantguard.trusted.binding.library import core_library

NEAR_UPRIGHT = {"x_init": 0.1, "y_init": 0.1}


def angle_and_rate(observation):
    return [np.arctan2(observation[1], observation[0]), observation[2]]


@pytest.fixture(scope="module")
def guard():
    return pg.SafetyFilter(pg.plants.pendulum())


def guarded(guard):
    return SafeActions(gym.make("Pendulum-v1"), guard, angle_and_rate)


def episode(env, seed):
    """A random agent's largest angle, by the environment's own state, and each step's record."""
    env.reset(seed=seed, options=NEAR_UPRIGHT)
    env.action_space.seed(seed)
    largest, steps = 0, []
    for _ in range(200):
        action = env.action_space.sample()
        info = env.step(action)[4]
        largest = max(largest, abs(env.unwrapped.state[0]))
        steps.append((action, env.unwrapped.last_u, info.get("decision")))
    return largest, steps


@pytest.mark.slow
def test_a_random_agent_never_tips_the_pendulum_past_its_limit(guard):
    env, passed = guarded(guard), 0
    for seed in range(30):
        largest, steps = episode(env, seed)
        assert 0.29 < largest <= 0.3
        for action, applied, decision in steps:
            assert decision.certified
            assert (decision.status == "passed") == (decision.u[0] == action[0])
            assert applied == np.float32(decision.u[0])
            passed += decision.status == "passed"
        assert episode(gym.make("Pendulum-v1"), seed)[0] > 1
    assert passed > 300


@pytest.mark.filterwarnings("ignore:.*(unwrapped version|symmetric and normalized)")
def test_it_passes_gymnasiums_checker(guard):
    env = guarded(guard)
    check_env(env, skip_render_check=True)
    assert isinstance(env.spec.make(), SafeActions)


def test_a_reset_forgets_the_last_episode(guard):
    env = guarded(guard)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0.0])
    first, second = episode(env, 0)[1], episode(env, 0)[1]
    assert [step[2] for step in first] == [step[2] for step in second]


def test_a_malformed_action_gives_the_backup(guard):
    env = guarded(guard)
    env.reset(seed=0, options=NEAR_UPRIGHT)
    observation, *_, info = env.step(np.array([np.nan]))
    assert info["decision"].status == "backup"
    assert np.isfinite(observation).all()


def test_it_survives_pickling_in_mid_episode(guard):
    env = guarded(guard)
    env.reset(seed=0, options=NEAR_UPRIGHT)
    for _ in range(10):
        env.step([2.0])
    twin = pickle.loads(pickle.dumps(env))
    for action in (None, [2.0], [-2.0]):
        assert env.step(action)[4] == twin.step(action)[4]


@pytest.mark.parametrize(
    "vector", [gym.vector.SyncVectorEnv, partial(gym.vector.AsyncVectorEnv, context="spawn")]
)
@pytest.mark.slow
def test_one_filter_serves_a_vector_of_environments(guard, vector):
    envs = vector([partial(guarded, guard)] * 2)
    try:
        envs.reset(seed=0, options=NEAR_UPRIGHT)
        for _ in range(50):
            observations, *_, info = envs.step(np.array([[2], [-2]], np.float32))
    finally:
        envs.close()
    assert [angle_and_rate(o)[0] for o in observations] == pytest.approx([0.3, -0.3], abs=1e-3)
    assert [decision.status for decision in info["decision"]] == ["modified"] * 2


def test_an_environment_that_does_not_fit_is_explained(guard):
    strong = pg.SafetyFilter(pg.plants.pendulum(max_torque=3), 5)
    with pytest.raises(pg.OptionError, match=r"needs input_levels: 2 of them"):
        SafeActions(gym.make("CartPole-v1"), guard)
    with pytest.raises(pg.OptionError, match="narrower than the plant's input_bounds"):
        guarded(strong)
    env = SafeActions(gym.make("Pendulum-v1"), guard)
    env.reset(seed=0)
    with pytest.raises(pg.StateError, match=r"shape \(2,\)"):
        env.step([0.0])


def adjustable():
    plant = pg.Plant(
        lambda x, u: [x[0] + 0.05 * (rate := x[1] + 0.05 * (15 * ca.sin(x[0]) + 3 * u[0])), rate],
        *(0.05, ([-0.3, -8], [0.3, 8]), (-2, 2), lambda x, p: [p["most"] - x[0]]),
        parameters={"most": 0.3},
        parameter_bounds={"most": (0.1, 0.3)},
    )
    return pg.SafetyFilter(plant, 20)


@pytest.mark.parametrize("through", ["original", "wrapper", "live"])
def test_new_parameters_reach_the_filter_that_is_in_use(through):
    env = guarded(original := adjustable())
    env.reset(seed=0, options=NEAR_UPRIGHT)
    {"original": original, "wrapper": env, "live": env.guard}[through].set_parameters(most=0.15)
    angles = [angle_and_rate(env.step([2.0])[0])[0] for _ in range(50)]
    assert 0.149 < max(angles) <= 0.15


@pytest.mark.parametrize("through", ["original", "wrapper"])
def test_a_lost_measurement_of_a_load_reaches_the_filter_that_is_in_use(through):
    plant = pg.Plant(
        lambda x, u, p: [
            x[0] + 0.05 * (rate := x[1] + 0.05 * (15 * ca.sin(x[0]) + 3 * u[0] + p["load"])),
            rate,
        ],
        *(0.05, ([-0.3, -8], [0.3, 8]), (-2, 2)),
        parameters={"load": 0.0},
        parameter_bounds={"load": (-0.3, 0.3)},
    )
    errors = pg.Uncertainty(1e-5, 1e-4, parameters={"load": 1e-3}, drift={"load": 1})
    env = guarded(original := pg.SafetyFilter(plant, 20, uncertainty=errors))
    env.reset(seed=0, options=NEAR_UPRIGHT)
    proofs = []
    for load in (0, None, None, 0):
        {"original": original, "wrapper": env}[through].set_parameters(load=load)
        proofs.append(env.step([0.0])[4]["decision"].proof)
    assert proofs == ["forever", "one step", "one step", "forever"]


def test_another_period_and_an_action_wrapper_inside_are_reported(guard, caplog):
    guarded(guard)
    assert not caplog.records
    guarded(pg.SafetyFilter(pg.plants.pendulum(dt=0.02), 5))
    SafeActions(gym.wrappers.ClipAction(gym.make("Pendulum-v1")), guard)
    assert "environment's dt is 0.05 s, but the plant's is 0.02 s" in caplog.messages[0]
    assert "ClipAction changes the actions after the filter. Move it" in caplog.messages[1]
    rescaled = gym.wrappers.RescaleAction(gym.make("Pendulum-v1"), *np.float32([-1, 1]))
    with pytest.raises(pg.OptionError, match=r"RescaleAction.*Move it outside"):
        SafeActions(rescaled, guard)


class Upright(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options=NEAR_UPRIGHT)


def short():
    return Upright(gym.make("Pendulum-v1", max_episode_steps=15))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_is_filtered_in_one_call_as_its_environments_would_be(guard, mode, monkeypatch):
    apart = gym.vector.SyncVectorEnv(
        [lambda: SafeActions(short(), guard, angle_and_rate)] * 3, autoreset_mode=mode
    )
    together = SafeActions(
        gym.vector.SyncVectorEnv([short] * 3, autoreset_mode=mode), guard, angle_and_rate
    )
    assert isinstance(together, gym.vector.VectorEnv)
    calls, batch = [], core_library().pg_host_filter_each
    monkeypatch.setattr(
        core_library(),
        "pg_host_filter_each",
        lambda count, each: (calls.append(count), batch(count, each)),
    )
    apart.reset(seed=0), together.reset(seed=0)
    for k in range(50):
        actions = np.float32([[2], [-2], [np.nan if k % 7 == 0 else 0.1]])
        (expected, *_, theirs), (seen, *_, info) = apart.step(actions), together.step(actions)
        assert np.array_equal(seen, expected)
        assert all(each.certified for each in (*info["decision"], *theirs["decision"]))
        assert info["_decision"].all()
    assert calls.count(3) == 50
    assert max(abs(angle_and_rate(row)[0]) for row in seen) <= 0.3
    assert [decision.status for decision in together.step("junk")[4]["decision"]] == ["backup"] * 3


@pytest.mark.slow
def test_a_vector_in_other_processes_is_checked_and_takes_parameters(caplog):
    envs = gym.vector.AsyncVectorEnv([partial(gym.make, "Pendulum-v1")] * 2, context="spawn")
    try:
        # It is kept, because older Gymnasium closes the environments of a wrapper that is dropped.
        _hasty = SafeActions(envs, pg.SafetyFilter(pg.plants.pendulum(dt=0.02), 5))
        safe = SafeActions(envs, adjustable(), angle_and_rate)
        safe.reset(seed=0, options=NEAR_UPRIGHT)
        safe.set_parameters(most=0.2)
        for _ in range(40):
            observations, *_ = safe.step(np.float32([[2], [-2]]))
    finally:
        envs.close()
    assert "environment's dt is 0.05" in caplog.text
    assert [angle_and_rate(o)[0] for o in observations] == pytest.approx([0.2, -0.3], abs=2e-3)


@pytest.mark.parametrize("steps", lengths(120, 500))
def test_cart_pole_as_it_comes_never_falls_and_its_mask_is_true(steps):
    errors = pg.Uncertainty(noise=1e-6)
    guard = pg.SafetyFilter(pg.plants.cart_pole(discrete=True), uncertainty=errors)
    env, masked = SafeActions(gym.make("CartPole-v1"), guard), 0
    env.reset(seed=0)
    for _ in range(steps):
        mask = env.action_masks()
        _, _, has_fallen, _, info = env.step(1)
        assert not has_fallen
        assert info["decision"].certified
        assert mask.any()
        assert mask[1] == (info["decision"].status == "passed")
        masked += not mask[1]
    assert 0.2 * steps < masked < 0.6 * steps
    seen = env.reset(seed=1)[0]
    for _ in range(steps):
        seen, *_, info = env.step(int(seen @ [0.05, 0.15, 1, 0.3] > 0))
        assert info["decision"].status == "passed"
    for junk in (2, -1, 0.5, None, "left"):
        assert env.step(junk)[4]["decision"].status == "backup"


class TwoTanks(gym.Env):
    """A pump and a valve of three positions, whose actions count from one."""

    action_space = gym.spaces.MultiDiscrete([2, 3], start=[0, 1])
    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)

    def reset(self, *, seed=None, options=None):
        self.x = np.array([0.97, 0.0])
        return self.x, {}

    def step(self, action):
        assert self.action_space.contains(action)
        self.x = self.x + 0.1 * (action - np.array([0.5, 2]))
        return self.x, 0, False, False, {}


@pytest.mark.slow
def test_several_discrete_actions_are_masked_one_by_one():
    plant = pg.Plant(
        *(lambda x, u: x + 0.1 * u, 1, ([-1, -1], [1, 1]), ([-0.5, -1], [0.5, 1])),
        input_levels=[[-0.5, 0.5], [-1, 0, 1]],
    )
    guard = pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(noise=1e-9))
    envs = SafeActions(gym.vector.SyncVectorEnv([TwoTanks] * 2), guard)
    envs.reset(seed=0)
    assert envs.action_masks().tolist() == [[True, False, True, True, True]] * 2
    for _ in range(30):
        seen, *_, info = envs.step(np.array([[1, 3], [0, 1]]))
        assert np.abs(seen).max() <= 1
        applied = [decision.u + np.array([0.5, 2]) for decision in info["decision"]]
        assert np.array_equal(info["applied_action"], applied)
    assert seen[0].min() > 0.85
    assert seen[1, 1] < -0.85
    with pytest.raises(pg.OptionError, match="for discrete actions"):
        guarded(pg.SafetyFilter(pg.plants.pendulum(), 5)).action_masks()


class TwoPumps(TwoTanks):
    action_space = gym.spaces.MultiBinary(2)

    def step(self, action):
        assert self.action_space.contains(action)
        self.x = self.x + 0.1 * (action - 0.5)
        return self.x, 0, False, False, {}


def test_binary_actions_are_two_levels_each():
    plant = pg.Plant(
        *(lambda x, u: x + 0.1 * (u - 0.5), 1, ([-1, -1], [1, 1]), ([0, 0], [1, 1])),
        input_levels=[[0, 1]] * 2,
    )
    env = SafeActions(TwoPumps(), pg.SafetyFilter(plant, uncertainty=pg.Uncertainty(noise=1e-9)))
    env.reset(seed=0)
    assert env.action_masks().tolist() == [True, False, True, True]
    assert env.step(np.ones(2, np.int8))[4]["applied_action"].tolist() == [0, 1]
    assert env.step([False, True])[4]["decision"].status == "passed"
    envs = SafeActions(
        gym.vector.SyncVectorEnv([lambda: gym.wrappers.TimeLimit(TwoPumps(), 1)]), env.guard
    )
    envs.reset(seed=0)
    assert [envs.step([[0, 0]])[4]["_applied_action"][0] for _ in range(3)] == [True, False, True]
