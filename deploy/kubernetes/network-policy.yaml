# This first policy closes every pod to whatever no policy allows, and opens the metrics to monitoring.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: zutano-metrics
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: zutano }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: monitoring }
      ports:
        - port: 9529
        # Coordinators serve theirs with the API, and ask for credentials.
        - port: 8529
---
# etcd holds the Plan with its users. It asks for a certificate too.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: zutano-etcd
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: zutano, app.kubernetes.io/component: etcd }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: zutano, app.kubernetes.io/component: agency }
      ports:
        - port: 2379
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: zutano, app.kubernetes.io/component: etcd }
      ports:
        - port: 2380
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: zutano-roles
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: zutano }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: zutano }
      ports:
        - port: 8529
        - port: 8530
        - port: 8531
---
# A client is a pod of this namespace with the label, or any pod of a namespace with it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: zutano-clients
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: zutano, app.kubernetes.io/component: coordinator }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { zutano-client: "true" }
        - namespaceSelector:
            matchLabels: { zutano-client: "true" }
      ports:
        - port: 8529
