apiVersion: v1
kind: Service
metadata:
  name: isofront-gateway
spec:
  selector:
    app.kubernetes.io/name: isofront
    app.kubernetes.io/component: gateway
  ports:
    - {name: grpc, port: 50551, targetPort: grpc}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: isofront-jobs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 200Gi}
