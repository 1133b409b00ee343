# One node, as /etc/situate/NAME.yaml for situate-node@NAME.service. config/situate.yaml has all keys.
broker:
  url: mqtts://broker.example:8883
  username: situate
cluster:
  servers: [tls://one.example:4222, tls://two.example:4222, tls://three.example:4222]
  nodes: [a, b]
  node: a
  shards: 8
  username: situate
