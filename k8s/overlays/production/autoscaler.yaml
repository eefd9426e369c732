apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: dbam-worker
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: dbam-worker
  minReplicas: 3
  maxReplicas: 12
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 70
  # Each change moves partitions, and a takeover itself uses CPU, so it goes in small, slow steps.
  behavior:
    scaleUp:
      stabilizationWindowSeconds: 120
      policies:
        - {type: Pods, value: 2, periodSeconds: 120}
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - {type: Pods, value: 1, periodSeconds: 300}
