apiVersion: apps/v1
kind: Deployment
metadata:
  name: acctl-jobs
spec:
  replicas: 2
  selector:
    matchLabels: {app: acctl-jobs}
  template:
    metadata:
      labels: {app: acctl-jobs}
    spec:
      containers:
        - name: acctl
          args: [serve, --listen, "0.0.0.0:7070", --advertise, acctl-jobs]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: acctl-redis, key: password}
            - {name: ACCTL_REDIS, value: "redis://:$(REDIS_PASSWORD)@acctl-redis:6379"}
          ports:
            - {name: grpc, containerPort: 7070}
          # With the store away or Redis full, users must still reach a replica to hear why, and to cancel.
          readinessProbe:
            grpc: {port: 9090, service: redis}
            periodSeconds: 5
          # A restart would not bring Redis or the store back.
          livenessProbe:
            grpc: {port: 9090, service: alive}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: acctl-jobs
spec:
  selector: {app: acctl-jobs}
  ports:
    - {name: grpc, port: 7070}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: acctl-jobs
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: acctl-jobs}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: acctl-jobs
spec:
  podSelector:
    matchLabels: {app: acctl-jobs}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
      ports:
        - port: 7070
