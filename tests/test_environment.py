"""The Gymnasium environment."""

import math
import runpy
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pytest import approx
from support import EXAMPLES, STREET, cell

import dtdd


def episode(env, seed, act):
    steps, is_over = [env.reset(seed=seed)], False
    while not is_over:
        steps.append(env.step(act(len(steps))))
        is_over = steps[-1][3]
    return steps[1:]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"traffic": "ftp3", "blockage": "all", "handover_ms": 0, "multiplexing": "tdm", "every_frames": 3},
        {"traffic": "constant", "fairness": "max-min", "control_delay_frames": 2, "reward": "throughput"},
        {"traffic": "ftp3", "nr": "120khz-400mhz"},
        {"coupling": "geometry"},
    ],
    ids=["full", "handover", "max-min", "nr", "coupling"],
)
def test_the_checker_passes_and_every_sampled_action_is_legal(options):
    env = dtdd.make_env(dtdd.drop(2, 5, 1, radio={"bandwidth_mhz": 400}), seconds=0.2, **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", module="gymnasium")
        warnings.filterwarnings("ignore", ".* are cut to the peak", dtdd.DtddWarning)  # It is dtdd's, of this network.
        check_env(env)
    env.action_space.seed(0)
    for seen, reward, _, _, info in episode(env, 3, lambda _: env.action_space.sample()):
        assert seen in env.observation_space
        assert math.isfinite(reward)
        assert 0 <= info.get("regret", 0) <= 1
    run = env.simulation()
    assert run.seconds == approx(0.2)
    assert run.offered_mbit == approx(run.delivered_mbit + run.queued_mbit + run.dropped_mbit)


def test_a_seed_repeats_an_episode_which_is_that_of_simulate():
    network, options = dtdd.load(STREET), {"traffic": "ftp3", "dl_load_mbps": 200, "blockage": "all", "seconds": 0.5}
    env = dtdd.make_env(network, **options)
    actions = np.random.default_rng(0).integers(2, size=(51, env.action_space.n))
    other, first, again = ([step[1] for step in episode(env, seed, actions.__getitem__)] for seed in (8, 7, 7))
    assert first == again != other

    def agent(state):
        return env.modes_of(actions[1 + round(state.time_s * 100)])

    assert env.simulation().to_dict() == dtdd.simulate(network, agent, seed=7, **options).to_dict()


def test_regret_is_the_part_of_the_best_mean_rate_that_was_lost():
    env = dtdd.make_env(cell({}))
    env.reset(seed=0)
    info = env.step([1] * 9 + [0])[4]
    assert info["regret"] == approx(1 - math.sqrt(900 * 100) / 500, abs=2e-4)
    assert env.step(info["best_action"])[4]["regret"] == approx(0, abs=2e-4)
    assert env.step([1] * 10)[4]["regret"] == 1


def test_regret_agrees_with_evaluate():
    network = dtdd.load(STREET)
    env, rng = dtdd.make_env(network), np.random.default_rng(1)
    env.reset(seed=0)
    best = env.step(env.action_space.sample())[4]["best_action"]
    action = best ^ (np.arange(len(best)) == rng.integers(len(best)))
    gap = dtdd.evaluate(network, env.modes_of(action)).gap
    assert gap > 0.005
    assert env.step(action)[4]["regret"] == approx(gap / (1 + gap), abs=3e-4)


def test_misuse_is_named():
    env = dtdd.make_env(cell({}), seconds=0.01)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0] * 10)
    env.reset()
    with pytest.raises(dtdd.InputError, match="give 10 zeros and ones"):
        env.step([0.5] * 10)
    with pytest.raises(dtdd.InputError, match="only an ideal frame"):
        dtdd.make_env(cell({}), nr="120khz-400mhz", regret=True)


def test_the_example_learns():
    regrets = list(runpy.run_path(str(EXAMPLES / "learn_modes.py"))["learn"](dtdd.load(EXAMPLES / "avenue.csv"), 10))
    assert regrets[-1] < regrets[0] / 2
