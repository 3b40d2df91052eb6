apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: sala-state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sala-coordinator
spec:
  # A state folder has one owner, so the old pod must end before the new one starts.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: sala-coordinator}
  template:
    metadata:
      labels: {app: sala-coordinator}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      # Time to write the checkpoints of the running jobs.
      terminationGracePeriodSeconds: 60
      containers:
        - name: coordinator
          image: sala:0.1.0
          command: [start-coordinator, "sala-head-svc:6379", --workers=4]
          env:
            - {name: RAY_AUTH_MODE, value: token}
            - {name: RAY_free_objects_period_milliseconds, value: "0"}
            - {name: RAY_AUTH_TOKEN_PATH, value: /run/secrets/ray-token}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 8080}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          startupProbe:
            exec: {command: [sala, health, --ca-cert=/run/secrets/tls-cert, --live]}
            timeoutSeconds: 10
            failureThreshold: 30
          livenessProbe:
            exec: {command: [sala, health, --ca-cert=/run/secrets/tls-cert, --live]}
            timeoutSeconds: 10
          readinessProbe:
            exec: {command: [sala, health, --ca-cert=/run/secrets/tls-cert]}
            timeoutSeconds: 10
          volumeMounts:
            - {name: state, mountPath: /var/lib/sala}
            - {name: secrets, mountPath: /run/secrets, readOnly: true}
            - {name: shared-memory, mountPath: /dev/shm}
      # Its token would be mounted inside /run/secrets, and the coordinator has no use for it.
      automountServiceAccountToken: false
      volumes:
        - name: state
          persistentVolumeClaim: {claimName: sala-state}
        - name: secrets
          secret:
            secretName: sala
            defaultMode: 0440
        - name: shared-memory
          emptyDir: {medium: Memory, sizeLimit: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: sala-coordinator
spec:
  selector: {app: sala-coordinator}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
