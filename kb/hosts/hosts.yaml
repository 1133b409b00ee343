# Which hosts are in trouble, going by their alerts? config/alertmanager.yaml feeds this knowledge
# base. It is a start: kb/outage shows how to add what depends on what. The probabilities are made up.
entities:
  Host: {}

variables:
  Down(Host): {states: [no, yes]}
  # Each rule is a source, and any one that fires is enough.
  Alert(Host): {states: [resolved, firing], fuse: any}

fragments:
  host:
    resident:
      Down(h): {table: [0.95, 0.05]}
      Alert(h):
        given: Down(h)
        table: {no: [0.98, 0.02], yes: [0.1, 0.9]}

targets: [Down]
