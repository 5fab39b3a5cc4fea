apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: xbabel
  labels:
    app.kubernetes.io/name: xbabel
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: xbabel
  podMetricsEndpoints:
    - port: metrics
      relabelings:
        # The dashboard and the alerts name a node by its instance.
        - sourceLabels: [__meta_kubernetes_pod_node_name]
          targetLabel: instance
