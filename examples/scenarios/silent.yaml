# yaml-language-server: $schema=schema.json
name: A silent cut and a lossy path at once, under ping
network: {n: 5, t: 2, pairs: 1, delay: [1, 2, 3, 4, 5]}
traffic:
  - {kind: ping, interval: 0.01}
  - {kind: udp, from: b1, rate: 500, ipv6: true}
faults:
  - {at: 0.5, do: path 1 blackhole}
  - {at: 1.0, do: path 2 loss 30}
expect:
  lost: 0
  reordered: 0
  decoded: {min: 1}
  longest_gap_ms: {max: 500}
