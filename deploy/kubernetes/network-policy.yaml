# KubeRay binds Ray's ports to every interface, so only the gateway's port is left open to callers.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: isofront
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: isofront}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: isofront}
    - ports:
        - port: 50551
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - port: 8080
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: isofront}
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
