apiVersion: 1
providers:
  - name: gridcast
    type: file
    options: {path: /etc/grafana/dashboards}
