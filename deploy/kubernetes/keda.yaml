apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: shop
spec:
  scaleTargetRef:
    name: shop
  minReplicaCount: 2
  maxReplicaCount: 40
  # While no pod knows its need, run enough replicas for a busy day.
  fallback:
    failureThreshold: 3
    replicas: 10
  triggers:
    - type: prometheus
      metricType: AverageValue # replicas = query / threshold
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        # The sum over pods, in which a pod that has no model yet counts as an average one.
        query: avg(opanalysis_required_servers{station="shop"}) * count(opanalysis_requests_total{station="shop"})
        threshold: "4" # workers in each pod
        ignoreNullValues: "false" # an absent series is an error, and not zero load
