apiVersion: apps/v1
kind: Deployment
metadata:
  name: dbam-worker
  labels:
    app.kubernetes.io/name: dbam-worker
spec:
  # No `replicas`, so that applying this again does not undo `kubectl scale` or the autoscaler.
  selector:
    matchLabels:
      app.kubernetes.io/name: dbam-worker
  # Time for a takeover before the next pod is replaced. A large machine needs more.
  minReadySeconds: 10
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dbam-worker
    spec:
      automountServiceAccountToken: false
      # A Service named dbam-anything would set DBAM_* variables, which the worker refuses as unknown settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: dbam-worker
      containers:
        - name: worker
          image: dbam
          command: [dbam-worker, --config, /etc/dbam/worker.toml]
          envFrom:
            - configMapRef:
                name: dbam-connection
          env:
            - name: DBAM_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            # Rounded up. Without it a worker would take a thread for each core of the node.
            - name: DBAM_THREADS
              valueFrom:
                resourceFieldRef:
                  resource: requests.cpu
            - name: NATS_USER
              value: worker
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: nats-passwords
                  key: worker
          ports:
            - name: http
              containerPort: 8080
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          # No CPU limit: throttling would also stop the thread that renews the lease.
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: settings, mountPath: /etc/dbam, readOnly: true}
            - {name: authority, mountPath: /etc/authority, readOnly: true}
      volumes:
        - name: settings
          configMap:
            name: dbam-worker
        # The authority's certificate alone, without the servers' key. Read only if NATS_CA names it.
        - name: authority
          secret:
            secretName: nats-tls
            optional: true
            items:
              - {key: ca.crt, path: ca.crt}
