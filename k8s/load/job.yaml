apiVersion: batch/v1
kind: Job
metadata:
  name: dbam-load
spec:
  # The retries cover a server that is still starting.
  backoffLimit: 4
  activeDeadlineSeconds: 1800
  ttlSecondsAfterFinished: 3600
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dbam
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: load
          image: dbam
          command: [dbam, load, /model/model.big, --machine=museums, --partitions=24, --retain=100MiB]
          envFrom:
            - configMapRef:
                name: dbam-connection
          env:
            - name: NATS_USER
              value: operator
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: nats-passwords
                  key: operator
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: model, mountPath: /model, readOnly: true}
            - {name: authority, mountPath: /etc/authority, readOnly: true}
      volumes:
        - name: model
          configMap:
            name: dbam-model
        - name: authority
          secret:
            secretName: nats-tls
            optional: true
            items:
              - {key: ca.crt, path: ca.crt}
