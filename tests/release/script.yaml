# Messages, as reports or as [topic, payload]. Those under `retained` are published so.
before_checkpoint:
  - {id: m1, source: pir, variable: Motion, args: [hall], time: "2026-03-01T08:00:10Z", value: "on"}
  - {source: pir, variable: Motion, args: [hall], time: "2026-03-01T08:00:40Z", value: "off"}
  - {variable: Motion, args: [kitchen], time: "2026-03-01T09:01:00", value: "ON"}
  - {variable: Light, args: [kitchen], time: 1772352120, value: 350}
  - {variable: Co2, args: [kitchen], value: 910.5}
  - {id: wrong, variable: Co2, args: [hall], time: "2026-03-01T08:03:00Z", value: 1500}
  - {variable: Occupied, args: [kjøkken/2], time: "2026-03-01T08:04:00Z", likelihood: {"no": 0.3, "yes": 0.7}}
  - {variable: Motion, args: [attic], time: "2026-03-01T08:04:00Z", value: "on"}
  - {variable: Motion, args: [cellar], time: "2026-03-01T08:05:00Z", value: "off"}
  - {variable: Powered, args: [hall], likelihood: {"no": 0.6, "yes": 0.4}}
  - {variable: Powered, args: [attic], value: "no"}
  - {variable: FedBy, args: [shed], value: attic}
  - {retract: wrong}
  - {retract: early}
  - {retire: attic, time: "2026-03-01T08:06:00Z"}
  - [zigbee2mqtt/hall/light, {illuminance: 12, last_seen: "2026-03-01T08:06:30Z"}]
  - {variable: Sector, args: [s1], value: north}
  - {variable: Imagery, args: [s1], value: long_range}
  - {id: e1, variable: Emission, args: [s1], time: "2026-03-01T08:02:00Z", value: active}
  - {variable: Sector, args: [s2], value: north}
  - {variable: Imagery, args: [s2], likelihood: {short_range: 0.2, long_range: 0.7, decoy: 0.1}}
  - {variable: BattalionOf, args: [s4], value: bn7}
  - {variable: Sector, args: [s4], value: south}
  - {id: i4, variable: Imagery, args: [s4], value: short_range}
retained:
  - [zigbee2mqtt/kitchen/door, {contact: false, battery: 87}]
  - [situate/reports/meter, {variable: Co2, args: [hall], value: 520}]
after_checkpoint:
  - {id: early, variable: Motion, args: [cellar], time: "2026-03-01T08:07:00Z", value: "on"}
  - {variable: Motion, args: [kitchen], time: "2026-03-01T08:09:00Z", offline: true}
  - {id: m2, source: radar, variable: Motion, args: [hall], time: "2026-03-01T08:14:00Z", value: "on"}
  - {variable: Co2, args: [hall], time: "2026-03-01T08:01:00Z", value: "700"}
  - {variable: Door, args: [hall], value: closed}
  - {retract: i4}
  - {variable: Sector, args: [c1], value: north}
  - {variable: Traffic, args: [c1], time: "2026-03-01T08:15:00Z", value: high}
  - {variable: Sector, args: [s5], value: south}
  - {variable: Imagery, args: [s5], value: short_range}

# The folder holds everything above. A daemon that starts on it is sent what follows.
repeats:
  - {id: m1, source: pir, variable: Motion, args: [hall], time: "2026-03-01T08:00:10Z", value: "on"}
  - {id: m2, source: radar, variable: Motion, args: [hall], time: "2026-03-01T08:14:00Z", value: "on"}
  - {id: wrong, variable: Co2, args: [hall], time: "2026-03-01T08:03:00Z", value: 1500}
  - {source: pir, variable: Motion, args: [hall], time: "2026-03-01T08:00:40Z", value: "off"}
  - {variable: Traffic, args: [c1], time: "2026-03-01T08:15:00Z", value: high}
  - {retract: wrong}
  - [zigbee2mqtt/hall/light, {illuminance: 12, last_seen: "2026-03-01T08:06:30Z"}]
news:
  - {variable: Motion, args: [attic], time: "2026-03-01T08:20:00Z", value: "on"}
  - {retract: e1}
  - {variable: Co2, args: [kitchen], time: "2026-03-01T08:01:00Z", value: 430}
  - {variable: Emission, args: [s2], value: active}
  - [zigbee2mqtt/attic/door, {contact: true, battery: 87}]

questions:
  - {variable: Occupied, args: [hall]}
  - {variable: Occupied, args: [hall], time: "2026-03-01T08:03:00Z"}
  - {variable: Occupied, args: [kitchen], time: "2026-03-01T08:40:00Z"}
  - {variable: Occupied, args: [attic]}
  - {variable: Occupied, args: [cellar], time: "2026-03-01T08:07:00Z"}
  - {variable: Occupied, args: [kjøkken/2], explain: true}
  - {variable: Powered, args: [cellar], suppose: [{variable: Powered, args: [hall], value: "yes"}]}
  - {joint: [{variable: Powered, args: [hall]}, {variable: Powered, args: [cellar]}]}
  - {variable: BattalionOf, args: [s2]}
  - {variable: Together, args: [s1, c1]}
  - {variable: Exists, args: [SamBattalion@s1]}
  - {variable: Unseen, args: [SamBattalion@s1, site]}
  - {variable: Posture, args: [SamBattalion@s1]}
  - {variable: Kind, args: [SamBattalion@s1.site.1]}
  - {variable: System, args: [bn7]}

# The error code that each of these gets.
bad_reports:
  malformed: {variable: Motion, args: [hall]}
  limit: {variable: Motion, args: [xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx], value: "on"}
  unknown_variable: {variable: Motoin, args: [hall], value: "on"}
  bad_args: {variable: Motion, args: [], value: "on"}
  bad_time: {variable: Motion, args: [hall], time: soon, value: "on"}
  bad_value: {variable: Motion, args: [hall], value: maybe}
  id_conflict: {id: m1, variable: Motion, args: [hall], time: "2026-03-01T08:00:10Z", value: "off"}
  contradiction: {variable: Powered, args: [shed], value: "yes"}
  cycle: {variable: FedBy, args: [attic], value: shed}
bad_questions:
  incomplete: {variable: Lease, args: [hall]}
  nonexistent: {variable: Posture, args: [SamBattalion@nobody]}
  invalid: {variable: Unseen, args: [SamBattalion@s1, cook]}
