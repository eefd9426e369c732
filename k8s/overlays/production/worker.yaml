apiVersion: apps/v1
kind: Deployment
metadata:
  name: dbam-worker
spec:
  template:
    spec:
      containers:
        - name: worker
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 4Gi}
      volumes:
        - name: authority
          secret:
            optional: false
