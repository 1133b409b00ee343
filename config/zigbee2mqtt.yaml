# Zigbee2MQTT's sensors, for kb/devices:
#
#   situate run --kb kb/devices --data data --broker mqtt://localhost:1883 --config config/zigbee2mqtt.yaml
#
# Give the devices friendly names such as kitchen/motion, kitchen/radar and kitchen/door. For names
# such as kitchen_motion, write {room}_motion below. Delete the sources that you do not have.
#
# In Zigbee2MQTT's own configuration, set availability.enabled to true, and under device_options
# set qos to 1 and retain to true. By default it sends at QoS 0 and retains nothing, so a change
# can be lost while the daemon is away, and the old value then holds until the next message.
#
# A live message is dated on arrival. last_seen will not do: when Zigbee2MQTT's own timer ends a
# motion, or it republishes its cache, last_seen is still that of the device's last message.
sources:
  - topic: zigbee2mqtt/{room}/motion
    variables:
      # Each message repeats all that is cached, so a battery report would look like new motion.
      Motion({room}): {field: occupancy, values: {true: on, false: off}, changes_only: true}
      Light({room}): illuminance  # lux, from the sensors that have it; illuminance_lux before 2.0
    <<: &times {date_on_arrival: true, time_field: last_seen, time_unit: ms}
    availability:
      - {topic: "zigbee2mqtt/{room}/motion/availability", field: state}
      # The bridge marks no device offline when it stops, so its will speaks for them all.
      - &bridge {topic: zigbee2mqtt/bridge/state, field: state}

  - topic: zigbee2mqtt/{room}/radar
    variable: Presence({room})
    field: presence  # some radars call it occupancy
    values: {true: on, false: off}
    changes_only: true
    <<: *times
    availability:
      - {topic: "zigbee2mqtt/{room}/radar/availability", field: state}
      - *bridge

  - topic: zigbee2mqtt/{room}/door
    variable: Door({room})
    field: contact
    values: {true: closed, false: open}  # true: the magnet is in contact
    changes_only: true
    <<: *times
    availability:
      - {topic: "zigbee2mqtt/{room}/door/availability", field: state}
      - *bridge

  # When its motion sensor leaves the network, a room is not published until its next report.
  - topic: zigbee2mqtt/bridge/event
    where:
      type: device_leave
      data.friendly_name: "{room}/motion"
    retire: "{room}"
