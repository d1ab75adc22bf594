"""Which paths to use after failures, and their roles.

Every schedule keeps t protection paths in every round. When too few paths work for that, the least bad of
the others stay on as protection, where they cost nothing and help the moment they return.

A pair that cannot serve the others is set *apart*: its paths leave the schedule, so that no other packet
depends on them. Its hosts go on sending, and each of their packets is protected on its own.
"""

from collections.abc import Collection, Mapping
from fractions import Fraction

from npc.coding import Schedule
from npc.controller.health import RANK
from npc.protocol._plan import Plan

Rounds = tuple[tuple[int, ...], ...]
Condition = tuple[int, int]  # a path's rank as observed and as announced: lower is better
HEALTHY: Condition = (0, 0)


def replan(
    plan: Plan, wanted: Schedule, conditions: Mapping[int, Condition], apart: Collection[int]
) -> tuple[tuple[int, ...], Rounds]:
    """The paths to use and each round's protection paths."""
    best = min(conditions.values())[0]
    if best != RANK["up"]:  # fewer paths would carry less, and be no better
        conditions = {k: HEALTHY if rank == best else (rank, said) for k, (rank, said) in conditions.items()}
    together = [path for path in plan.numbers if plan.pair_of(path) not in apart]
    if len(together) <= plan.t:
        together = list(plan.numbers)
    weights: dict[int, Fraction] = {}
    for pair in set(map(plan.pair_of, together)):
        own = plan.hosts[f"a{pair}"].paths
        # A host with no healthy path keeps its best one: its packets arrive through the others' protection.
        kept = [path for path in own if conditions[path] == HEALTHY] or [min(own, key=conditions.__getitem__)]
        shares = {path: wanted.share(path) for path in kept}
        if not any(shares.values()):
            shares = dict.fromkeys(kept, max(map(wanted.share, own)))
        weights |= shares
    others = sorted(set(together) - set(weights), key=lambda k: (conditions[k], k))
    weights |= dict.fromkeys(others[: max(0, plan.t + 1 - len(weights))], Fraction(0))
    active = tuple(sorted(weights))
    if len(active) == plan.n and all(weights[k] == wanted.share(k) for k in active):
        return active, wanted.rounds
    if not any(weights.values()):
        return tuple(plan.numbers), wanted.rounds
    schedule = Schedule.from_demand(len(active), plan.t, [weights[path] for path in active])
    return active, tuple(tuple(active[index - 1] for index in protecting) for protecting in schedule.rounds)
