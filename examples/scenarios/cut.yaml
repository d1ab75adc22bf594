# yaml-language-server: $schema=schema.json
name: A cut link loses nothing
network: {n: 4, t: 1}
traffic:
  - {kind: udp, rate: 200, size: [64, 576, 1400]}
faults:
  - {at: 1, do: link p1s1 p1s2 down, for: 1}
expect:
  lost: 0
  corrupt: 0
  decoded: {min: 1}
  report_ms: {max: 1000}
