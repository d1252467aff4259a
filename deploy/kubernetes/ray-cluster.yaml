# Needs the KubeRay operator, and the secret that engine.yaml describes.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: gridcast
spec:
  rayVersion: "2.61.0"
  headGroupSpec:
    rayStartParams: {num-cpus: "0"}
    template:
      spec:
        containers:
          - name: ray-head
            image: gridcast:0.2.2
            env: &token
              - {name: RAY_AUTH_MODE, value: token}
              - name: RAY_AUTH_TOKEN
                valueFrom: {secretKeyRef: {name: gridcast, key: ray-token}}
            ports:
              - {name: gcs-server, containerPort: 6379}
            resources:
              requests: {cpu: 500m, memory: 2Gi}
              limits: {cpu: "1", memory: 2Gi}
  workerGroupSpecs:
    - groupName: shards
      replicas: 2
      minReplicas: 1
      maxReplicas: 16
      rayStartParams: {object-store-memory: "500000000"}
      template:
        spec:
          containers:
            - name: ray-worker
              image: gridcast:0.2.2
              env: *token
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
