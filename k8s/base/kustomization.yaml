# The workers. An overlay adds a server, or points `dbam-connection` at one that exists.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - worker.yaml
  - disruption-budget.yaml
  - metrics.yaml
  - network-policy.yaml
configMapGenerator:
  - name: dbam-worker
    files:
      - worker.toml
  - name: dbam-connection
    literals:
      - NATS_URL=nats://nats-0.nats:4222
    options:
      # Jobs that are applied on their own refer to it by this name.
      disableNameSuffixHash: true
