# yaml-language-server: $schema=schema.json
name: A file copy and a command outlive a switch
network: {n: 3, t: 1, pairs: 1, bw: 10}
traffic:
  - {kind: file, from: a1, megabytes: 4}
  - kind: command
    node: b1
    run: ping -c 10 -i 0.2 $a1
faults:
  - {at: 0.5, do: switch p2s1 down}
expect:
  corrupt: 0
  decoded: {min: 1}
