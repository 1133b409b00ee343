# Prometheus Alertmanager's notifications, for kb/hosts:
#
#   situate run --kb kb/hosts --data data --broker mqtt://localhost:1883 --config config/alertmanager.yaml
#
# Alertmanager does not speak MQTT. Give it a webhook receiver that publishes each request's body,
# unchanged, on alertmanager/alerts: at QoS 1, and not retained, since one message holds only one
# group of alerts. Leave send_resolved true and max_alerts 0, or some alerts never end here.
#
# Each alert in a message gives its own report, dated on arrival: startsAt stays the same each time
# an alert is repeated. Alertmanager tells only of trouble, so a host that has had no alert has
# no finding.
sources:
  - topic: alertmanager/alerts
    where:
      alerts.*.labels.alertname: "{rule}"
      alerts.*.labels.instance: ["{scheme}://{host}", "{host}:{port}", "{host}"]
    variable: Alert({host})
    field: alerts.*.status
    source: "{rule}"  # so that one rule's end does not hide another that still fires
    changes_only: true
