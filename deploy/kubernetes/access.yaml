apiVersion: v1
kind: ServiceAccount
metadata:
  name: xbabel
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
  - {kind: ServiceAccount, name: xbabel, namespace: xbabel}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: xbabel
rules:
  # These tell a pod that is stopped whether another will follow.
  - {apiGroups: [""], resources: [pods], verbs: [get]}
  - {apiGroups: [apps], resources: [daemonsets], resourceNames: [xbabel], verbs: [get]}
  # The first node makes the cluster's key.
  - {apiGroups: [""], resources: [secrets], resourceNames: [xbabel-keys], verbs: [get, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: xbabel
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: xbabel}
subjects:
  - {kind: ServiceAccount, name: xbabel, namespace: xbabel}
---
# It has no data here, so applying it again leaves the key as it is.
apiVersion: v1
kind: Secret
metadata:
  name: xbabel-keys
