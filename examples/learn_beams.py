"""Record Stage III's beams, train a small network on them, and score it beside two rivals.

    python examples/learn_beams.py                            # 4 antennas, 10 users
    python examples/learn_beams.py --antennas 2 --users 15    # the preset `paper`

Optimal beams are regularised zero forcing with a multiplier for each user. The network adjusts
those multipliers over a few rounds, from what each user hears. Every station is on.
"""

import argparse
import copy
import time

import numpy as np
import torch
from torch import nn

import agents
from lgsbf_env import Decision, Instance, Scenario

ROUNDS = 8
WIDTH = 32
BATCH = 64
LEARNING_RATE = 1e-2
TINY = 1e-9  # keeps logarithms finite


class BeamNetwork(nn.Module):
    """Unrolled iterations. In each, one small perceptron corrects every user's update."""

    def __init__(self) -> None:
        super().__init__()
        self.corrections = nn.ModuleList(
            nn.Sequential(nn.Linear(5, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 2))
            for _ in range(ROUNDS)
        )
        for correction in self.corrections:  # so that training starts from the plain iteration
            nn.init.zeros_(correction[-1].weight)
            nn.init.zeros_(correction[-1].bias)
        self.double()

    def forward(
        self, channels: torch.Tensor, member: torch.Tensor, sinr: torch.Tensor
    ) -> torch.Tensor:
        """Return beams [batch, antenna, group].

        `channels` [batch, user, antenna] are over the noise amplitude. `member`
        [batch, user, group] marks each user's group, and `sinr` [user] is its target.
        """
        gram = channels.conj() @ channels.mT
        gain = gram.diagonal(dim1=1, dim2=2).real
        group_size = (member @ member.mT).sum(2)
        multiplier = sinr / gain
        # The complex amplitude that each user is meant to hear. Regularisation falls short of it.
        aim = (1 + 1 / sinr) * sinr.sqrt() * torch.ones_like(gram[:, 0])

        def weights() -> torch.Tensor:
            """[batch, user, group]: each beam is this weighted sum of the users' channels."""
            regularised = gram + torch.diag_embed(1 / multiplier)
            return torch.linalg.solve(regularised, member * aim[..., None])

        for correction in self.corrections:
            heard = gram @ weights()
            signal = (heard * member).sum(2)
            interference = (heard.abs().square() * ~member.bool()).sum(2)
            needed = (sinr * (1 + interference)).sqrt()
            shortfall = needed / (signal.abs() + TINY)
            features = (
                shortfall,
                1 + interference,
                multiplier * gain,
                aim.abs() / needed,
                group_size,
            )
            change = correction((torch.stack(features, 2) + TINY).log()).tanh()
            multiplier = multiplier * shortfall * (2 * change[..., 0]).exp()
            aim = (1 + 1 / sinr) * needed * signal.sgn() * change[..., 1].exp()
        return channels.mT @ weights()

    @torch.no_grad()
    def beams(self, instance: Instance, decision: Decision) -> np.ndarray:
        """The beamformer: [group, station, antenna]."""
        channels = instance.channels / np.sqrt(instance.noise_w)[:, None, None]
        member = np.eye(instance.groups)[instance.group]
        beams = self(
            torch.tensor(channels).flatten(1)[None],
            torch.tensor(member)[None],
            torch.tensor(instance.sinr[instance.group]),
        )
        return beams[0].T.reshape(instance.groups, instance.stations, instance.antennas).numpy()


def recorded_pairs(scenario: Scenario, episodes: int, out: str) -> list[torch.Tensor]:
    """Return `channels` and `member`, as the network takes them, and Stage III's beams."""
    dataset = agents.record(
        "all-on", scenario, env="Delivery", episodes=episodes, beamformers=True, out=out
    )
    infos = [episode.infos for episode in dataset]
    channels, group, admitted, beams = (
        np.concatenate([info[key] for info in infos])
        for key in ("channels", "group", "admitted", "beamformers")
    )
    served = admitted.all(1)  # an episode's first entry belongs to its reset, and is empty
    channels = channels[served] / np.sqrt(scenario.sample().noise_w)[:, None, None]
    member = np.eye(beams.shape[1])[group[served]]
    beams = torch.tensor(beams[served]).flatten(2).mT
    return [torch.tensor(channels).flatten(2), torch.tensor(member), beams]


def mismatch(channels: torch.Tensor, beams: torch.Tensor, best: torch.Tensor) -> torch.Tensor:
    """How far the beams are from Stage III's: in what each user hears, and in their power."""
    heard, best_heard = ((channels.conj() @ each).abs().square().log1p() for each in (beams, best))
    power, best_power = (each.abs().square().sum((1, 2)).log() for each in (beams, best))
    return (heard - best_heard).abs().sum(2).mean() + (power - best_power).abs().mean()


def train(network: BeamNetwork, pairs: list[torch.Tensor], sinr: torch.Tensor, steps: int) -> None:
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, steps)
    for _ in range(steps):
        chosen = torch.randint(len(pairs[0]), (BATCH,))
        channels, member, best = (array[chosen] for array in pairs)
        optimiser.zero_grad()
        mismatch(channels, network(channels, member, sinr), best).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--antennas", type=int, default=4, help="at each station")
    parser.add_argument("--users", type=int, default=10)
    parser.add_argument("--episodes", type=int, default=200, help="to record, of 16 pairs each")
    parser.add_argument("--steps", type=int, default=1500, help="of training")
    parser.add_argument("--problems", type=int, default=1000, help="unseen networks to score on")
    parser.add_argument("--seed", type=int, default=0, help="of the weights, and of those networks")
    parser.add_argument("--out", default="runs/beams", help="a folder for the dataset")
    arguments = parser.parse_args()

    torch.set_num_threads(1)  # the matrices are too small to share
    torch.manual_seed(arguments.seed)
    scenario = Scenario.preset("paper", antennas=arguments.antennas, users=arguments.users)
    pairs = recorded_pairs(scenario, arguments.episodes, arguments.out)
    instance = scenario.sample()
    network = BeamNetwork()
    untrained = copy.deepcopy(network)
    start_s = time.process_time()
    train(network, pairs, torch.tensor(instance.sinr[instance.group]), arguments.steps)
    print(f"Trained on {len(pairs[0])} pairs in {time.process_time() - start_s:.0f} s of CPU time.")

    entries = {
        "learned": network.beams,
        "untrained": untrained.beams,
        "zero-forcing": "zero-forcing",
        "matched": "matched",
    }
    episodes, seed = arguments.problems, arguments.seed
    print(agents.evaluate_beamformers(entries, scenario, episodes=episodes, seed=seed))


if __name__ == "__main__":
    main()
