apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: shop
spec:
  scaleTargetRef:
    name: shop
  minReplicaCount: 2
  maxReplicaCount: 40
  # While no pod knows its need, run enough replicas for a busy day, and never fewer than now.
  fallback:
    failureThreshold: 3
    replicas: 10
    behavior: currentReplicasIfHigher # KEDA 2.17 or later. On an older one, remove the whole fallback
  triggers:
    - type: prometheus
      metricType: AverageValue # replicas = query / threshold
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        # The sum over pods. Those whose sidecar is down or has no model yet count as average ones, so that
        # they cannot scale the fleet down, but as no more than full ones, so that they cannot scale it up.
        # `up{app="shop"}` must select the sidecars' scrape targets, one for each pod.
        query: >-
          max(
            sum(opanalysis_required_servers{station="shop"})
            or
            count by (app) (up{app="shop"})
              * on () group_left clamp_max(avg(opanalysis_required_servers{station="shop"}), 4)
          )
        threshold: "4" # workers in each pod
        ignoreNullValues: "false" # an absent series is an error, and not zero load
