# Which device is at fault?
#
# A failed device takes down those that it feeds, so one fault can explain many lost pings.
# It shows influence combination over a topology, subtypes and facts. The probabilities are made up.
#
#   situate query --kb kb/outage --reports kb/outage/reports.jsonl 'Fault(east)'

entities:
  Device: {}
  Radio: {is_a: Device}

variables:
  # The topology. With a default, only the links that exist need to be stated.
  Feeds(Device, Device): {states: [no, yes], default: no}
  Storm: {states: [no, yes]}
  Band(Radio): {states: [low, high]}
  Fault(Device): {states: [no, yes]}
  # Several fragments apply to each of these three, and `combine` merges their outcomes:
  # down if any influence says so, the worst of the delays, and the count of dead feeds.
  Down(Device): {states: [no, yes], combine: noisy-or}
  Delay(Device): {states: [normal, slow, stalled], combine: noisy-max}
  FeedsDown(Device): {states: ["0", "1", 2_or_more], combine: sum}
  Ping(Device): {states: [answered, lost]}

fragments:
  # With no context, this applies to every device.
  device:
    resident:
      Storm: {table: [0.9, 0.1]}
      Fault(d): {table: [0.98, 0.02]}
      # A fault takes the device down 95 times in 100. The leak is every cause not modelled.
      Down(d):
        causes:
          Fault(d): 0.95
        leak: 0.001
      Delay(d):
        given: Down(d)
        table: {no: [0.95, 0.04, 0.01], yes: [0.02, 0.08, 0.9]}
      # The count starts at 0.
      FeedsDown(d): {table: [1, 0, 0]}
      Ping(d):
        given: Down(d)
        table: {no: [0.97, 0.03], yes: [0.01, 0.99]}

  # `a` is not in the resident terms, so this applies once for each device that feeds d.
  upstream:
    when:
      Feeds(a, d): yes
    resident:
      Down(d):
        causes:
          Down(a): 0.9
      Delay(d):
        given: Delay(a)
        table: {normal: [1, 0, 0], slow: [0.4, 0.6, 0], stalled: [0.1, 0.4, 0.5]}
      FeedsDown(d):
        given: Down(a)
        table: {no: [1, 0, 0], yes: [0, 1, 0]}

  # `for` limits this to radios. The mast is one, because a fact gives it a Band.
  rain_fade:
    for: {d: Radio}
    when:
      Band(d): high
    resident:
      Down(d):
        causes:
          Storm: 0.4

# Reports that are always there. A report with no source replaces one, or adds a link.
facts:
  Feeds(core, east): yes
  Feeds(core, west): yes
  Feeds(east, mast): yes
  Feeds(west, mast): yes
  Feeds(east, shop): yes
  Band(mast): high

targets: [Fault, Storm]
