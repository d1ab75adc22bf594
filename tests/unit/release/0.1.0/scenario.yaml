version: 1
name: Every key of the first release
network: {n: 3, t: 1, pairs: n, hops: 2, bw: 10, delay: [1, 2, 3], demand: [1, 1, 2], flush: 3, adapt: off, io: fast}
scheme: npc
traffic:
  - {kind: udp, from: [a1, b2], rate: 40, size: {min: 16, max: 200}, ipv6: true, expect: {lost: 0}}
  - {kind: ping, from: a2, interval: 0.1, size: 64}
  - {kind: tcp, from: a3, congestion: cubic}
  - {kind: file, from: a3, megabytes: 0.1, timeout: 30}
  - {kind: command, node: b1, run: echo $a1, background: false, timeout: 5}
faults:
  - {at: 0.2, do: link p1s1 p1s2 down, for: 0.3}
  - {at: 0.7, do: path 2 loss 50 ab}
duration: 1.2
repeats: 1
seed: 7
sweep:
  traffic.1.rate: [40, 60]
expect:
  corrupt: 0
  decoded: {min: 1}
