# Frigate's cameras, each named after its room, for kb/devices:
#
#   situate run --kb kb/devices --data data --broker mqtt://localhost:1883 --config config/frigate.yaml
sources:
  # The detector's score is a likelihood: 0.8 weighs `yes` against `no` as 0.8 to 0.2.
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
    availability:  # where an older Frigate does not publish this, `hold` alone ends a value
      topic: frigate/{room}/status/detect
      offline: [offline, disabled]
