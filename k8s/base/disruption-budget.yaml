apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dbam-worker
spec:
  maxUnavailable: 1
  # A worker without a lease hosts nothing, so it need not hold up a drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: dbam-worker
