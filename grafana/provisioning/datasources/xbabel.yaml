# Copy to /etc/grafana/provisioning/datasources/, unless Grafana knows your Prometheus already.
apiVersion: 1
datasources:
  - name: Prometheus (xbabel)
    uid: xbabel-prometheus
    type: prometheus
    access: proxy
    url: http://localhost:9090
