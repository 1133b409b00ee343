# Show the targets in Home Assistant, and read entities that only Home Assistant knows:
#
#   situate run --kb kb/devices --data data --broker mqtt://localhost:1883 --config config/home-assistant.yaml
#
# Name the broker that Home Assistant's MQTT integration uses.

# Each room becomes a device, with "Occupied" and "Occupied probability". The first follows
# the `switch` in kb/devices, and so does not flicker.
home_assistant:
  prefix: homeassistant
  device_classes:
    Occupied: occupancy

# Optional. It needs this in Home Assistant's configuration.yaml, and reads entities named like
# binary_sensor.kitchen_motion:
#
#   mqtt_statestream:
#     base_topic: statestream
#     include: {domains: [binary_sensor]}
#
# Statestream sends each change once, retained and at QoS 1, so a value holds until the next. It
# may not send them all again when Home Assistant starts, so Home Assistant's will is not read.
sources:
  - topic: statestream/binary_sensor/{room}_motion/state
    variable: Motion({room})
    availability:
      topic: statestream/binary_sensor/{room}_motion/state
      offline: [unavailable, unknown]

  - topic: statestream/binary_sensor/{room}_presence/state
    variable: Presence({room})
    availability:
      topic: statestream/binary_sensor/{room}_presence/state
      offline: [unavailable, unknown]

  - topic: statestream/binary_sensor/{room}_door/state
    variable: Door({room})
    values: {on: open, off: closed}
    availability:
      topic: statestream/binary_sensor/{room}_door/state
      offline: [unavailable, unknown]
