"""An agent that learns its modes by trial and error, with NumPy alone. It needs dtdd's extra `rl`.

Each station transmits in each slot with a chance that depends on how much of the backlog is downlink. After every
frame, the chances move toward what was tried if its regret was lower than usual, and away if not (REINFORCE).
"""

import numpy as np

import dtdd

LEARNING_RATE = 1.5


def learn(network, episodes=30, seed=1):
    """Yields the mean regret of each episode."""
    env = dtdd.make_env(network, traffic="ftp3", dl_load_mbps=250, ul_load_mbps=120, seconds=1, seed=seed)
    rng, is_downlink = np.random.default_rng(seed), np.array([flow.direction == "dl" for flow in network.flows])
    weights, usual_regret = np.zeros((env.action_space.n, 2)), 0.5
    for _ in range(episodes):
        (seen, _), regrets, is_over = env.reset(), [], False
        while not is_over:
            backlog = seen["backlog_mbit"] + 1e-9
            features = np.array([1.0, backlog[is_downlink].sum() / backlog.sum() - 0.5])
            chance = 1 / (1 + np.exp(-weights @ features))
            action = rng.random(len(chance)) < chance
            seen, _, _, is_over, info = env.step(action)
            weights += LEARNING_RATE * (usual_regret - info["regret"]) * np.outer(action - chance, features)
            usual_regret += 0.1 * (info["regret"] - usual_regret)
            regrets.append(info["regret"])
        yield float(np.mean(regrets))


if __name__ == "__main__":
    for episode, regret in enumerate(learn(dtdd.load(dtdd.example("avenue.csv"))), 1):
        print(f"episode {episode}: {regret:.1%} below the best possible rates")
