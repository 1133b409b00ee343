# Zigbee2MQTT's sensors, for kb/devices:
#
#   situate run --kb kb/devices --data data --broker mqtt://localhost:1883 --config config/zigbee2mqtt.yaml
#
# Give the devices friendly names such as kitchen/motion and kitchen/door. For names such as
# kitchen_motion, write {room}_motion below. In Zigbee2MQTT's own configuration, set
# availability.enabled to true and advanced.last_seen to ISO_8601. Without the first, no device is
# ever offline. Without the second, messages are dated on arrival.
sources:
  - topic: zigbee2mqtt/{room}/motion
    variables:
      Motion({room}): {field: occupancy, values: {true: on, false: off}}
      Light({room}): illuminance  # lux, from the sensors that have it; illuminance_lux before 2.0
    time_field: last_seen
    time_unit: ms  # for last_seen: epoch
    availability:
      topic: zigbee2mqtt/{room}/motion/availability
      field: state

  - topic: zigbee2mqtt/{room}/door
    variable: Door({room})
    field: contact
    values: {true: closed, false: open}  # true: the magnet is in contact
    time_field: last_seen
    time_unit: ms
    availability:
      topic: zigbee2mqtt/{room}/door/availability
      field: state

  # When its motion sensor leaves the network, a room is not published until its next report.
  - topic: zigbee2mqtt/bridge/event
    where:
      type: device_leave
      data.friendly_name: "{room}/motion"
    retire: "{room}"
