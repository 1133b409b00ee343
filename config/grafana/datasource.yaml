# For Grafana's provisioning/datasources/ folder. It needs the plugin grafana-mqtt-datasource.
apiVersion: 1

datasources:
  - name: Situate
    uid: situate
    type: grafana-mqtt-datasource
    jsonData:
      uri: tcp://127.0.0.1:1883
      # username: dashboard
    # secureJsonData:
    #   password: $SITUATE_GRAFANA_PASSWORD
