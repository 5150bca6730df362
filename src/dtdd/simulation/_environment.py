"""The simulator as a Gymnasium environment. docs/simulation.md describes its spaces."""

import importlib.util
from typing import TYPE_CHECKING, Any

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, quote
from dtdd.core._limits import LARGEST, MAX_SEED
from dtdd.model.frame._loads import TRANSMIT
from dtdd.runtime._interrupts import interruptible
from dtdd.simulation._policies import FrameState
from dtdd.simulation._regret import Judgement, judge_frame
from dtdd.simulation._request import SimulationRequest
from dtdd.simulation._results import Simulation
from dtdd.simulation._run import SimulationRun

Observation = dict[str, Any]
if TYPE_CHECKING or importlib.util.find_spec("gymnasium"):
    from gymnasium import Env, error, spaces

    _Base = Env[Observation, Any]
else:  # `make_env` then refuses, but `from dtdd import *` must still work.
    _Base = object


class Environment(_Base):
    """The `gymnasium.Env` that `make_env` returns. A step is one choice of modes, which lasts `every_frames` frames.

    stations, slots: an action has `slots` bits for each station in turn, with 1 to transmit and 0 to receive.
    """

    @interruptible
    def __init__(self, request: SimulationRequest, seed: int | None, reward: str, has_regret: bool) -> None:
        self._request = request
        self._first_seed = seed
        self._reward = reward
        self._has_regret = has_regret
        self._modes: dict[str, str] = {}
        self._run = self._new_run(0)
        self._is_running = False
        self.network = request.network
        self.stations = tuple(request.network.stations)
        self.slots = self._run.policy.timing.slots
        self._row = np.full(len(self._run.paths.parent), -1)
        self._row[[i for i, node in enumerate(self.network.nodes) if node.role != "ue"]] = range(len(self.stations))
        self.action_space = spaces.MultiBinary(len(self.stations) * self.slots)
        self.observation_space = spaces.Dict(
            {
                name: spaces.Box(-1 if name == "parent" else 0, LARGEST, values.shape)
                for name, values in self._observation().items()
            }
        )

    def _agent(self, _: FrameState) -> dict[str, str]:
        """The policy that the run is given: the last action."""
        return self._modes

    def _new_run(self, seed: int) -> SimulationRun:
        run = SimulationRun(self._request, self._agent, seed)
        run.name = "agent"
        run.policy.adapts = False  # The agent has yet to act, so full buffers warm up under the baseline modes.
        run.warm_up()
        run.policy.adapts = True
        run.begin_frame()
        return run

    def _observation(self) -> Observation:
        state = self._run.state()
        arrays = {
            "backlog_mbit": self._run.queued_mbit(),
            "queue_mbit": state.queue_mbit,
            "capacity_mbps": state.capacity_mbps,
        }
        clipped = {name: np.clip(values, 0, LARGEST).astype(np.float32) for name, values in arrays.items()}
        return clipped | ({"parent": state.parent.astype(np.float32)} if self._run.handover else {})

    @interruptible
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """With a seed, the episode has the arrivals and blockages that `simulate` has with it."""
        seed = self._first_seed if seed is None else seed
        self._first_seed = None
        super().reset(seed=seed)
        episode_seed = int(self.np_random.integers(2**48)) if seed is None else seed % (MAX_SEED + 1)
        self._run = self._new_run(episode_seed)
        self._is_running = True
        return self._observation(), {"time_s": 0.0, "seed": episode_seed}

    def modes_of(self, action: Any) -> dict[str, str]:
        """An action as letters, which `evaluate` and a policy of `simulate` use."""
        count = len(self.stations) * self.slots
        try:
            bits = np.asarray(action, float).ravel()
        except (TypeError, ValueError):
            bits = np.empty(0)
        if len(bits) != count or not ((bits == 0) | (bits == 1)).all():
            raise InputError(
                f"the action is {quote(action)}; give {count} zeros and ones, {self.slots} for each station in turn."
            )
        letters = np.where(bits, ord("T"), ord("R")).astype(np.uint8).tobytes().decode()
        return {name: letters[row * self.slots : (row + 1) * self.slots] for row, name in enumerate(self.stations)}

    def _run_frame(self) -> Judgement | None:
        run = self._run
        judgement = None
        if self._has_regret:  # Before the frame runs, since capacities may change during it.
            frames = run.policy.frames
            judgement = judge_frame(frames, run.loads().plain, frames.states_of(run.policy.home, self._modes))
        run.run_frame()
        run.begin_frame()
        return judgement

    def _judgement_info(self, judgements: list[Judgement]) -> dict[str, Any]:
        action = np.zeros((len(self.stations), self.slots), np.int8)
        for solver, best in zip(self._run.policy.solvers, judgements[0].best, strict=True):
            action[self._row[solver.donor_tree.nodes]] = best.state & TRANSMIT != 0
        return {
            "regret": sum(judgement.regret for judgement in judgements) / len(judgements),
            "optimum_gap": max(judgement.optimum_gap for judgement in judgements),
            "best_action": action.ravel(),
        }

    def _reward_for(self, rate_mbps: Floats) -> float:
        paths = self._run.paths
        if self._reward == "delay":
            return -float(self._run.queues.hops.queue_mbit.sum())
        if self._reward == "throughput":
            return float(rate_mbps.sum())
        weight = paths.weight * (paths.route >= 0)
        return float(weight @ np.log1p(rate_mbps) / (weight.sum() or 1.0))

    @interruptible
    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """An episode is truncated when its seconds are up, and never terminates."""
        if not self._is_running:
            raise error.ResetNeeded("no episode is running; call reset first.")
        run = self._run
        self._modes = self.modes_of(action)
        frames = min(run.settings.every_frames, run.frames - run.number)
        before_mbit = run.delivered_mbit()
        judgements = [judgement for judgement in (self._run_frame() for _ in range(frames)) if judgement]
        rate_mbps = np.maximum(run.delivered_mbit() - before_mbit, 0.0) / (frames * run.frame_s)
        info = {"time_s": run.number * run.frame_s, "rate_mbps": rate_mbps, "keeps_rules": run.keeps_rules}
        if judgements:
            info |= self._judgement_info(judgements)
        self._is_running = run.number < run.frames
        return self._observation(), self._reward_for(rate_mbps), False, not self._is_running, info

    def simulation(self) -> Simulation:
        """The episode so far, as `simulate` reports a run."""
        if not self._run.number:
            raise InputError("the episode has no frame yet; take a step first.")
        return self._run.result()
