# Three servers, and three to twelve workers. It needs the Secrets `nats-passwords` and `nats-tls`; see
# docs/operations.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dbam
resources:
  - namespace.yaml
  - ../../base
  - ../../nats
  - autoscaler.yaml
  - disruption-budget.yaml
components:
  - ../../images
configMapGenerator:
  - name: nats
    behavior: merge
    files:
      - nats.conf
  - name: dbam-connection
    behavior: merge
    literals:
      - NATS_URL=tls://nats-0.nats:4222,tls://nats-1.nats:4222,tls://nats-2.nats:4222
      - NATS_CA=/etc/authority/ca.crt
patches:
  - path: server.yaml
  - path: worker.yaml
  - target: {kind: StatefulSet, name: nats}
    patch: |
      - {op: replace, path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage, value: 50Gi}
