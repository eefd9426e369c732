# One server and one worker, with passwords that everybody knows and no TLS.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dbam
resources:
  - namespace.yaml
  - ../../base
  - ../../nats
components:
  - ../../images
secretGenerator:
  - name: nats-passwords
    literals:
      - worker=development
      - operator=development
      - viewer=development
    options:
      disableNameSuffixHash: true
