apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: xbabel
  namespace: {{ .Release.Namespace }}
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
        {{- include "xbabel.labels" .Values.podLabels | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      hostNetwork: true
      serviceAccountName: xbabel
      enableServiceLinks: false
      priorityClassName: {{ .Values.priorityClassName | quote }}
      terminationGracePeriodSeconds: 30
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets: {{ toJson . }}
      {{- end }}
      {{- with .Values.seLinuxOptions }}
      securityContext:
        seLinuxOptions: {{ toJson . }}
      {{- end }}
      initContainers:
        - name: prepare-node
          {{- include "xbabel.image" . | nindent 10 }}
          args: [prepare-node, --config, /etc/xbabel/xbabel.json{{ if not .Values.existingSecret }}, --secret, xbabel-keys{{ end }}]
          env:
            {{- include "xbabel.env" . | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            runAsUser: 0
            privileged: true  # nothing less makes /proc/sys writable
            readOnlyRootFilesystem: true
          resources: {{ toJson .Values.resources }}
          volumeMounts:
            - {name: config, mountPath: /etc/xbabel, readOnly: true}
            - {name: keys, mountPath: /etc/xbabel-keys, readOnly: true}
            - {name: state, mountPath: /var/lib/xbabel}
            - {name: cni-config, mountPath: /etc/cni/net.d, readOnly: true}
            - {name: cni-plugins, mountPath: /opt/cni/bin}
      containers:
        - name: xbabel
          {{- include "xbabel.image" . | nindent 10 }}
          args: [run, --config, /etc/xbabel/xbabel.json, --watch]
          env:
            {{- include "xbabel.env" . | nindent 12 }}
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
          resources: {{ toJson .Values.resources }}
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
          secret: {secretName: {{ .Values.existingSecret | default "xbabel-keys" | quote }}, defaultMode: 0400}
        - name: state
          hostPath: {path: /var/lib/xbabel, type: DirectoryOrCreate}
        - name: run
          emptyDir: {medium: Memory}
        - name: cni-config
          hostPath: {path: {{ quote .Values.cni.configDir }}, type: DirectoryOrCreate}
        - name: cni-plugins
          hostPath: {path: {{ quote .Values.cni.pluginDir }}, type: DirectoryOrCreate}
        - name: bpffs
          hostPath: {path: /sys/fs/bpf, type: Directory}
