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
  # The old pod leaves forwarding in place ("on_stop": "hold"), and the new one takes it over.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 1
      maxSurge: 0
  minReadySeconds: 10
  template:
    metadata:
      labels:
        app.kubernetes.io/name: xbabel
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      enableServiceLinks: false
      priorityClassName: system-node-critical
      terminationGracePeriodSeconds: 30
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: xbabel
          image: xbabel
          imagePullPolicy: IfNotPresent
          args: [run, --config, /etc/xbabel/xbabel.json, --watch]
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsUser: 0  # the host's bpffs is root's
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, BPF, PERFMON]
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
            requests: {cpu: 50m, memory: 48Mi}
            # BPF maps count as the pod's memory. This is sized for 100,000 routes.
            limits: {memory: 256Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/xbabel, readOnly: true}
            - {name: keys, mountPath: /etc/xbabel-keys, readOnly: true}
            - {name: state, mountPath: /var/lib/xbabel}
            - {name: run, mountPath: /run/xbabel}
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
        - name: bpffs
          hostPath: {path: /sys/fs/bpf, type: Directory}
