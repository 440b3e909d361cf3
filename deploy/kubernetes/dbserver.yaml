apiVersion: v1
kind: Service
metadata:
  name: zutano-dbserver
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: dbserver
spec:
  clusterIP: None
  # A server becomes ready by catching up, and for that its leaders must reach it.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: dbserver
  ports:
    - { name: rpc, port: 8530, targetPort: rpc }
    - { name: metrics, port: 9529, targetPort: metrics }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: zutano-dbserver
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: dbserver
spec:
  # Lower this only with scale-down.sh, which moves the shards away first. scale-guard.yaml refuses any other way.
  replicas: 3
  serviceName: zutano-dbserver
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: zutano
      app.kubernetes.io/component: dbserver
  template:
    metadata:
      labels:
        app.kubernetes.io/name: zutano
        app.kubernetes.io/component: dbserver
    spec:
      # A server takes up to 25 s to hand its shards over.
      terminationGracePeriodSeconds: 60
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
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: zutano
                  app.kubernetes.io/component: dbserver
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          # DoNotSchedule would rule out every node that has no zone.
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: zutano
              app.kubernetes.io/component: dbserver
      containers:
        - name: dbserver
          image: zutano
          args:
            - dbserver
            - --listen=[::]:8530
            - --advertise=$(POD_NAME).zutano-dbserver:8530
            - --metrics-listen=[::]:9529
            - --data=/data/dbserver
          envFrom:
            - configMapRef: { name: zutano }
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            # A pod's host name is its own, and says nothing of the machine.
            - name: ZUTANO_MACHINE
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            # Kubernetes 1.35 and later copy this label from the node to the pod. Where it is missing, there is no zone.
            - name: ZUTANO_ZONE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/zone']
          ports:
            - { name: rpc, containerPort: 8530 }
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
          # Ready means caught up, so an update or an eviction waits before it takes the next server.
          readinessProbe:
            httpGet: { path: /ready, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 5
          # The server sizes its caches by the limit.
          resources:
            requests: { cpu: "1", memory: 4Gi }
            limits: { memory: 4Gi }
          volumeMounts:
            - { name: secrets, mountPath: /run/secrets/zutano, readOnly: true }
            - { name: tmp, mountPath: /tmp }
            - { name: data, mountPath: /data }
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
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 50Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: zutano-dbserver
  labels:
    app.kubernetes.io/name: zutano
    app.kubernetes.io/component: dbserver
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: zutano
      app.kubernetes.io/component: dbserver
