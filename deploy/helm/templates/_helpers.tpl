{{/* A cluster has one pod network, so the objects' names are fixed. The argument is a map of more labels. */}}
{{- define "xbabel.labels" -}}
{{ merge (dict "app.kubernetes.io/name" "xbabel") (. | default dict) | toYaml }}
{{- end }}

{{- define "xbabel.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{- define "xbabel.env" -}}
- {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
- {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
- {name: DAEMON_SET_NAME, value: xbabel}
{{- end }}

{{/* How many routes fit in this much memory. The first 96 MiB are for the agent and the table of flows. */}}
{{- define "xbabel.routes" -}}
{{- $number := regexFind "^[0-9]+(\\.[0-9]+)?" . }}
{{- $unit := get (dict "Mi" 1048576 "Gi" 1073741824 "M" 1000000 "G" 1000000000) (trimPrefix $number .) }}
{{- if not (and $number $unit) }}
{{- fail (printf "resources.limits.memory: write %q with Mi, Gi, M or G" .) }}
{{- end }}
{{- $mebibytes := divf (mulf $number $unit) 1048576 | int }}
{{- if lt $mebibytes 112 }}
{{- fail (printf "resources.limits.memory: %s is less than the 112Mi that xbabel needs" .) }}
{{- end }}
{{- mul (sub $mebibytes 96) 625 | min 4000000 }}
{{- end }}
