# Kafka and Redis are your own. First:
#   kubectl create secret generic gridcast \
#     --from-literal=ray-token="$(openssl rand -hex 32)" --from-literal=http-token="$(openssl rand -hex 32)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: gridcast
data:
  gridcast.toml: |
    [engine]
    shards = 4
    data_dir = "/var/lib/gridcast"

    [kafka]
    brokers = "kafka:9092"

    [redis]
    url = "redis://redis:6379/0"

    [ray]
    address = "gridcast-head-svc:6379"

    [http]
    host = "0.0.0.0"
    token_env = "HTTP_TOKEN"
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gridcast-engine
spec:
  # One holds the lease, and the other stands by. Only the first is ready, so a rolling update would wait for ever.
  # To upgrade, delete the standby's pod, wait until its successor logs "standing by", and delete the other.
  # A new version of gridcast needs a RayCluster of that version, under another name, at both of the addresses here.
  replicas: 2
  podManagementPolicy: Parallel
  updateStrategy: {type: OnDelete}
  serviceName: gridcast-engines
  selector:
    matchLabels: {app: gridcast-engine}
  template:
    metadata:
      labels: {app: gridcast-engine}
    spec:
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app: gridcast-engine}
      containers:
        - name: engine
          image: gridcast:0.2.2
          # The engine must run on a Ray node, so it starts one that takes no work.
          args:
            - sh
            - -c
            - >-
              ray start --address=gridcast-head-svc:6379 --num-cpus=0 --object-store-memory=200000000
              && exec gridcast run /etc/gridcast/gridcast.toml --standby --log-format json
          env:
            - name: RAY_AUTH_TOKEN
              valueFrom: {secretKeyRef: {name: gridcast, key: ray-token}}
            - name: HTTP_TOKEN
              valueFrom: {secretKeyRef: {name: gridcast, key: http-token}}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false}
          volumeMounts:
            - {name: configuration, mountPath: /etc/gridcast, readOnly: true}
            - {name: data, mountPath: /var/lib/gridcast}
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: configuration
          configMap: {name: gridcast}
        - name: shared-memory
          emptyDir: {medium: Memory}
  # Each engine keeps an archive of its own, the standby too.
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi}
---
# Leads to the engine that holds the lease, once it is ready.
apiVersion: v1
kind: Service
metadata:
  name: gridcast
spec:
  selector: {app: gridcast-engine}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
# Names both engines, for Prometheus. The metrics matter most while an engine is not ready.
apiVersion: v1
kind: Service
metadata:
  name: gridcast-engines
spec:
  clusterIP: None
  selector: {app: gridcast-engine}
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 8000, targetPort: http}
