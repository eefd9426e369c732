apiVersion: v1
kind: Service
metadata:
  name: dbam-metrics
  labels:
    app.kubernetes.io/name: dbam-worker
  annotations:
    prometheus.io/scrape: "true"
    prometheus.io/port: "8080"
spec:
  # Each worker has its own series, and those of a worker that is not ready matter most.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: dbam-worker
  ports:
    - {name: http, port: 8080, targetPort: http}
