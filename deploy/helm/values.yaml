image:
  repository: xbabel  # where you pushed the image
  tag: ""             # the chart's appVersion
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The links between nodes: globs, or entries of xbabel's "interfaces" such as {name: "wg*", type: tunnel}.
interfaces: ["e[nt]*"]  # eth0, enp1s0, ens5

# A Secret of your own with the entry cluster.key. Without one, the first node makes the key.
existingSecret: ""

# More of xbabel's configuration. It is merged over what the chart writes; a list replaces a list.
config: {}

# Where the nodes' container runtime looks for CNI configurations and plugins.
cni:
  configDir: /etc/cni/net.d
  pluginDir: /opt/cni/bin

resources:
  requests: {cpu: 50m, memory: 96Mi}
  # limits.routes follows from this: 100,000 at 256Mi. BPF maps and the kernel's routes count as the pod's memory.
  limits: {memory: 256Mi}

nodeSelector:
  kubernetes.io/os: linux
tolerations:
  - operator: Exists
priorityClassName: system-node-critical
podLabels: {}
podAnnotations: {}

# The containers' usual type may neither load BPF programs nor write the node's files.
seLinuxOptions:
  type: spc_t

# For the Prometheus Operator. Give them the labels that your Prometheus selects.
podMonitor:
  enabled: false
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap for the sidecar of Grafana's chart.
dashboard:
  enabled: false
  namespace: ""  # the release's
  labels:
    grafana_dashboard: "1"
