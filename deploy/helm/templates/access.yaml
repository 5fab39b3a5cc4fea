apiVersion: v1
kind: ServiceAccount
metadata:
  name: xbabel
  namespace: {{ .Release.Namespace }}
---
# Each pod reads its own Node. RBAC cannot say "its own".
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: xbabel
rules:
  - {apiGroups: [""], resources: [nodes], verbs: [get]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: xbabel
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: xbabel}
subjects:
  - {kind: ServiceAccount, name: xbabel, namespace: {{ quote .Release.Namespace }} }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: xbabel
  namespace: {{ .Release.Namespace }}
rules:
  # These tell a pod that is stopped whether another will follow.
  - {apiGroups: [""], resources: [pods], verbs: [get]}
  - {apiGroups: [apps], resources: [daemonsets], resourceNames: [xbabel], verbs: [get]}
  {{- if not .Values.existingSecret }}
  # The first node makes the cluster's key.
  - {apiGroups: [""], resources: [secrets], resourceNames: [xbabel-keys], verbs: [get, patch]}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: xbabel
  namespace: {{ .Release.Namespace }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: xbabel}
subjects:
  - {kind: ServiceAccount, name: xbabel, namespace: {{ quote .Release.Namespace }} }
{{- if not .Values.existingSecret }}
---
# It has no data here, so applying it again leaves the key as it is.
apiVersion: v1
kind: Secret
metadata:
  name: xbabel-keys
  namespace: {{ .Release.Namespace }}
{{- end }}
