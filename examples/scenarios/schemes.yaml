# yaml-language-server: $schema=schema.json
name: One silent cut under two schemes
network: {n: 4, t: 1, pairs: 1}
traffic:
  - {kind: udp, from: a1, rate: 2000, size: 1000}
faults:
  - {at: 0.5, do: path 1 blackhole}
repeats: 3
sweep:
  scheme: [failover-bfd, npc]
expect:
  corrupt: 0
  longest_gap_ms: {max: 500}
