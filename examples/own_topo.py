"""Add protection to a Mininet topology of your own.

./run python examples/own_topo.py
sudo mn --custom mn_npc.py,examples/own_topo.py --topo diamond

         ┌─ s2 ─┐
h1 ── s1 ┼─ s3 ─┼ s5 ── h2
         └─ s4 ─┘
"""

from mininet.topo import Topo

from npc.mininet import ProtectedNet, protect


class Diamond(Topo):
    """An ordinary topology, which knows nothing of npc."""

    def build(self):
        left, *middle, right = (self.addSwitch(f"s{number}") for number in range(1, 6))
        self.addLink(self.addHost("h1"), left)
        self.addLink(self.addHost("h2"), right)
        for switch in middle:
            self.addLink(left, switch)
            self.addLink(switch, right)


topos = {"diamond": lambda t=1: protect(Diamond(), "h1", "h2", t=t)}

if __name__ == "__main__":
    with ProtectedNet(protect(Diamond(), "h1", "h2", t=1)) as net:
        h1, h2 = net.get("h1", "h2")
        ping = h1.popen(["ping", "-c", "300", "-i", "0.005", h2.IP()], text=True)
        for line in ping.stdout:
            if " icmp_seq=100 " in line:
                net.configLinkStatus("s1", "s3", "down")
            if "packets transmitted" in line:
                print(line, end="")
        ping.wait()
        for event in net.events():
            if event["event"] == "link_down":
                print("The controller saw", " - ".join(event["link"]), "fail on path", event["path"])
