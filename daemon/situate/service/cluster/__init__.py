"""Several nodes as one daemon, on NATS JetStream. docs/cluster.md explains the design.

One *gateway* reads the broker, and appends each batch to one replicated log. Each *shard* follows
the log into a journal of its own, with the pipeline of a single daemon. The gateway and the shards
are *roles*: one node holds each, and another follows the log for it as a standby.
"""
