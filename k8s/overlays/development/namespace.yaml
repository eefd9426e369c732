apiVersion: v1
kind: Namespace
metadata:
  name: dbam
  labels:
    pod-security.kubernetes.io/enforce: restricted
