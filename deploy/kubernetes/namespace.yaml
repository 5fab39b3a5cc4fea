apiVersion: v1
kind: Namespace
metadata:
  name: xbabel
  labels:
    # No stricter level admits host networking.
    pod-security.kubernetes.io/enforce: privileged
