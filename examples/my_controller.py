"""Score it with: lgsbf evaluate --controllers lgsbf examples/my_controller.py:DropFaintLinks"""

from lgsbf_env import Decision, Instance, solve


class DropFaintLinks:
    def decide(self, instance: Instance) -> Decision:
        everything = Decision.all_on(instance)
        power = solve(instance, everything).link_power_w  # [station, group]
        if power is None:
            return everything
        lean = Decision(everything.active, power > 0.02 * power.sum(axis=0))
        return lean if solve(instance, lean).served else everything
