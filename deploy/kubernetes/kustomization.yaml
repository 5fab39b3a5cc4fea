apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: xbabel
resources:
  - namespace.yaml
  - access.yaml
  - daemonset.yaml
  # With the Prometheus Operator:
  # - podmonitor.yaml
images:
  - name: xbabel
    newName: xbabel  # where you pushed the image
    newTag: 0.1.0
configMapGenerator:
  - name: xbabel
    files:
      - xbabel.json
generatorOptions:
  # The agents watch the file, so a change needs no new pods.
  disableNameSuffixHash: true
