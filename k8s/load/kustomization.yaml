# Loads model.big into the cluster of either overlay.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dbam
resources:
  - job.yaml
components:
  - ../images
configMapGenerator:
  - name: dbam-model
    files:
      - model.big
