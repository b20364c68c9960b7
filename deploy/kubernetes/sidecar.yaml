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
          # A Pod is out of service while any of its containers is down. So this one never ends by itself: a
          # shell restarts opanalysis, and there is no probe and no memory limit that could kill the container.
          command:
            - sh
            - -c
            - |
              ulimit -d 1048576 # KiB. Unlike a container's limit, this fails only the process
              trap 'kill $child; wait $child; exit 0' TERM
              while true; do
                opanalysis "$@" & child=$!
                wait $child
                sleep 5 & child=$!
                wait $child
              done
            - sh
          args: [serve, shop=/var/log/app/access.log, --from-start, --servers=4, --slo=p95<200ms]
          ports:
            - {name: metrics, containerPort: 19476}
          resources:
            requests: {cpu: 50m, memory: 300Mi}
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
