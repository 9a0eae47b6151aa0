apiVersion: apps/v1
kind: Deployment
metadata:
  name: acctl-worker
  labels: {computes: "true"}
spec:
  selector:
    matchLabels: {app: acctl-worker}
  template:
    metadata:
      labels: {app: acctl-worker}
    spec:
      containers:
        - name: acctl
          args: [worker]
          startupProbe:
            grpc: {port: 9090, service: device}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            grpc: {port: 9090, service: device}
            timeoutSeconds: 5
          readinessProbe:
            grpc: {port: 9090}
          # acctl starts a thread for each core of its limit.
          resources:
            requests: {cpu: "4", memory: 2Gi}
            limits: {cpu: "4", memory: 4Gi}
---
# It needs an adapter that serves the metric; docs/reference/kubernetes.md has the rule.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: acctl-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: acctl-worker}
  minReplicas: 1
  maxReplicas: 32
  metrics:
    - type: External
      external:
        metric: {name: acctl_queue_depth}
        # Some minutes of work for each worker.
        target: {type: AverageValue, averageValue: "500"}
  behavior:
    scaleDown:
      stabilizationWindowSeconds: 300
