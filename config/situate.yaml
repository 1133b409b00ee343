# Situate's configuration: `situate run --config config/situate.yaml --kb DIR --data DIR`.
# Every value here is the default, and a line that is commented out is an example.
# Options on the command line override this file. Relative paths start from its folder.
# `sources` and `home_assistant` take effect when the file is saved; the rest needs a restart.

# kb: ../kb/house           # the knowledge base
# data: /var/lib/situate    # the journal, the checkpoint and the embedded broker's state

clock: wall                 # `reports` makes "now" the newest report's time, for recorded data
zone: UTC                   # for times that name none, such as Europe/Paris
prefix: situate             # of every topic
tick: 1s                    # how often to look for posteriors that time alone has moved
min_change: 1e-10           # a posterior that moved less is not published again
surprise_below: 0.01        # a less probable report goes to situate/surprises; 0 turns that off

broker:
  # url: mqtt://127.0.0.1:1883    # or mqtts:// for TLS. Left out, a broker is embedded.
  # username: situate
  # password_file: password       # or SITUATE_PASSWORD, or the systemd credential `password`
  # ca_file: ca.pem               # left out, the system's authorities
  # cert_file: client.pem         # a client certificate
  # key_file: client.key
  # client_id: situate-hall       # left out, one is made up and kept in the journal
  keepalive: 30s
  embedded_port: 1883       # on 127.0.0.1

http:
  # address: 127.0.0.1:8080       # the dashboard, /healthz and /metrics
  # token_file: token             # needed beyond loopback; or SITUATE_TOKEN, or the credential
  # allowed_hosts: [situate.example.org]
  max_lag: 60s              # /healthz gives 503 while posteriors are further behind reports

journal:
  # retention: 90d                # deletes older dated reports; also min, h, w, mo and y
  checkpoint_reports: 10000

events:                     # what changed and why, on situate/events and in the dashboard
  per_second: 20            # about groups, and as many about targets; 0 turns the feed off
  keep: 10000               # on disk

questions:                  # a question past one of these gets a `limit` error
  deadline: 120s
  memory_bytes: 134217728

log:
  level: info               # debug, info, warning or error
  format: auto              # json, text, or auto: text on a terminal

limits:                     # input past one of these is refused
  message_bytes: 1048576
  reports_per_message: 10000
  nesting: 32
  name_length: 256
  entities: 1000000
  file_bytes: 33554432
  yaml_nodes: 2000000
  table_cells: 4000000
  network_nodes: 250000
  seconds_ahead: 86400
  seconds_behind: 315360000

budget:                     # work past one of these is approximated, and the answer says so
  # cells: 16000000
  # step_cells: 2000000
  # explain_findings: 200

hypotheses:
  publish_above: 0.5        # a group's topic appears when it is this likely to exist,
  drop_below: 0.3           # and is cleared when it falls below this
  # seed: 0                 # docs/hypotheses.md says what these do
  # groups: 8192
  # worlds: 5000
  # moves: 70000
  # message_cells: 1024

# Other programs' messages as reports. docs/devices.md has the rest, and ready-made files.
# sources:
#   - topic: zigbee2mqtt/{room}/motion
#     variable: Motion({room})
#     field: occupancy
#     values: {true: on, false: off}

# Announce the targets to Home Assistant.
# home_assistant:
#   prefix: homeassistant

# Run as one node of a cluster on NATS JetStream. docs/cluster.md has the rest.
# cluster:
#   servers: [tls://one.example:4222, tls://two.example:4222, tls://three.example:4222]
#   nodes: [a, b]
#   node: a                       # the only line that differs between machines
#   shards: 8                     # left out, 1: plain failover, for any knowledge base
#   key: "^[^/]+"                 # the part of an entity's name that picks its shard
#   username: situate
#   password_file: nats-password  # or SITUATE_CLUSTER_PASSWORD, or the credential cluster_password
#   ca_file: nats-ca.pem          # these three are for tls://; without TLS, write nats://
#   cert_file: node.pem
#   key_file: node.key
