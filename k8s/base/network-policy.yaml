# Workers talk only to the server, never to each other.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dbam-worker
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: dbam-worker
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 8080
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: nats
      ports:
        - port: 4222
    # Where the resolver runs differs from one cluster to the next.
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
