apiVersion: 1
datasources:
  - name: Prometheus
    uid: tailwatch-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    editable: false
    jsonData:
      # Grafana works out $__rate_interval from this: keep it equal to the scrape interval.
      timeInterval: 10s
