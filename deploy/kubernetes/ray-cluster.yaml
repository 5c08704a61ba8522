# The gateway runs beside the head, so that the objects it shares outlive any worker's node.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: isofront
spec:
  rayVersion: "2.61.0"
  # This needs KubeRay 1.5.1 or later.
  authOptions:
    mode: token
  headGroupSpec:
    rayStartParams:
      num-cpus: "0"
      object-store-memory: "25769803776"  # The 24 GiB that the gateway admits.
      port: "6379"
      metrics-export-port: "8080"
      temp-dir: /tmp/ray
    template:
      metadata:
        labels:
          app.kubernetes.io/name: isofront
          app.kubernetes.io/component: gateway
      spec:
        # Ray finds its raylet among the processes that the gateway can see.
        shareProcessNamespace: true
        terminationGracePeriodSeconds: 90
        securityContext:
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
        containers:
          - name: ray-head
            image: isofront:cuda
            # A job waits for a silent host until Ray gives it up. By default that takes a minute.
            env:
              - {name: RAY_health_check_period_ms, value: "1000"}
              - {name: RAY_health_check_timeout_ms, value: "3000"}
            resources:
              limits: {cpu: "2", memory: 32Gi}
            # KubeRay puts only the declared ports in the head's Service.
            ports:
              - {name: gcs-server, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
              - {name: metrics, containerPort: 8080}
            lifecycle:
              # Ray has to stay up while the gateway drains.
              preStop:
                exec:
                  command: [sleep, "65"]
            volumeMounts:
              - {name: ray-sockets, mountPath: /tmp/ray}
              - {name: shared-memory, mountPath: /dev/shm}
          - name: gateway
            image: isofront:cuda
            command:
              - isofront
              - serve
              - --host=0.0.0.0
              - --port=50551
              - --data=/data
              - --ray-address=$(POD_IP):6379
              - --backend=cuda
              - --memory-gib=24
              - --tls-cert=/run/secrets/tls.crt
              - --tls-key=/run/secrets/tls.key
              - --token-file=/run/secrets/tokens
            env:
              - name: POD_IP
                valueFrom:
                  fieldRef: {fieldPath: status.podIP}
              # KubeRay makes this secret, and names it after the cluster.
              - name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: {name: isofront, key: auth_token}
            ports:
              - {name: grpc, containerPort: 50551}
            resources:
              # The object store's pages count against the gateway, which writes them.
              limits: {cpu: "2", memory: 32Gi}
            # The kubelet's gRPC probe cannot speak TLS. The port opens only when all is ready.
            startupProbe:
              tcpSocket: {port: grpc}
              periodSeconds: 5
              failureThreshold: 60
            readinessProbe:
              tcpSocket: {port: grpc}
            livenessProbe:
              tcpSocket: {port: grpc}
            volumeMounts:
              - {name: jobs, mountPath: /data}
              - {name: secrets, mountPath: /run/secrets, readOnly: true}
              - {name: ray-sockets, mountPath: /tmp/ray}
              - {name: shared-memory, mountPath: /dev/shm}
        automountServiceAccountToken: false
        volumes:
          - name: jobs
            persistentVolumeClaim: {claimName: isofront-jobs}
          - name: secrets
            secret: {secretName: isofront-gateway, defaultMode: 288}
          - name: ray-sockets
            emptyDir: {}
          - name: shared-memory
            emptyDir: {medium: Memory}
  workerGroupSpecs:
    - groupName: gpu
      replicas: 2
      minReplicas: 1
      maxReplicas: 64
      rayStartParams:
        num-gpus: "1"
      template:
        metadata:
          labels:
            app.kubernetes.io/name: isofront
            app.kubernetes.io/component: worker
        spec:
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
          containers:
            - name: ray-worker
              image: isofront:cuda
              # One core feeds the GPU. Each of the others gets a worker that searches for shots.
              resources:
                limits: {cpu: "8", memory: 40Gi, nvidia.com/gpu: "1"}
              volumeMounts:
                - {name: kernels, mountPath: /cache}
          # Compiled kernels outlast a container here. With a shared claim, they outlast the pod too.
          volumes:
            - {name: kernels, emptyDir: {}}
