apiVersion: 1

datasources:
  - name: Prometheus
    uid: pairwatch-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      httpMethod: POST
      timeInterval: 5s  # the scrape interval
