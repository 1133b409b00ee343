# Which hosts are in trouble, going by their alerts? config/alertmanager.yaml feeds this knowledge
# base, and kb/outage shows how to add what depends on what. The probabilities are made up.
entities:
  Host: {}

variables:
  Down(Host): {states: [no, yes]}
  Busy(Host): {states: [no, yes]}  # which also sets alerts off
  # Each rule is a source, and any one that fires is enough.
  Alert(Host): {states: [resolved, firing], fuse: any}

fragments:
  host:
    resident:
      Down(h): {table: [0.9, 0.1]}
      Busy(h): {table: [0.7, 0.3]}
      Alert(h):
        given: Down(h), Busy(h)
        table:
          no, no: [0.98, 0.02]
          no, yes: [0.88, 0.12]
          yes, _: [0.1, 0.9]

targets: [Down]
