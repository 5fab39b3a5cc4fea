apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: xbabel
  labels:
    app.kubernetes.io/name: xbabel
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: xbabel
  # The old pod leaves forwarding in place, and the new one takes it over.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 1
  minReadySeconds: 10
  template:
    metadata:
      labels:
        app.kubernetes.io/name: xbabel
    spec:
      hostNetwork: true
      serviceAccountName: xbabel
      enableServiceLinks: false
      priorityClassName: system-node-critical
      terminationGracePeriodSeconds: 30
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      securityContext:
        # The containers' usual type may neither load BPF programs nor write the node's files.
        seLinuxOptions: {type: spc_t}
      initContainers:
        - name: prepare-node
          image: xbabel
          imagePullPolicy: IfNotPresent
          args: [prepare-node, --config, /etc/xbabel/xbabel.json, --secret, xbabel-keys]
          env:
            - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: DAEMON_SET_NAME, value: xbabel}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsUser: 0
            privileged: true  # nothing less makes /proc/sys writable
            readOnlyRootFilesystem: true
          resources:
            requests: {cpu: 50m, memory: 96Mi}
            limits: {memory: 256Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/xbabel, readOnly: true}
            - {name: keys, mountPath: /etc/xbabel-keys, readOnly: true}
            - {name: state, mountPath: /var/lib/xbabel}
            - {name: cni-config, mountPath: /etc/cni/net.d, readOnly: true}
            - {name: cni-plugins, mountPath: /opt/cni/bin}
      containers:
        - name: xbabel
          image: xbabel
          imagePullPolicy: IfNotPresent
          args: [run, --config, /etc/xbabel/xbabel.json, --watch]
          env:
            - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: DAEMON_SET_NAME, value: xbabel}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsUser: 0  # the host's bpffs is root's
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, BPF, PERFMON, NET_RAW]  # the last is only for the probes of uplinks
            # Some runtimes' default profiles allow bpf() only together with SYS_ADMIN.
            seccompProfile:
              type: Unconfined
          ports:
            - name: metrics
              containerPort: 9669
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 6
          resources:
            requests: {cpu: 50m, memory: 96Mi}
            # BPF maps count as the pod's memory. Change limits.routes in xbabel.json with it.
            limits: {memory: 256Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/xbabel, readOnly: true}
            - {name: keys, mountPath: /etc/xbabel-keys, readOnly: true}
            - {name: state, mountPath: /var/lib/xbabel}
            - {name: run, mountPath: /run/xbabel}
            - {name: cni-config, mountPath: /etc/cni/net.d}
            - {name: cni-plugins, mountPath: /opt/cni/bin}
            # Not at /sys/fs/bpf, where the default AppArmor profiles forbid writing.
            - {name: bpffs, mountPath: /bpffs}
      volumes:
        - name: config
          configMap: {name: xbabel}
        - name: keys
          secret: {secretName: xbabel-keys, defaultMode: 0400}
        - name: state
          hostPath: {path: /var/lib/xbabel, type: DirectoryOrCreate}
        - name: run
          emptyDir: {medium: Memory}
        - name: cni-config
          hostPath: {path: /etc/cni/net.d, type: DirectoryOrCreate}
        - name: cni-plugins
          hostPath: {path: /opt/cni/bin, type: DirectoryOrCreate}
        - name: bpffs
          hostPath: {path: /sys/fs/bpf, type: Directory}
