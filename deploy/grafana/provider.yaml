apiVersion: 1
providers:
  - name: sala
    type: file
    options:
      path: /etc/grafana/dashboards
