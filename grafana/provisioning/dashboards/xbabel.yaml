# Copy to /etc/grafana/provisioning/dashboards/.
apiVersion: 1
providers:
  - name: xbabel
    type: file
    options:
      path: /usr/share/xbabel/grafana  # the folder that holds xbabel.json
