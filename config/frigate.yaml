# Frigate's cameras, each named after its room, for kb/devices:
#
#   situate run --kb kb/devices --data data --broker mqtt://localhost:1883 --config config/frigate.yaml
#
# Frigate sends at QoS 0 unless its mqtt.qos is set. It retains its will, but not events or motion.
sources:
  # The detector's score is a likelihood: 0.8 weighs `yes` against `no` as 0.8 to 0.2. Of several
  # people in one minute, kb/devices takes the surest.
  - topic: frigate/events
    where:
      type: [new, update]
      after.label: person
      after.false_positive: false
      after.camera: "{room}"  # or after.current_zones, for a report in each zone
    variable: Person({room})
    value: yes
    score_field: after.score
    time_field: after.frame_time

  # A bare ON or OFF.
  - topic: frigate/{room}/motion
    variable: CameraMotion({room})
    availability:
      - topic: frigate/{room}/status/detect  # which an older Frigate does not publish
        offline: [offline, disabled]
      - topic: frigate/available  # its will speaks for every camera
        offline: [offline, stopped]
