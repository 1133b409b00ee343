"""What the nodes keep in JetStream, and say to each other over NATS."""
