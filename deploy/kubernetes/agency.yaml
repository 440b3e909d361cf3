apiVersion: v1
kind: Service
metadata:
  name: zutano-agency
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: agency
spec:
  clusterIP: None
  # One that stands by must be able to reach the elected one at once.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: agency
  ports:
    - { name: rpc, port: 8531, targetPort: rpc }
    - { name: metrics, port: 9529, targetPort: metrics }
---
# The agency keeps nothing on disk. It is a StatefulSet for the sake of its names.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: zutano-agency
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: agency
spec:
  replicas: 3
  serviceName: zutano-agency
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: zutano
      app.kubernetes.io/component: agency
  template:
    metadata:
      labels:
        app.kubernetes.io/name: zutano
        app.kubernetes.io/component: agency
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # The Service "zutano" would set variables such as ZUTANO_PORT, which are flags to Zutano.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: zutano
                    app.kubernetes.io/component: agency
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          # DoNotSchedule would rule out every node that has no zone.
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: zutano
              app.kubernetes.io/component: agency
      containers:
        - name: agency
          image: zutano
          args:
            - agency
            - --listen=[::]:8531
            - --advertise=$(POD_NAME).zutano-agency:8531
            - --metrics-listen=[::]:9529
          envFrom:
            - configMapRef: { name: zutano }
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          ports:
            - { name: rpc, containerPort: 8531 }
            - { name: metrics, containerPort: 9529 }
          startupProbe:
            httpGet: { path: /live, port: metrics }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /live, port: metrics }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /ready, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            requests: { cpu: 100m, memory: 512Mi }
            limits: { memory: 512Mi }
          volumeMounts:
            - { name: secrets, mountPath: /run/secrets/zutano, readOnly: true }
            - { name: tmp, mountPath: /tmp }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes:
        - name: secrets
          secret:
            secretName: zutano
            defaultMode: 288 # 0440
            items:
              - { key: jwt-secret, path: jwt-secret }
              - { key: etcd-ca.crt, path: etcd-ca.crt }
              - { key: etcd-client.pem, path: etcd-client.pem }
        - { name: tmp, emptyDir: {} }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: zutano-agency
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: agency
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: zutano
      app.kubernetes.io/component: agency
