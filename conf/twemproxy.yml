# twemproxy (Debian's nutcracker) in front of three plrud nodes. See docs/scaling.md.
#
# Put your nodes' addresses under `servers`, as ADDRESS:PORT:WEIGHT NAME. The name places a node on
# the ring, so it keeps its keys when its address changes. While both pools have the same names,
# weights and hash settings, a key is on the same node through either protocol.

redis:
  listen: 127.0.0.1:22121
  redis: true
  hash: murmur
  hash_tag: "{}"
  distribution: ketama
  # Milliseconds. A request fails if its node is silent for this long.
  timeout: 500
  # An ejected node would miss writes and deletes, and then come back with the old values.
  auto_eject_hosts: false
  # With more than one connection, a client's pipelined read could overtake its own write.
  server_connections: 1
  tcpkeepalive: true
  servers:
    - 127.0.0.1:7001:1 node1
    - 127.0.0.1:7002:1 node2
    - 127.0.0.1:7003:1 node3

memcached:
  listen: 127.0.0.1:22122
  hash: murmur
  hash_tag: "{}"
  distribution: ketama
  timeout: 500
  auto_eject_hosts: false
  server_connections: 1
  tcpkeepalive: true
  servers:
    - 127.0.0.1:7101:1 node1
    - 127.0.0.1:7102:1 node2
    - 127.0.0.1:7103:1 node3
