# yaml-language-server: $schema=schema.json
# Up to 45 minutes. For a taste: npc run chaos.yaml --set random_faults.count=25
name: Chaos
network: {n: 5, t: 2}
traffic:
  - {kind: udp, rate: 100}
random_faults:
  count: 1000
  kinds: [cut, cut, blackhole, blackhole, loss, loss, mtu, flap, crash, drop, flush, refuse, mute, lan, pause, controller]
  where: anywhere
  interval: 0.08
seed: 1
sweep:
  pairs: [1, n]
expect:
  lost: 0
  duplicated: 0
  reordered: 0
  corrupt: 0
  decoded: {min: 1}
  memory_growth_mb: {max: 10}
