# The application writes its access log, with durations, to the shared volume, and rotates it there.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  selector:
    matchLabels: {app: shop}
  template:
    metadata:
      labels: {app: shop}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "19476"
    spec:
      securityContext:
        fsGroup: 10001
      containers:
        - name: shop
          image: shop:1.0 # yours: a proxy in front of 4 workers
          volumeMounts:
            - {name: logs, mountPath: /var/log/app}
        - name: opanalysis
          image: opanalysis:0.1.0 # built from deploy/Dockerfile
          args: [serve, shop=/var/log/app/access.log, --from-start, --servers=4, --slo=p95<200ms]
          ports:
            - {name: metrics, containerPort: 19476}
          # No readiness probe: the sidecar must never take the application out of service.
          livenessProbe:
            httpGet: {path: /-/healthy, port: metrics}
            initialDelaySeconds: 10
            periodSeconds: 30
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 300Mi}
            limits: {memory: 512Mi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: logs, mountPath: /var/log/app, readOnly: true}
            - {name: state, mountPath: /var/lib/opanalysis}
      volumes:
        - {name: logs, emptyDir: {}}
        - {name: state, emptyDir: {}}
