import pytest

from npc._baselines import open_scheme
from npc._baselines.eliminator import Eliminator
from npc._baselines.rerouting.decisions import Routing
from npc.coding import InputError
from npc.protocol._plan import SITES, Port


@pytest.mark.parametrize("hops", [1, 2, 3])
def test_a_fault_strikes_the_same_link_under_every_scheme(hops):
    ours, theirs = (open_scheme(name, hops=hops, pairs=2)._plan for name in ("npc", "failover"))
    for number, (one, other) in enumerate(zip(ours.paths, theirs.paths, strict=True), 1):
        assert one.links[len(one.links) // 2] == other.links[len(other.links) // 2]
        assert theirs.nodes(number)[2:-2] == ours.nodes(number)[1:-1]


def test_only_no_protection_makes_do_with_one_path():
    assert open_scheme("none", n=1)._plan.n == 1
    with pytest.raises(InputError, match="at least 2 paths"):
        open_scheme("duplicate", n=1)


def test_rerouting_follows_ports_and_probes():
    routing = Routing(open_scheme("reroute", n=3)._plan)
    routing.port_changed(Port(node="p1s2", number=1), down=True)
    assert routing.routes() == {1: 2, 2: 2, 3: 3}
    for _ in range(4):
        assert routing.dead() == {1}
        routing.probes_sent()
        for path, site in {(path, site) for path in (1, 2, 3) for site in SITES} - {(2, "a")}:
            routing.probe_arrived(path, site)
    assert routing.routes() == {1: 3, 2: 3, 3: 3}
    routing.port_changed(Port(node="p1s2", number=1), down=False)
    assert routing.routes() == {1: 1, 2: 3, 3: 3}


def test_only_first_copies_pass_in_any_order():
    copies = [1, 3, 1, 2, 3, 2, 2 + 2**16, 2]
    assert list(filter(Eliminator().is_first, copies)) == [1, 3, 2, 2 + 2**16]
