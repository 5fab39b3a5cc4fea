{{- $interfaces := list }}
{{- range .Values.interfaces }}
{{- $entry := kindIs "string" . | ternary (dict "name" .) . }}
{{- $interfaces = append $interfaces (mergeOverwrite (dict "keys" (list "cluster")) $entry) }}
{{- end }}
{{- $pods := list (dict "name" "veth????????" "babel" false) (dict "name" "cni0" "babel" false) }}
{{- $config := dict
  "kubernetes" dict
  "interfaces" (concat $pods $interfaces)
  "keys" (list (dict "id" "cluster" "algorithm" "hmac-sha256" "file" "/etc/xbabel-keys/cluster.key"))
  "filters" (dict "redistribute" (list (dict "interface" "cni0" "protocol" "kernel")))
  "flow_offload" "auto"
  "kernel" (dict "set_sysctls" false)
  "metrics" (dict "listen" "[::]:9669")
  "pin_dir" "/bpffs/xbabel" }}
{{- with dig "limits" "memory" "" (.Values.resources | default dict) }}
{{- $_ := set $config "limits" (dict "routes" (include "xbabel.routes" (toString .) | int)) }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: xbabel
  namespace: {{ .Release.Namespace }}
data:
  xbabel.json: |
    {{- mergeOverwrite $config .Values.config | toPrettyJson | nindent 4 }}
