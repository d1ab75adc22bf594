# yaml-language-server: $schema=schema.json
name: A shared risk on a backbone
network:
  topology: ../rhine.csv
  from: Cologne
  to: Frankfurt
  disjoint: srlg
  n: 3
traffic:
  - {kind: udp, rate: 200}
faults:
  - {at: 1, do: srlg valley down}
expect:
  lost: 0
  unreported: 0
  decoded: {min: 1}
