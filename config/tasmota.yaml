# A Tasmota board with a motion sensor on Switch1, a BH1750 light sensor and an MH-Z19B CO2 sensor,
# for kb/devices. Any of the three may be absent.
#
#   situate run --kb kb/devices --data data --broker mqtt://localhost:1883 --config config/tasmota.yaml
#
# In the board's console, name its room, and have the switch publish instead of driving a relay:
#
#   Backlog SwitchMode1 1; SetOption114 1; TelePeriod 60; Topic kitchen_sensors
#
# Tasmota sends at QoS 0, and of these retains only its will. A change that is lost is made up for
# within a TelePeriod.
#
# Messages are dated on arrival, because Tasmota's Time names no zone, and reads 1970 until the
# board has reached a time server.
sources:
  # Every TelePeriod.
  - topic: tele/{room}_sensors/SENSOR
    variables:
      Motion({room}): {field: Switch1, changes_only: true}
      Light({room}): BH1750.Illuminance
      Co2({room}): MHZ19B.CarbonDioxide
    source: tasmota  # both topics are one sensor
    availability:
      topic: tele/{room}_sensors/LWT

  # As soon as the switch changes.
  - topic: stat/{room}_sensors/RESULT
    variable: Motion({room})
    field: Switch1.Action
    values: {ON: on, OFF: off, else: null}
    source: tasmota
