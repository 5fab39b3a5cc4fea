{{- if .Values.podMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: xbabel
  namespace: {{ .Release.Namespace }}
  labels:
    {{- include "xbabel.labels" .Values.podMonitor.labels | nindent 4 }}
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
{{- end }}
{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: xbabel
  namespace: {{ .Release.Namespace }}
  labels:
    {{- include "xbabel.labels" .Values.prometheusRule.labels | nindent 4 }}
spec:
  {{- .Files.Get "files/alerts.yml" | nindent 2 }}
{{- end }}
{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: xbabel-dashboard
  namespace: {{ .Values.dashboard.namespace | default .Release.Namespace }}
  labels:
    {{- include "xbabel.labels" .Values.dashboard.labels | nindent 4 }}
data:
  xbabel.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
