"""`make_env`. It is apart from the environment, which must not be imported before Gymnasium is installed."""

from typing import TYPE_CHECKING, Any

from dtdd.api._simulate import request_of
from dtdd.core._errors import InputError, check_choice, check_flag, check_whole
from dtdd.core._extras import needed
from dtdd.core._limits import MAX_SEED
from dtdd.core._scalars import with_native_arguments
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.model.options._simulation import SimulationSettings

if TYPE_CHECKING:
    from dtdd.simulation._environment import Environment

_REWARDS = ("delay", "throughput", "utility")


@with_native_arguments
def make_env(
    network: Network,
    settings: SimulationSettings | None = None,
    *,
    seed: int | None = None,
    scheduling: ScheduleSettings | None = None,
    reward: str | None = None,
    regret: bool | None = None,
    **changes: Any,
) -> "Environment":
    """A Gymnasium environment in which the agent picks each frame's modes. It needs the extra `rl`.

    An episode is the run that `simulate` would make with the same settings and seed.

    seed: for the first `reset`, if that is given none. Copies made from `spec` do not get it, so that they differ.
    reward: "delay", minus the Mbit left in the queues; "throughput", the Mb/s delivered; or "utility", the weighted
        mean over flows of ln(1 + Mb/s). The default is "utility" for full buffers and "delay" otherwise.
    regret: whether to solve each frame too, for `info["regret"]`. It is on unless there is a carrier or a coupling,
        where no optimum is proven frame by frame.
    changes: any fields of either settings, such as traffic="ftp3" or slots=20.
    """
    asked = {
        "settings": settings,
        "scheduling": scheduling,
        "reward": reward,
        "regret": regret,
        **changes,
    }
    if "policy" in changes:
        raise InputError("in an environment the agent is the policy; drop policy, or pass it to simulate.")
    request = request_of(network, settings, scheduling, changes)
    if seed is not None:
        check_whole("seed", seed, 0, MAX_SEED)
    if reward is None:
        reward = "utility" if request.settings.traffic == "full-buffer" else "delay"
    check_choice("reward", reward, _REWARDS)
    if regret is None:
        regret = not request.needs_band_model
    check_flag("regret", regret)
    if regret and request.needs_band_model:
        raise InputError("regret needs a proven optimum, which only an ideal frame has; drop it, or nr and coupling.")
    needed("gymnasium", "rl", "make_env")
    from gymnasium.envs.registration import EnvSpec

    from dtdd.simulation._environment import Environment

    env = Environment(request, seed, reward, regret)
    env.spec = EnvSpec("dtdd/Network-v0", entry_point="dtdd:make_env", kwargs={"network": network, **asked})
    return env
