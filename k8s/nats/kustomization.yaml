# One server with a volume and the three roles.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - server.yaml
  - network-policy.yaml
configMapGenerator:
  - name: nats
    files:
      - nats.conf
      - roles.conf
