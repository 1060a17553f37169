apiVersion: 1

providers:
  - name: pairwatch
    orgId: 1
    folder: pairwatch
    type: file
    options:
      path: /etc/grafana/dashboards
