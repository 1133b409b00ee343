# An ESPHome node in each room, for kb/devices:
#
#   situate run --kb kb/devices --data data --broker mqtt://localhost:1883 --config config/esphome.yaml
#
# Give each node an `mqtt:` section with `topic_prefix: esphome/kitchen`, and name its components
# Motion, Presence, Door, Illuminance and CO2. Delete the sources that you do not have.
#
# A node retains each state and its will, and sends at QoS 0 unless the component has `qos: 1`.
# A binary sensor sends only changes, as a bare ON or OFF. A failed sensor sends nan, or None.
sources:
  - topic: esphome/{room}/binary_sensor/motion/state
    variable: Motion({room})
    availability: &node
      topic: esphome/{room}/status

  - topic: esphome/{room}/binary_sensor/presence/state  # such as an LD2410's has_target
    variable: Presence({room})
    availability: *node

  - topic: esphome/{room}/binary_sensor/door/state
    variable: Door({room})
    values: {ON: open, OFF: closed}
    availability: *node

  - topic: esphome/{room}/sensor/illuminance/state
    variable: Light({room})
    availability: *node

  - topic: esphome/{room}/sensor/co2/state
    variable: Co2({room})
