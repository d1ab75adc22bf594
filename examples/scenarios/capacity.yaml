# yaml-language-server: $schema=schema.json
name: TCP goodput as n and t change
network: {pairs: 1, bw: 5, adapt: off}
traffic:
  - kind: tcp
faults:
  - {at: 1.5, do: path 1 down}
duration: 3
sweep:
  n,t: [[2, 1], [4, 1], [6, 2]]
expect:
  goodput_mbit: {min: 2}
